# The cluster. No upgrade can change these values, but for parties and tolerate with keys.own.
parties: 4 # n
tolerate: 1 # t: under n/3, or under n/2 in the sync model
model: partial-sync # or sync, async
plan: tuned # or paper, broadcast
# A pod that fails counts as this many faults. Each role may have a membersPerPod of its own.
membersPerPod: 1
# A role with more pods is split into StatefulSets of this size. An Endpoints object holds 1,000.
podsPerService: 1000

trials:
  # Lets a Trial resource make members misbehave. Fixed, like the values above.
  enabled: false

keys:
  # Each quorum pod makes its voting keys on its own volume, and no Secret holds one. The members can
  # then change, except under SyncBA. Fixed; not with model=async or existingSecret.
  own: false
  # Quorum pods whose voting keys are lost or leaked, each with the name of its old key, as its log
  # gives it: {quorum-3: key-0123456789ab}. An entry does nothing once that key is replaced.
  replace: {}
  # The SHA-256 of clients' certificates that every pod must refuse from now on, as `login` prints it.
  revoke: []
  # The NAME given to `quorate kubernetes secrets`. If empty, the coordinator deals the keys.
  existingSecret: ""

# The bound on a message's delay.
delta: 200ms
# How long an unused connection to a peer stays open.
linkIdle: 5m
# The [limits] table of the settings file, such as {requests_per_second: 1000}.
limits: {}

# How much of the log each quorum and party pod keeps. The oldest blocks go when either value lets them.
log:
  # Such as 4Gi, or 0 for no limit. If empty, a quarter of quorum.storage.size, up to 1Gi; less for
  # party pods that are many, or have little ephemeral-storage.
  retainBytes: ""
  # Such as 12h or 7d. If empty, there is no limit.
  retainFor: ""

image:
  repository: quorate
  tag: "" # the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []

# Each of the four also takes nodeSelector, tolerations, affinity, priorityClassName and
# podAnnotations; the three roles take membersPerPod too, and an updateStrategy that replaces the rollout's.
coordinator:
  resources:
    requests: {cpu: 50m, memory: 64Mi}
quorum:
  # Run agreement among all n members, rather than among 3t+1.
  all: false
  storage:
    size: 1Gi
    className: "" # the default class; "-" for none
  resources:
    requests: {cpu: 10m, memory: 48Mi}
relayer:
  resources:
    requests: {cpu: 5m, memory: 64Mi}
party:
  resources:
    requests: {cpu: 3m, memory: 24Mi}

# The pod that replaces the members' in an upgrade. It runs where the coordinator may.
rollout:
  # The most members that may be down, from any cause, for it to go on. 0 stands for t.
  maxUnavailable: 0
  # How long a new pod still counts as down. DNS may give out its old address for 30 seconds.
  settleSeconds: 35
  resources:
    requests: {cpu: 5m, memory: 32Mi}

# Where the platform assigns user ids, as OpenShift does, set these three to null.
podSecurityContext:
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532

# How often the kubelet asks whether a pod is ready. Raise it for hundreds of pods on one node.
probeSeconds: 4

disruptionBudget:
  enabled: true

networkPolicy:
  enabled: true
  # NetworkPolicy peers that may reach the gRPC port. A port-forward needs no entry.
  clients: []
  # Those that may reach the metrics port.
  scrapers:
    - namespaceSelector: {}
  # More egress rules for the members' pods. DNS and the ports of OTLP endpoints need none.
  egress: []

# These need the Prometheus operator's resources. `labels` are for its selectors.
serviceMonitor: # makes a PodMonitor
  enabled: false
  interval: 30s
  labels: {}
alerts:
  enabled: false
  labels: {}
# A ConfigMap for Grafana's dashboard sidecar.
dashboards:
  enabled: false
  labels:
    grafana_dashboard: "1"

otlp:
  # A collector, such as http://collector.monitoring:4317. For port 4318, also set
  # OTEL_EXPORTER_OTLP_PROTOCOL to http/protobuf in env.
  endpoint: ""

# More variables for every service, such as OTEL_TRACES_SAMPLER or RUST_LOG.
env: []

clusterDomain: cluster.local
