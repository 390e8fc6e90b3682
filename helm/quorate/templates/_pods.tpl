{{/* Parts that objects share. Those about one component take (list $ COMPONENT). */}}

{{- define "quorate.selector" -}}
app.kubernetes.io/name: quorate
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "quorate.componentSelector" -}}
{{ include "quorate.selector" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* Takes (list $ SUFFIX). It ends inside `labels`, so that more can follow. */}}
{{- define "quorate.metadata" -}}
{{- $root := first . -}}
name: {{ $root.Release.Name }}-{{ last . }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "quorate.selector" $root | nindent 2 }}
  app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
{{- end }}

{{- define "quorate.members" -}}
matchLabels:
  {{- include "quorate.selector" . | nindent 2 }}
matchExpressions:
  - {key: app.kubernetes.io/component, operator: In, values: [quorum, relayer, party]}
{{- end }}

{{- define "quorate.keysName" -}}
{{ .Values.keys.existingSecret | default (print .Release.Name "-keys") }}
{{- end }}

{{- define "quorate.podAnnotations" -}}
{{- $root := first . -}}
annotations:
  quorate.dev/settings: {{ include "quorate.settings" $root | sha256sum | trunc 16 | quote }}
  {{- if and (eq (last .) "coordinator") (include "quorate.changeable" $root) }}
  quorate.dev/members: {{ include "quorate.membersRevision" $root | quote }}
  {{- end }}
  {{- with (get $root.Values (last .)).podAnnotations }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{/* The restricted pod security profile, and where pods may run. */}}
{{- define "quorate.podSpec" -}}
{{- $values := (first .).Values -}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
  {{- with $values.podSecurityContext }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- with $values.image.pullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- with pick (get $values (last .)) "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{- define "quorate.container" -}}
{{- $tag := include "quorate.text" (dig "tag" "" .Values.image) -}}
image: {{ printf "%s:%s" .Values.image.repository ($tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* Quantities as strings: under server-side apply, older API servers refuse `cpu: 2`. */}}
{{- define "quorate.resources" -}}
{{- $resources := . | default dict | deepCopy }}
{{- range $amounts := pick $resources "requests" "limits" }}
{{- range $name, $amount := $amounts }}
{{- if not (kindIs "invalid" $amount) }}{{ $_ := set $amounts $name (include "quorate.text" $amount) }}{{ end }}
{{- end }}
{{- end }}
{{- toJson $resources }}
{{- end }}

{{- define "quorate.service" -}}
{{- $values := (first .).Values -}}
{{ include "quorate.container" (first .) }}
resources: {{ include "quorate.resources" (get $values (last .)).resources }}
{{ include "quorate.env" . }}
# A pod answers only once it has its keys, for which it may wait half an hour before it is restarted.
startupProbe:
  httpGet: {path: /healthz, port: metrics}
  periodSeconds: {{ $values.probeSeconds }}
  timeoutSeconds: 5
  failureThreshold: {{ div 1800 $values.probeSeconds }}
readinessProbe:
  httpGet: {path: /readyz, port: metrics}
  periodSeconds: {{ $values.probeSeconds }}
  timeoutSeconds: 5
livenessProbe:
  httpGet: {path: /healthz, port: metrics}
  periodSeconds: {{ mul 6 $values.probeSeconds }}
  timeoutSeconds: 10
  failureThreshold: 4
{{- end }}

{{- define "quorate.firstProposal" -}}
quorate kubernetes login {{ .Release.Name }} -n {{ .Release.Namespace }} --dir {{ .Release.Name }}-client
kubectl port-forward -n {{ .Release.Namespace }} service/{{ .Release.Name }}-coordinator 7400 &
quorate propose first 1 --dir {{ .Release.Name }}-client --coordinator 127.0.0.1:7400
{{- end }}
