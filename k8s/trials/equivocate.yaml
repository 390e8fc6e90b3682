# A member tells its peers different things, while the honest ones disagree.
apiVersion: quorate.dev/v1alpha1
kind: Trial
metadata:
  name: equivocate
spec:
  faults: 1
  adversary: equivocate
  inputs: split
  instances: 10
