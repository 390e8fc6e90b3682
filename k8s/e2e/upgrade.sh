#!/usr/bin/env bash
# shellcheck disable=SC2154 # e2e.sh sets $repo and $namespace
# From the released chart and image to this tree, under a stream of proposals.
#
#   RELEASED_IMAGE=quorate:released IMAGE=quorate:0.1.0 k8s/e2e/upgrade.sh
#
# RELEASED_IMAGE is built from the commit below, which the repository's history must hold.
[ "${BASH_SOURCE[0]}" != "$0" ] || exec "$(dirname "$0")/../e2e.sh" upgrade

released_commit=cf74d90
released_image=${RELEASED_IMAGE:-quorate:released}
values=parties=4,tolerate=1,trials.enabled=true

image_of() { k get pod "$1" -o 'jsonpath={.spec.containers[0].image}'; }
is_new() { [ "$(image_of "$1")" = "$image" ] && is_ready "$1"; }
entries() { k get configmap "$1" -o 'jsonpath={.data.quorum-0} {.data.quorum-1} {.data.quorum-2} {.data.quorum-3}'; }

# What `helm upgrade --force` does to the objects that the coordinator fills. The API server refuses the keys.
force() {
  helm template old "$repo/helm/quorate" -n "$namespace" --set "$values" |
    awk '/^# Source: / { wanted = /state.yaml/; if (wanted) print "---" } wanted' >state.yaml
  refused immutable k replace -f state.yaml
}

step "install the release, and start a stream of proposals"
[ "$image" != "$released_image" ] || fail "IMAGE and RELEASED_IMAGE are the same"
git -C "$repo" archive --prefix released/ "$released_commit" helm/quorate | tar -x
chart_folder=released/helm/quorate image=$released_image chart install old "$values"
start_stream old
volumes=$(entries old-volumes)
[ "$(wc -w <<<"$volumes")" = 4 ] || fail "the release has recorded only: $volumes"
watch_members old

step "force an upgrade whose coordinator cannot start: the record is safe, and no member is touched"
no_wait=1 chart upgrade old "$values,coordinator.resources.requests.cpu=10000"
eventually 60 says "waiting for old-coordinator" k logs deployment/old-rollout
force
[ "$(entries old-volumes-copy)" = "$volumes" ] || fail "the record of volumes was lost"
[ "$(image_of old-party-3)" = "$released_image" ] || fail "a pod was replaced with no coordinator"

step "upgrade two members of four, so that no three are of one version"
no_wait=1 chart upgrade old "$values"
eventually 300 says "$image" image_of old-quorum-2
k scale deployment old-rollout --replicas 0
eventually 120 is_new old-quorum-2
goes_on
k get pods -l app.kubernetes.io/instance=old -o 'custom-columns=POD:.metadata.name,IMAGE:.spec.containers[0].image'
for pod in old-quorum-0 old-quorum-1; do
  [ "$(image_of $pod)" = "$released_image" ] || fail "$pod was replaced too soon"
done
open_the_log old
refused upgrade quorate log append --text early "${writer[@]}"

step "upgrade the rest"
k scale deployment old-rollout --replicas 1
chart upgrade old "$values"
for pod in old-{quorum,party}-{0..3}; do is_new "$pod" || fail "Helm did not wait for $pod"; done
goes_on
stop_stream
[ "$(most_members_down)" = 1 ] || fail "$(most_members_down) members were down at once, and t is 1"
nothing_is_lost old
helm test old -n "$namespace" >/dev/null
use_the_log old
k delete trials --all

step "after another forced upgrade, everything is put back, and a blank volume gets no keys"
force
eventually 60 says "$volumes" entries old-volumes
eventually 60 says CERTIFICATE k get configmap old-authority -o yaml
eventually 60 quorate kubernetes login old -n "$namespace" --dir after-force
lose_volume old 3 "has run before"

step "a rollout does not go past that member"
before=$(k get pod old-party-2 -o 'jsonpath={.metadata.uid}')
k rollout restart statefulset old-party
eventually 120 says "3 pods are outdated, and wait for old-quorum-3:" k logs deployment/old-rollout --tail 1
[ "$(k get pod old-party-2 -o 'jsonpath={.metadata.uid}')" = "$before" ] || fail "a second member was taken down"
uninstall old
