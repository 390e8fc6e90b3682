{{/* The services' environment, and what follows from it. */}}

{{/* A value as the user wrote it. Helm reads every number in a file as a float, and prints large ones with an exponent. */}}
{{- define "quorate.text" -}}
{{ if kindIs "string" . }}{{ . }}{{ else }}{{ toJson . }}{{ end }}
{{- end }}

{{/* Takes (list $ COMPONENT). */}}
{{- define "quorate.env" -}}
{{- $retention := include "quorate.retention" . | fromYaml }}
{{- with first . }}
{{- $names := list }}
{{- range .Values.env }}{{ $names = append $names .name }}{{ end -}}
env:
  - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
  {{- if and .Values.otlp.endpoint (not (has "OTEL_EXPORTER_OTLP_ENDPOINT" $names)) }}
  - {name: OTEL_EXPORTER_OTLP_ENDPOINT, value: {{ quote .Values.otlp.endpoint }}}
  {{- end }}
  {{- if and (include "quorate.otlpPorts" .) (not (has "OTEL_RESOURCE_ATTRIBUTES" $names)) }}
  - {name: OTEL_RESOURCE_ATTRIBUTES, value: "k8s.pod.name=$(POD_NAME),k8s.namespace.name={{ .Release.Namespace }},service.namespace={{ .Release.Name }}"}
  {{- end }}
  {{- range $name, $value := $retention }}
  {{- if not (has $name $names) }}
  - {name: {{ $name }}, value: {{ quote $value }}}
  {{- end }}
  {{- end }}
  {{- range .Values.env }}
  {{- $variable := deepCopy . }}
  {{- if not (kindIs "invalid" .value) }}{{ $_ := set $variable "value" (include "quorate.text" .value) }}{{ end }}
  - {{ toJson $variable }}
  {{- end }}
{{- end }}
{{- end }}

{{/* The ports of every collector that is named, with spaces between. */}}
{{- define "quorate.otlpPorts" -}}
{{- $endpoints := list .Values.otlp.endpoint }}
{{- range .Values.env }}
{{- if regexMatch "^OTEL_EXPORTER_OTLP_((TRACES|METRICS|LOGS)_)?ENDPOINT$" (toString .name) }}
{{- $endpoints = append $endpoints (ternary "unknown" .value (hasKey . "valueFrom")) }}
{{- end }}
{{- end }}
{{- $ports := list }}
{{- range compact $endpoints }}
{{- $url := toString . | trim | lower }}
{{- $authority := regexReplaceAll "^[a-z]+://|[/?#].*$" $url "" }}
{{- with regexFind ":[0-9]+$" $authority }}
{{- $ports = append $ports (trimPrefix ":" . | atoi) }}
{{- else }}
{{- /* The scheme's port, or OTLP's own two, to which a Service may lead. */}}
{{- $ports = concat $ports (list (ternary 80 443 (hasPrefix "http://" $url)) 4317 4318) }}
{{- end }}
{{- end }}
{{- uniq $ports | join " " }}
{{- end }}
