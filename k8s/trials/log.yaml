# Members append 2,000 entries of 256 bytes, while a faulty leader leaves some of them out of its blocks.
apiVersion: quorate.dev/v1alpha1
kind: Trial
metadata:
  name: log
spec:
  faults: 1
  adversary: censor
  entries: 2000
