{{- define "quorate.testClient" -}}
{{ include "quorate.container" . }}
resources: {requests: {cpu: 10m, memory: 16Mi}}
env:
  - {name: QUORATE_DIR, value: /etc/quorate}
  - {name: RUN, valueFrom: {fieldRef: {fieldPath: metadata.uid}}}
volumeMounts:
  - {name: operator, mountPath: /etc/quorate, readOnly: true}
{{- end -}}

# Proposes at the quorum, then reads the decision at the last member. Both check its certificate.
apiVersion: v1
kind: Pod
metadata:
  {{- include "quorate.metadata" (list . "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  {{- include "quorate.podSpec" (list . "coordinator") | nindent 2 }}
  initContainers:
    - name: propose
      args: [propose, helm-test-$(RUN), "1", --timeout, 2m]
      {{- include "quorate.testClient" . | nindent 6 }}
  containers:
    - name: decision
      args: [decision, helm-test-$(RUN), --member, "{{ sub .Values.parties 1 }}", --wait, --timeout, 2m]
      {{- include "quorate.testClient" . | nindent 6 }}
  volumes:
    - name: operator
      secret:
        secretName: {{ .Release.Name }}-operator
        items:
          - {key: manifest.json, path: manifest.json}
          - {key: quorate.toml, path: quorate.toml}
          - {key: ca.pem, path: ca.pem}
          - {key: operator.pem, path: clients/operator.pem}
          - {key: operator.key, path: clients/operator.key}
