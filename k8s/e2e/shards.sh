# shellcheck shell=bash disable=SC2154 # e2e.sh sets $namespace
# Roles that are split over several StatefulSets, as those of over 1,000 pods are.

values=parties=5,tolerate=1

step "install with three pods to a Service"
chart install split "$values,podsPerService=3"
k get statefulsets -l app.kubernetes.io/instance=split
for set in quorum-0:3 quorum-1:1 party-0:3 party-1:2; do
  found=$(k get endpoints "split-${set%:*}" -o 'jsonpath={.subsets[*].addresses[*].hostname}' | wc -w)
  [ "$found" = "${set#*:}" ] || fail "split-${set%:*} has $found addresses"
done
helm test split -n "$namespace" >/dev/null
refused "cannot become" chart upgrade split "$values,podsPerService=2"

if [ "$keys" = own ]; then
  step "a split role gains a set as it grows, and stays split as it shrinks"
  replicas() { k get statefulset split-party-{0,1,2} -o 'jsonpath={.items[*].spec.replicas}'; }
  chart upgrade split "$values,podsPerService=3,parties=7"
  says "3 3 1" replicas || fail "the parties did not grow"
  chart upgrade split "$values,podsPerService=3,parties=3,tolerate=0"
  says "3 0 0" replicas || fail "the parties did not shrink"
  helm test split -n "$namespace" >/dev/null
fi
uninstall split
