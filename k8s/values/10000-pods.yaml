# 10,000 party pods of one member each. docs/kubernetes.md says which of these requests were measured.
parties: 10000
tolerate: 100
delta: 1s
coordinator:
  resources:
    requests: {cpu: 500m, memory: 1Gi}
quorum:
  resources:
    requests: {cpu: 100m, memory: 256Mi}
relayer:
  resources:
    requests: {cpu: 50m, memory: 256Mi}
