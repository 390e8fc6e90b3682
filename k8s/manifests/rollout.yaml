# Written by k8s/generate.sh.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: quorate-rollout
  namespace: "quorate"
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/version: "0.1.0"
spec:
  # It replaces the members' pods, and is ready once all are up to date: that is what Helm waits for.
  replicas: 1
  strategy: {type: Recreate}
  progressDeadlineSeconds: 2147483647
  selector:
    matchLabels:
      app.kubernetes.io/name: quorate
      app.kubernetes.io/instance: "quorate"
      app.kubernetes.io/component: rollout
  template:
    metadata:
      labels:
        app.kubernetes.io/name: quorate
        app.kubernetes.io/instance: "quorate"
        app.kubernetes.io/component: rollout
      annotations:
        quorate.dev/settings: "021a60cfb105d5ea"
    spec:
      serviceAccountName: quorate-rollout
      automountServiceAccountToken: true
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
        fsGroup: 65532
        runAsGroup: 65532
        runAsUser: 65532
      containers:
        - name: rollout
          args:
            - kubernetes
            - rollout
            - --revision=dfcccc85d49a2bbc
            - --settle-seconds=35
          image: "quorate:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
          resources: {"requests":{"cpu":"5m","memory":"32Mi"}}
          readinessProbe:
            tcpSocket: {port: 7402}
            periodSeconds: 4
          volumeMounts:
            - {name: config, mountPath: /etc/quorate, readOnly: true}
      volumes:
        - {name: config, configMap: {name: quorate-config}}
