{{/* The log's retention. It goes by variables, since pods of 0.1.0 would refuse it in the settings. */}}

{{/* A Kubernetes quantity, as a whole number. */}}
{{- define "quorate.bytes" -}}
{{- $text := include "quorate.text" . }}
{{- $units := dict "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "P" 1e15 "m" 1e-3 "Ki" 0x1p10 "Mi" 0x1p20 "Gi" 0x1p30 "Ti" 0x1p40 "Pi" 0x1p50 }}
{{- $unit := regexFind "[a-zA-Z]*$" $text }}
{{- trimSuffix $unit $text | float64 | mulf (get $units $unit | default 1) | int64 }}
{{- end }}

{{/* Takes (list $ ROLE). A quarter of the room leaves the rest to decisions, which are kept for good. */}}
{{- define "quorate.defaultRetainBytes" -}}
{{- $values := (first .).Values }}
{{- $room := min (include "quorate.bytes" "4Gi") (include "quorate.bytes" $values.quorum.storage.size) }}
{{- if eq (last .) "party" }}
{{- /* Party pods use their nodes' disks, and may all be on one node. */}}
{{- $share := div (include "quorate.bytes" "32Gi") (include "quorate.pods" .) }}
{{- $room = min $room (max $share (include "quorate.bytes" "128Mi")) }}
{{- $resources := $values.party.resources | default dict }}
{{- range list $resources.requests $resources.limits }}
{{- with get (. | default dict) "ephemeral-storage" }}
{{- $room = min $room (include "quorate.bytes" . | int64 | default $room) }}
{{- end }}
{{- end }}
{{- end }}
{{- div $room 4 }}
{{- end }}

{{/* Takes (list $ COMPONENT). The coordinator gets the parties', to refuse a trial that they could not hold. */}}
{{- define "quorate.retention" -}}
{{- $log := (first .).Values.log | default dict }}
{{- $role := get (dict "quorum" "quorum" "party" "party" "coordinator" "party") (last .) }}
{{- if $role }}
{{- if not (has (include "quorate.text" $log.retainBytes) (list "" "null")) }}
QUORATE_RETAIN_BYTES: {{ include "quorate.bytes" $log.retainBytes | quote }}
{{- else if not (and (eq $role "party") (include "quorate.changeable" (first .))) }}
{{- /* The parties' default follows from n. Where that can change it is in install.json, so that no pod is replaced for it. */}}
QUORATE_RETAIN_BYTES: {{ include "quorate.defaultRetainBytes" (list (first .) $role) | quote }}
{{- end }}
{{- with $log.retainFor }}
QUORATE_RETAIN_FOR: {{ quote . }}
{{- end }}
{{- end }}
{{- end }}
