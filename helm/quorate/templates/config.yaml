{{- include "quorate.checkValues" . }}
{{- include "quorate.checkCluster" . }}
{{- include "quorate.checkStorage" . }}

{{/* Takes (list $ ROLE). The name of process {i}. */}}
{{- define "quorate.host" -}}
{{- $root := first . }}
{{- $set := printf "%s-%s" $root.Release.Name (last .) }}
{{- $ordinal := "{i}" }}
{{- if include "quorate.shards" . }}
{{- $set = printf "%s-{i/%s}" $set (include "quorate.podsPerService" $root) }}
{{- $ordinal = printf "{i%%%s}" (include "quorate.podsPerService" $root) }}
{{- end }}
{{- printf "%s-%s.%s.%s.svc.%s" $set $ordinal $set $root.Release.Namespace $root.Values.clusterDomain }}
{{- end }}

{{- define "quorate.settings" -}}
{{- $domain := printf "%s.svc.%s" .Release.Namespace .Values.clusterDomain -}}
version = 1
delta = {{ quote .Values.delta }}
link_idle = {{ quote .Values.linkIdle }}

# A name binds its port on every interface, for IPv6 and IPv4.
[coordinator]
address = "{{ .Release.Name }}-coordinator.{{ $domain }}:7400"
metrics = "pod:9400"
{{- range $role := list "quorum" "relayer" "party" }}

[{{ $role }}]
members_per_process = {{ include "quorate.membersPerPod" (list $ $role) }}
address = "{{ include "quorate.host" (list $ $role) }}:7400"
metrics = "pod:9400"
{{- end }}
{{- with .Values.limits }}

[limits]
{{- range $key, $value := . }}
{{ $key }} = {{ int $value }}
{{- end }}
{{- end }}
{{- end -}}

apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "quorate.metadata" (list . "config") | nindent 2 }}
  annotations:
    quorate.dev/packing: {{ include "quorate.packing" . }}
    quorate.dev/first-proposal: |
      {{- include "quorate.firstProposal" . | nindent 6 }}
data:
  install.json: |
    {
      "version": 1,
      "name": {{ quote .Release.Name }},
      "namespace": {{ quote .Release.Namespace }},
      "params": {"n": {{ int .Values.parties }}, "t": {{ int .Values.tolerate }}, "model": {{ quote .Values.model }}, "plan": {{ quote .Values.plan }}, "quorum_all": {{ .Values.quorum.all }}{{ if .Values.keys.own }}, "keys": "own"{{ end }}},
      "trials": {{ .Values.trials.enabled }},
      "keys": {"name": "{{ include "quorate.keysName" . }}", "parts": {{ include "quorate.keyParts" . }}, "brought": {{ not (empty .Values.keys.existingSecret) }}},
      {{- $shards := dict }}
      {{- range $role := list "quorum" "relayer" "party" }}
      {{- with include "quorate.shards" (list $ $role) }}
      {{- $_ := set $shards $role (dict "count" (atoi .) "pods" (include "quorate.podsPerService" $ | atoi)) }}
      {{- end }}
      {{- end }}
      "shards": {{ toJson $shards }},
      {{- if include "quorate.changeable" . }}
      "members": {
        "revision": {{ include "quorate.membersRevision" . | quote }},
        "replace": {{ .Values.keys.replace | default dict | toJson }},
        "revoke": {{ .Values.keys.revoke | default list | toJson }},
        "voting": "{{ include "quorate.host" (list . "quorum") }}:7401"
      },
      "partyRetainBytes": {{ include "quorate.defaultRetainBytes" (list . "party") }},
      {{- end }}
      "enrolment": "{{ .Release.Name }}-coordinator.{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}:7401"
    }
  quorate.toml: |
    {{- include "quorate.settings" . | nindent 4 }}
