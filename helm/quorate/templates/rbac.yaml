{{- $name := .Release.Name }}
{{- $isChangeable := not (empty (include "quorate.changeable" .)) }}
{{- $reviewer := printf "quorate:%s:%s" .Release.Namespace $name -}}
# Only the coordinator and the rollout have any rights. The others' accounts just say which role a pod has.
{{- range list "coordinator" "rollout" "quorum" "relayer" "party" }}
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
  - {apiGroups: [""], resources: [secrets], resourceNames: [{{ $name }}-operator], verbs: [get, patch]}
  - {apiGroups: [""], resources: [configmaps], resourceNames: [{{ $name }}-authority], verbs: [get, patch]}
  - {apiGroups: [""], resources: [configmaps], resourceNames: [{{ $name }}-volumes], verbs: [get, update]}
  - {apiGroups: [""], resources: [configmaps], resourceNames: [{{ $name }}-volumes-copy], verbs: [get, create, patch, update]}
  {{- if $isChangeable }}
  - {apiGroups: [""], resources: [configmaps], resourceNames: [{{ $name }}-members], verbs: [get, patch]}
  {{- end }}
  - apiGroups: [apps]
    resources: [statefulsets/scale]
    verbs: [get, patch]
    resourceNames:
      {{- range ternary (list "quorum" "relayer" "party") (list "relayer") $isChangeable }}
      {{- range include "quorate.sets" (list $ .) | splitList " " }}
      - {{ $name }}-{{ . }}
      {{- end }}
      {{- end }}
  - {apiGroups: [quorate.dev], resources: [trials], verbs: [get, list, watch]}
  - {apiGroups: [quorate.dev], resources: [trials/status], verbs: [patch]}
  - {apiGroups: [events.k8s.io], resources: [events], verbs: [create, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "quorate.metadata" (list . "rollout") | nindent 2 }}
rules:
  - {apiGroups: [""], resources: [pods], verbs: [list, delete]}
  - {apiGroups: [apps], resources: [statefulsets], verbs: [list]}
  - {apiGroups: [apps], resources: [deployments], resourceNames: [{{ $name }}-coordinator], verbs: [get]}
  {{- if $isChangeable }}
  - {apiGroups: [""], resources: [configmaps], resourceNames: [{{ $name }}-members], verbs: [get]}
  {{- end }}
{{- range list "coordinator" "rollout" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "quorate.metadata" (list $ .) | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-{{ . }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}-{{ . }}, namespace: {{ quote $.Release.Namespace }}}
{{- end }}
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
