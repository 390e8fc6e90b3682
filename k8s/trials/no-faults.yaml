# The cheapest case: every member is honest, and all propose 1.
apiVersion: quorate.dev/v1alpha1
kind: Trial
metadata:
  name: no-faults
spec:
  instances: 10
