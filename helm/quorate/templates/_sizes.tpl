{{/* Numbers that follow from the values. Those about one role take (list $ ROLE). */}}

{{- define "quorate.syncBA" -}}
{{- if and (eq .Values.model "sync") (or .Values.quorum.all (ge (mul 3 .Values.tolerate) (int .Values.parties))) }}true{{ end }}
{{- end }}

{{/* Whether an upgrade may change the members. The coordinator then scales every set. */}}
{{- define "quorate.changeable" -}}
{{- if and .Values.keys.own (not (include "quorate.syncBA" .)) }}true{{ end }}
{{- end }}

{{/*
Takes (list $ WHAT): how many key Secrets, or shards of a role, such a release has had. Fewer members
must not take any away, since the present ones still need them.
*/}}
{{- define "quorate.mostEver" -}}
{{- $root := first . }}
{{- if include "quorate.changeable" $root }}
{{- if not (hasKey $root "record") }}
{{- $_ := set $root "record" (lookup "v1" "ConfigMap" $root.Release.Namespace (print $root.Release.Name "-volumes")) }}
{{- end }}
{{- dig "metadata" "annotations" (print "quorate.dev/most-" (last .)) "" $root.record }}
{{- end }}
{{- end }}

{{- define "quorate.quorumSize" -}}
{{- if or .Values.quorum.all (include "quorate.syncBA" .) }}{{ int .Values.parties }}{{ else }}{{ add1 (mul 3 .Values.tolerate) }}{{ end }}
{{- end }}

{{- define "quorate.membersPerPod" -}}
{{- $values := (first .).Values }}
{{- (get $values (last .)).membersPerPod | default $values.membersPerPod | int }}
{{- end }}

{{/* For relayers, an upper bound: only the plan knows how many of those there are. */}}
{{- define "quorate.pods" -}}
{{- $members := ternary (include "quorate.quorumSize" (first .)) (first .).Values.parties (eq (last .) "quorum") }}
{{- $each := include "quorate.membersPerPod" . }}
{{- div (add $members $each -1) $each }}
{{- end }}

{{- define "quorate.podsPerService" -}}
{{ .Values.podsPerService | default 1000 | int }}
{{- end }}

{{/*
Into how many StatefulSets a role is split; nothing if it has one. A role stays whole or split,
since its pods' addresses and its claims follow from those names.
*/}}
{{- define "quorate.shards" -}}
{{- $root := first . }}
{{- $pods := include "quorate.pods" . | int }}
{{- $each := include "quorate.podsPerService" $root | int }}
{{- $before := include "quorate.mostEver" . | atoi }}
{{- if $before }}
{{- max $before (div (add $pods $each -1) $each) }}
{{- else if gt $pods $each }}
{{- $whole := printf "%s-%s" $root.Release.Name (last .) }}
{{- if not (or (lookup "apps/v1" "StatefulSet" $root.Release.Namespace $whole) (lookup "v1" "PersistentVolumeClaim" $root.Release.Namespace (printf "store-%s-0" $whole))) }}
{{- div (add $pods $each -1) $each }}
{{- end }}
{{- end }}
{{- end }}

{{/* The names of a role's StatefulSets, less the release's, with spaces between. */}}
{{- define "quorate.sets" -}}
{{- range $shard := include "quorate.shards" . | atoi | until }}{{ if $shard }} {{ end }}{{ last $ }}-{{ $shard }}{{ else }}{{ last . }}{{ end }}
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
{{- max (add1 (div $bytes 900000)) (include "quorate.mostEver" (list . "keys") | atoi) }}
{{- end }}
