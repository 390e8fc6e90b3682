# Written by k8s/generate.sh.
# One budget for all three roles, since a member is faulty if any of its roles is.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: quorate-members
  namespace: "quorate"
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 3
  selector:
    matchLabels:
      app.kubernetes.io/name: quorate
      app.kubernetes.io/instance: "quorate"
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [quorum, relayer, party]}
