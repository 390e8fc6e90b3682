{{/* One role's Services and StatefulSets. Takes (list $ ROLE). */}}
{{- define "quorate.role" -}}
{{- $root := first . }}
{{- $role := last . }}
{{- $values := get $root.Values $role }}
{{- $pods := include "quorate.pods" . | int }}
{{- $isSharded := include "quorate.shards" . }}
{{- $each := ternary $pods (include "quorate.podsPerService" $root | int) (not $isSharded) }}
{{- $selector := include "quorate.componentSelector" . }}
{{- $annotations := include "quorate.podAnnotations" . }}
{{- $podSpec := include "quorate.memberSpec" . }}
{{- $revision := include "quorate.revision" $root }}
{{- range $shard, $set := include "quorate.sets" . | splitList " " }}
{{- $labels := ternary $selector (printf "%s\nquorate.dev/shard: \"%d\"" $selector $shard) (not $isSharded) }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "quorate.metadata" (list $root $set) | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- $labels | nindent 4 }}
  ports:
    - {name: grpc, port: 7400, protocol: TCP}
    - {name: metrics, port: 9400, protocol: TCP}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "quorate.metadata" (list $root $set) | nindent 2 }}
  annotations:
    quorate.dev/revision: {{ quote $revision }}
    {{- if not $values.updateStrategy }}
    quorate.dev/rollout: "true"
    {{- end }}
spec:
  {{- if eq $role "relayer" }}
  # The coordinator sets the replicas, from the plan.
  {{- else if include "quorate.changeable" $root }}
  # The coordinator sets the replicas, since a member's pod may go only after the member has.
  {{- else }}
  replicas: {{ min $each (sub $pods (mul $shard $each)) }}
  {{- end }}
  serviceName: {{ $root.Release.Name }}-{{ $set }}
  podManagementPolicy: Parallel
  updateStrategy: {{ $values.updateStrategy | default (dict "type" "OnDelete") | toJson }}
  selector:
    matchLabels:
      {{- $labels | nindent 6 }}
  template:
    metadata:
      labels:
        {{- $labels | nindent 8 }}
      {{- $annotations | nindent 6 }}
    spec:
      {{- $podSpec | nindent 6 }}
  {{- if eq $role "quorum" }}
  volumeClaimTemplates:
    - metadata:
        name: store
        # The API server lets nothing here change, which guards the quorum where Helm's checks do not run.
        annotations:
          quorate.dev/identity: {{ include "quorate.identity" $root }}
      spec:
        {{- include "quorate.claimSpec" $root | nindent 8 }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "quorate.memberSpec" -}}
{{- $role := last . }}
{{- $name := (first .).Release.Name -}}
serviceAccountName: {{ $name }}-{{ $role }}
automountServiceAccountToken: false
{{ include "quorate.podSpec" . }}
topologySpreadConstraints:
  {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
  - topologyKey: {{ . }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        {{- include "quorate.componentSelector" $ | nindent 8 }}
  {{- end }}
containers:
  - name: {{ $role }}
    args: [kubernetes, member, {{ $role }}, --keys, {{ ternary "/var/lib/quorate" "/run/quorate" (eq $role "quorum") }}]
    ports:
      - {name: grpc, containerPort: 7400, protocol: TCP}
      {{- if and (eq $role "quorum") (include "quorate.changeable" (first .)) }}
      - {name: voting, containerPort: 7401, protocol: TCP}
      {{- end }}
      - {name: metrics, containerPort: 9400, protocol: TCP}
    {{- include "quorate.service" . | nindent 4 }}
    volumeMounts:
      - {name: config, mountPath: /etc/quorate, readOnly: true}
      - {name: store, mountPath: /var/lib/quorate}
      {{- if ne $role "quorum" }}
      - {name: keys, mountPath: /run/quorate}
      {{- end }}
volumes:
  # The pod does not start until the coordinator has published ca.pem.
  - name: config
    projected:
      sources:
        - configMap: {name: {{ $name }}-config}
        - configMap: {name: {{ $name }}-authority, items: [{key: ca.pem, path: ca.pem}]}
        - serviceAccountToken: {path: token, audience: quorate-enrolment, expirationSeconds: 3600}
  {{- if ne $role "quorum" }}
  - {name: store, emptyDir: {}}
  - {name: keys, emptyDir: {medium: Memory}}
  {{- end }}
{{- end }}

{{/* Changes whenever some member's pod has to be replaced. */}}
{{- define "quorate.revision" -}}
{{- $pods := "" }}
{{- range list "quorum" "relayer" "party" }}
{{- $pods = print $pods (include "quorate.podAnnotations" (list $ .)) (include "quorate.memberSpec" (list $ .)) }}
{{- end }}
{{- sha256sum $pods | trunc 16 }}
{{- end }}

{{/* Changes whenever the members have to. */}}
{{- define "quorate.membersRevision" -}}
{{- with .Values }}
{{- list (int .parties) (int .tolerate) (.keys.replace | default dict) (.keys.revoke | default list) | toJson | sha256sum | trunc 16 }}
{{- end }}
{{- end }}
