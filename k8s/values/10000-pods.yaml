# 10,000 party pods of one member each. The requests are extrapolated: see Sizing in docs/kubernetes.md.
parties: 10000
tolerate: 100
delta: 2s
linkIdle: 30s
coordinator:
  resources:
    requests: {cpu: 500m, memory: 1Gi}
quorum:
  resources:
    requests: {cpu: 100m, memory: 192Mi}
relayer:
  resources:
    requests: {cpu: 100m, memory: 384Mi}
