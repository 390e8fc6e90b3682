{{- $name := .Release.Name }}
{{- $reviewer := printf "quorate:%s:%s" .Release.Namespace $name -}}
# Only the coordinator has any rights. The others' accounts just say which role a pod has.
{{- range list "coordinator" "quorum" "relayer" "party" }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "quorate.metadata" (list $ .) | nindent 2 }}
automountServiceAccountToken: false
---
{{- end }}
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "quorate.metadata" (list . "coordinator") | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get{{ if not .Values.keys.existingSecret }}, update{{ end }}]
    resourceNames:
      {{- range until (include "quorate.keyParts" . | int) }}
      - {{ include "quorate.keysName" $ }}-{{ . }}
      {{- end }}
  - {apiGroups: [""], resources: [secrets], resourceNames: [{{ $name }}-operator], verbs: [patch]}
  - {apiGroups: [""], resources: [configmaps], resourceNames: [{{ $name }}-authority], verbs: [patch]}
  - {apiGroups: [""], resources: [configmaps], resourceNames: [{{ $name }}-volumes], verbs: [get, update]}
  - {apiGroups: [apps], resources: [statefulsets/scale], resourceNames: [{{ $name }}-relayer], verbs: [get, patch]}
  - {apiGroups: [quorate.dev], resources: [trials], verbs: [get, list, watch]}
  - {apiGroups: [quorate.dev], resources: [trials/status], verbs: [patch]}
  - {apiGroups: [events.k8s.io], resources: [events], verbs: [create, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "quorate.metadata" (list . "coordinator") | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-coordinator}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}-coordinator, namespace: {{ quote .Release.Namespace }}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $reviewer }}
  labels:
    {{- include "quorate.selector" . | nindent 4 }}
rules:
  - {apiGroups: [authentication.k8s.io], resources: [tokenreviews], verbs: [create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $reviewer }}
  labels:
    {{- include "quorate.selector" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ quote $reviewer }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}-coordinator, namespace: {{ quote .Release.Namespace }}}
