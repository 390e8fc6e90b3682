{{- include "quorate.checkValues" . }}
{{- include "quorate.checkCluster" . }}

{{- define "quorate.settings" -}}
{{- $domain := printf "%s.svc.%s" .Release.Namespace .Values.clusterDomain -}}
version = 1
delta = {{ quote .Values.delta }}
link_idle = {{ quote .Values.linkIdle }}

[coordinator]
address = "{{ .Release.Name }}-coordinator.{{ $domain }}:7400"
metrics = "0.0.0.0:9400"
{{- range $role := list "quorum" "relayer" "party" }}

[{{ $role }}]
members_per_process = {{ include "quorate.membersPerPod" (list $ $role) }}
address = "{{ $.Release.Name }}-{{ $role }}-{i}.{{ $.Release.Name }}-{{ $role }}.{{ $domain }}:7400"
metrics = "0.0.0.0:9400"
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
      "params": {"n": {{ int .Values.parties }}, "t": {{ int .Values.tolerate }}, "model": {{ quote .Values.model }}, "plan": {{ quote .Values.plan }}, "quorum_all": {{ .Values.quorum.all }}},
      "trials": {{ .Values.trials.enabled }},
      "keys": {"name": "{{ include "quorate.keysName" . }}", "parts": {{ include "quorate.keyParts" . }}, "brought": {{ not (empty .Values.keys.existingSecret) }}},
      "enrolment": "{{ .Release.Name }}-coordinator.{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}:7401"
    }
  quorate.toml: |
    {{- include "quorate.settings" . | nindent 4 }}
