# The coordinator fills these objects. They are made here so that it needs no right to create any.
# A forced upgrade cannot empty the keys, which are immutable; the coordinator fills the others again.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "quorate.metadata" (list . "authority") | nindent 2 }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "quorate.metadata" (list . "operator") | nindent 2 }}
---
# The quorum's volumes outlive the release, so the record of them and the keys must too.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "quorate.metadata" (list . "volumes") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
    quorate.dev/identity: {{ include "quorate.identity" . }}
    {{- if include "quorate.changeable" . }}
    quorate.dev/most-keys: {{ include "quorate.keyParts" . | quote }}
    {{- range list "quorum" "relayer" "party" }}
    quorate.dev/most-{{ . }}: {{ include "quorate.shards" (list $ .) | atoi | quote }}
    {{- end }}
---
# How far a change of members has come.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "quorate.metadata" (list . "members") | nindent 2 }}
    {{- end }}
{{- if not .Values.keys.existingSecret }}
{{- range until (include "quorate.keyParts" . | int) }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "quorate.metadata" (list $ (print "keys-" .)) | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
{{- end }}
{{- end }}
