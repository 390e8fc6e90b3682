# Written by k8s/generate.sh.
apiVersion: v1
kind: Namespace
metadata:
  name: quorate
  labels:
    pod-security.kubernetes.io/enforce: restricted
