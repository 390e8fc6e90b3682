{{/* Numbers that follow from the values. Those about one role take (list $ ROLE). */}}

{{- define "quorate.syncBA" -}}
{{- if and (eq .Values.model "sync") (or .Values.quorum.all (ge (mul 3 .Values.tolerate) (int .Values.parties))) }}true{{ end }}
{{- end }}

{{- define "quorate.quorumSize" -}}
{{- if or .Values.quorum.all (include "quorate.syncBA" .) }}{{ int .Values.parties }}{{ else }}{{ add1 (mul 3 .Values.tolerate) }}{{ end }}
{{- end }}

{{- define "quorate.membersPerPod" -}}
{{- $values := (first .).Values }}
{{- (get $values (last .)).membersPerPod | default $values.membersPerPod | int }}
{{- end }}

{{/* Not for relayers: only the plan knows how many of those there are. */}}
{{- define "quorate.pods" -}}
{{- $members := ternary (include "quorate.quorumSize" (first .)) (first .).Values.parties (eq (last .) "quorum") }}
{{- $each := include "quorate.membersPerPod" . }}
{{- div (add $members $each -1) $each }}
{{- end }}

{{/* The most faults that the loss of one pod can be. */}}
{{- define "quorate.largestPod" -}}
{{- $quorum := min (include "quorate.membersPerPod" (list . "quorum")) (include "quorate.quorumSize" .) }}
{{- min .Values.parties (max $quorum (include "quorate.membersPerPod" (list . "relayer")) (include "quorate.membersPerPod" (list . "party"))) }}
{{- end }}

{{/* An upper bound on the Secrets that the keys need, at 900,000 bytes each. */}}
{{- define "quorate.keyParts" -}}
{{- $bytes := add 20000 (mul 400 .Values.parties) (mul 500 (include "quorate.quorumSize" .)) }}
{{- if include "quorate.syncBA" . }}
{{- $depth := len (printf "%b" (int .Values.parties)) }}
{{- $bytes = add $bytes (mul .Values.parties (add 600 (mul 250 $depth))) }}
{{- end }}
{{- add1 (div $bytes 900000) }}
{{- end }}
