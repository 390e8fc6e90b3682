# 1,000 party pods of one member each. The requests are extrapolated: see Sizing in docs/kubernetes.md.
parties: 1000
tolerate: 30
delta: 2s
linkIdle: 30s
coordinator:
  resources:
    requests: {cpu: 500m, memory: 160Mi}
quorum:
  resources:
    requests: {cpu: 100m, memory: 64Mi}
relayer:
  resources:
    requests: {cpu: 100m, memory: 160Mi}
