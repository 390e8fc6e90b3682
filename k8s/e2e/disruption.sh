# shellcheck shell=bash disable=SC2154 # e2e.sh sets $namespace
# Nothing is lost to deleted pods, a rolling upgrade, or a reinstall.

values=parties=16,tolerate=2,membersPerPod=2,party.membersPerPod=4

# Proposes until told to stop, and notes each value that was decided.
stream() {
  local count=0
  until [ -e stop ]; do
    count=$((count + 1))
    eventually 180 says "decided $((count % 2))" \
      quorate propose "stream-$count" $((count % 2)) --dir operator --coordinator 127.0.0.1:7410 --timeout 5s
    echo "stream-$count $((count % 2))" >>decided
    sleep 0.5
  done
}

has_no_pods() { [ -z "$(k get pods -l app.kubernetes.io/instance=small -o name)" ]; }
has_decided() { (($(wc -l <decided) >= $1)); }
goes_on() { eventually 180 has_decided $(($(wc -l <decided) + 3)); }

# Every party has every decision, with a certificate that verifies.
nothing_is_lost() {
  local pod
  for pod in 0 1 2 3; do forward "pod/small-party-$pod" $((7411 + pod)); done
  for pod in 0 1 2 3; do
    timeout 180 quorate watch --count "$(wc -l <decided)" --dir operator --party "127.0.0.1:$((7411 + pod))" |
      sed -E 's/.*"(.*)" decided (.).*/\1 \2/' | sort | diff - <(sort decided) || fail "party $pod has lost decisions"
  done
  echo "all $(wc -l <decided) decisions are at all 4 party pods"
}

step "install 16 members, and start a stream of proposals"
chart install small "$values"
quorate kubernetes login small -n "$namespace" --dir operator
forward service/small-coordinator 7410
touch decided
set -m
stream </dev/null &
streaming=$!
set +m
goes_on

step "delete a quorum pod, a relayer pod and the coordinator"
k delete pod small-quorum-1 small-relayer-0
goes_on
k delete pod -l app.kubernetes.io/instance=small,app.kubernetes.io/component=coordinator
goes_on

step "roll every pod"
before=$(k get pods -l app.kubernetes.io/instance=small -o 'jsonpath={range .items[*]}{.metadata.uid}{"\n"}{end}')
chart upgrade small "$values,delta=250ms"
if k get pods -l app.kubernetes.io/instance=small -o 'jsonpath={.items[*].metadata.uid}' | grep -qF "$before"; then fail "a pod was not replaced"; fi
goes_on
touch stop
wait "$streaming"
nothing_is_lost

step "with no coordinator, a quorum pod comes back and members decide"
for member in 0 1 2 3 4; do
  quorate kubernetes login small -n "$namespace" --member $member --dir member-$member >/dev/null
done
k scale deployment small-coordinator --replicas 0
k delete pod small-quorum-0
eventually 120 is_ready small-quorum-0
# Five proposals of seven are just enough, so the pod that came back must take part.
for member in 0 1 2 3 4; do
  quorate propose alone 1 --dir member-$member --party "127.0.0.1:$((7411 + member / 4))" --timeout 2m >/dev/null
done
says "decided 1" quorate decision alone --wait --timeout 2m --dir member-4 --party 127.0.0.1:7412
echo "alone 1" >>decided

step "uninstall, and install again"
uninstall small
eventually 180 has_no_pods
refused "cannot become" chart install small parties=7,tolerate=2
chart install small "$values"
nothing_is_lost
helm test small -n "$namespace" >/dev/null
uninstall small
