{{- $this := list . "rollout" }}
{{- $name := .Release.Name }}
{{- /* An upgrade with --reuse-values lacks the values that are newer than the release. */}}
{{- $values := .Values.rollout | default dict -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "quorate.metadata" $this | nindent 2 }}
spec:
  # It replaces the members' pods, and is ready once all are up to date: that is what Helm waits for.
  replicas: 1
  strategy: {type: Recreate}
  progressDeadlineSeconds: 2147483647
  selector:
    matchLabels:
      {{- include "quorate.componentSelector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "quorate.componentSelector" $this | nindent 8 }}
      {{- include "quorate.podAnnotations" (list . "coordinator") | nindent 6 }}
    spec:
      serviceAccountName: {{ $name }}-rollout
      automountServiceAccountToken: true
      {{- include "quorate.podSpec" (list . "coordinator") | nindent 6 }}
      containers:
        - name: rollout
          args:
            - kubernetes
            - rollout
            - --revision={{ include "quorate.revision" . }}
            - --settle-seconds={{ dig "settleSeconds" 35 $values | int }}
            {{- with $values.maxUnavailable }}
            - --max-unavailable={{ int . }}
            {{- end }}
          {{- include "quorate.container" . | nindent 10 }}
          {{- include "quorate.env" (list . "rollout") | nindent 10 }}
          resources: {{ $values.resources | default .Values.coordinator.resources | include "quorate.resources" }}
          readinessProbe:
            tcpSocket: {port: 7402}
            periodSeconds: {{ .Values.probeSeconds }}
          volumeMounts:
            - {name: config, mountPath: /etc/quorate, readOnly: true}
      volumes:
        - {name: config, configMap: {name: {{ $name }}-config}}
