{{- if .Values.alerts.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "quorate.metadata" (list . "alerts") | nindent 2 }}
    {{- with .Values.alerts.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  {{- $release := printf "namespace=%q, job=%q" .Release.Namespace .Release.Name }}
  {{- .Files.Get "monitoring/alerts.yaml" | replace `job=~".+"` $release | fromYaml | toYaml | nindent 2 }}
{{- end }}
