{{/* What the keys and the quorum's volumes are tied to, for as long as they exist. */}}
{{- define "quorate.identity" -}}
{{- with .Values -}}
{{ if not (include "quorate.changeable" $) }}parties={{ int .parties }},tolerate={{ int .tolerate }},{{ end }}model={{ .model }},plan={{ .plan }},quorum.all={{ .quorum.all }},trials.enabled={{ .trials.enabled }}
{{- if .keys.own }},keys.own=true{{ end }}
{{- with .keys.existingSecret }},keys.existingSecret={{ . }}{{ end }}
{{- end -}}
,quorum.membersPerPod={{ include "quorate.membersPerPod" (list . "quorum") }}
{{- if include "quorate.shards" (list . "quorum") }},podsPerService={{ include "quorate.podsPerService" . }}{{ end }}
{{- end }}

{{/* What running pods must agree on as well. */}}
{{- define "quorate.packing" -}}
relayer.membersPerPod={{ include "quorate.membersPerPod" (list . "relayer") }},party.membersPerPod={{ include "quorate.membersPerPod" (list . "party") }}
{{- if or (include "quorate.shards" (list . "relayer")) (include "quorate.shards" (list . "party")) }},podsPerService={{ include "quorate.podsPerService" . }}{{ end }}
{{- end }}

{{- define "quorate.purge" -}}
kubectl delete pvc,secret,configmap -n {{ .Release.Namespace }} -l app.kubernetes.io/name=quorate,app.kubernetes.io/instance={{ .Release.Name }}
{{- end }}

{{- define "quorate.whoMayChange" -}}
Members can change only in a release that was installed with keys.own=true, which model=async cannot have, and that does not run SyncBA (model=sync with quorum.all, or with tolerate >= parties/3).
{{- end }}

{{- define "quorate.checkValues" -}}
{{- $n := int .Values.parties }}
{{- $t := int .Values.tolerate }}
{{- $divisor := ternary 2 3 (eq .Values.model "sync") }}
{{- if ge (mul $divisor $t) $n }}
{{- fail (printf "%s needs t < n/%d, so parties=%d cannot have tolerate=%d: use tolerate=%d, or parties=%d" .Values.model $divisor $n $t (div (sub $n 1) $divisor) (add1 (mul $divisor $t))) }}
{{- end }}
{{- if and (include "quorate.syncBA" .) (gt $n 2000) }}
{{- fail "these values run SyncBA, whose manifest outgrows a Secret beyond parties=2000: use fewer, or tolerate < parties/3 without quorum.all" }}
{{- end }}
{{- if .Values.keys.own }}
{{- if eq .Values.model "async" }}
{{- fail "model=async needs dealt keys: its coin is a signature that is the same whoever signs, which an aggregate of own keys is not. Use keys.own=false, or model=partial-sync" }}
{{- end }}
{{- if .Values.keys.existingSecret }}
{{- fail "with keys.own=true the quorum's pods make their keys, and no Secret may hold them: leave out keys.own or keys.existingSecret" }}
{{- end }}
{{- $most := ternary 2500 1500 (not (include "quorate.syncBA" .)) }}
{{- if gt (include "quorate.quorumSize" . | int) $most }}
{{- fail (printf "with keys.own=true the manifest lists every voting key, and outgrows a Secret beyond a quorum of %d: these values need %s" $most (include "quorate.quorumSize" .)) }}
{{- end }}
{{- end }}
{{- if and (or .Values.keys.replace .Values.keys.revoke) (not (include "quorate.changeable" .)) }}
{{- fail (printf "keys.replace and keys.revoke change the members. %s" (include "quorate.whoMayChange" .)) }}
{{- end }}
{{- range list "quorum" "relayer" "party" }}
{{- if and (include "quorate.changeable" $) (gt (include "quorate.membersPerPod" (list $ .) | int) 10000) }}
{{- fail (printf "with keys.own=true a %s pod is given the keys of every member that it may come to host: keep membersPerPod at 10,000 or less" .) }}
{{- end }}
{{- if gt (include "quorate.shards" (list $ .) | atoi) 1000 }}
{{- fail (printf "the %s pods would need over 1,000 StatefulSets: raise podsPerService or membersPerPod" .) }}
{{- end }}
{{- end }}
{{- if not (regexMatch "^[a-z][-a-z0-9]{0,39}$" .Release.Name) }}
{{- fail "the release's name becomes part of host names: use at most 40 letters, digits and dashes, and begin with a letter" }}
{{- end }}
{{- end }}

{{/* Against what is in the cluster. Where lookup sees nothing, the coordinator makes the same checks. */}}
{{- define "quorate.checkCluster" -}}
{{- $name := .Release.Name }}
{{- $volumes := lookup "v1" "ConfigMap" .Release.Namespace (print $name "-volumes") }}
{{- $config := lookup "v1" "ConfigMap" .Release.Namespace (print $name "-config") }}
{{- $afresh := printf "To start afresh, with new keys and no decisions, uninstall and run: %s" (include "quorate.purge" .) }}

{{- $wanted := include "quorate.identity" . }}
{{- $found := dig "metadata" "annotations" "quorate.dev/identity" $wanted $volumes }}
{{- if ne $found $wanted }}
{{- fail (printf "%s has keys and volumes for %s, and cannot become %s. Its keys, thresholds and stored votes all follow from these values. %s %s" $name $found $wanted (include "quorate.whoMayChange" .) $afresh) }}
{{- end }}

{{- $wanted = include "quorate.packing" . }}
{{- $found = dig "metadata" "annotations" "quorate.dev/packing" $wanted $config }}
{{- if ne $found $wanted }}
{{- fail (printf "%s runs with %s, and cannot roll over to %s: old and new pods would disagree about who hosts whom. Uninstall and install again, which keeps the keys and the decisions" $name $found $wanted) }}
{{- end }}

{{- if .Release.IsInstall }}
{{- $claim := lookup "v1" "PersistentVolumeClaim" .Release.Namespace (include "quorate.firstClaim" .) }}
{{- if and $claim (not $volumes) }}
{{- fail (printf "the volumes of an earlier %s are still here, but the record of whose they are is gone. Restore its Secrets and the ConfigMap %s-volumes. %s" $name $name $afresh) }}
{{- end }}
{{- if and (not $claim) (dig "data" "quorum-0" "" $volumes) }}
{{- fail (printf "the keys of an earlier %s are still here, but its volumes are gone, and without its votes a member could sign against itself. Restore the volumes. %s" $name $afresh) }}
{{- end }}
{{- end }}
{{- end }}
