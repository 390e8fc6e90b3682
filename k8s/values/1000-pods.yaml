# 1,000 party pods of one member each. docs/kubernetes.md says which of these requests were measured.
parties: 1000
tolerate: 30
delta: 1s
coordinator:
  resources:
    requests: {cpu: 500m, memory: 128Mi}
quorum:
  resources:
    requests: {cpu: 100m, memory: 64Mi}
relayer:
  resources:
    requests: {cpu: 50m, memory: 64Mi}
