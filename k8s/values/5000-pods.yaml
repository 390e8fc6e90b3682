# 5,000 party pods of one member each. The requests are extrapolated: see Sizing in docs/kubernetes.md.
parties: 5000
tolerate: 50
delta: 2s
linkIdle: 30s
coordinator:
  resources:
    requests: {cpu: 500m, memory: 512Mi}
quorum:
  resources:
    requests: {cpu: 100m, memory: 128Mi}
relayer:
  resources:
    requests: {cpu: 100m, memory: 256Mi}
