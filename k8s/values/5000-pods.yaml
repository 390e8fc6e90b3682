# 5,000 party pods of one member each. docs/kubernetes.md says which of these requests were measured.
parties: 5000
tolerate: 50
delta: 1s
coordinator:
  resources:
    requests: {cpu: 500m, memory: 512Mi}
quorum:
  resources:
    requests: {cpu: 100m, memory: 128Mi}
relayer:
  resources:
    requests: {cpu: 50m, memory: 128Mi}
