{{- if .Values.disruptionBudget.enabled -}}
# One budget for all three roles, since a member is faulty if any of its roles is.
apiVersion: policy/{{ ternary "v1" "v1beta1" (.Capabilities.APIVersions.Has "policy/v1") }}
kind: PodDisruptionBudget
metadata:
  {{- include "quorate.metadata" (list . "members") | nindent 2 }}
spec:
  maxUnavailable: {{ div .Values.tolerate (include "quorate.largestPod" .) }}
  selector:
    {{- include "quorate.members" . | nindent 4 }}
{{- end }}
