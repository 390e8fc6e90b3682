# The first leaders and the first relayers are down. Needs t of 3 or more.
apiVersion: quorate.dev/v1alpha1
kind: Trial
metadata:
  name: crash-leaders
spec:
  faults: 3
  adversary: crash-leaders
