# shellcheck shell=bash disable=SC2154 # e2e.sh sets $repo and $namespace
# The commands of docs/kubernetes.md, and the chart's notes.

step "install 64 members, and test them"
chart install demo parties=64,tolerate=5,trials.enabled=true
helm test demo -n "$namespace" >/dev/null

step "run a trial"
k apply -f "$repo/k8s/trials/crash-leaders.yaml"
trial_passes crash-leaders
k get trials
[ "$(trial_field crash-leaders report.decided)" = 61 ] || fail "61 honest members should have decided"
says Passed k get events --field-selector involvedObject.name=crash-leaders
finished=$(k get trial crash-leaders -o yaml)

step "follow the notes, which this annotation repeats"
k get configmap demo-config -o 'jsonpath={.metadata.annotations.quorate\.dev/first-proposal}' | tee notes.sh
set -m
# shellcheck source=/dev/null
source notes.sh </dev/null >notes.log
set +m
says '"first" decided 1' cat notes.log

step "agree on text and on a file, and read them back"
quorate kubernetes login demo -n "$namespace" --dir values-client
forward service/demo-coordinator 7415
forward pod/demo-party-63 7416
printf v2.4.1 >release.sent
head -c 1048576 /dev/urandom >file.sent
client=(--dir values-client --coordinator 127.0.0.1:7415 --party 127.0.0.1:7416 --timeout 2m)
says decided quorate propose release --text v2.4.1 "${client[@]}"
says decided quorate propose file --file file.sent "${client[@]}"
for name in release file; do
  eventually 120 quorate decision "$name" --output "$name.read" "${client[@]}"
  cmp "$name.sent" "$name.read" || fail "$name came back changed"
done

step "run a trial with bytes"
# Helm leaves alone a definition that an earlier release installed.
kubectl apply -f "$repo/helm/quorate/crds"
eventually 30 k apply -f "$repo/k8s/trials/bytes.yaml"
trial_passes bytes
says "63 of 63 honest members decided 64 KiB" trial_field bytes summary

step "restart the coordinator in mid-trial"
k apply -f - <<<'{"apiVersion": "quorate.dev/v1alpha1", "kind": "Trial", "metadata": {"name": "interrupted"},
  "spec": {"faults": 3, "adversary": "crash-leaders"}}'
eventually 60 says Running trial_field interrupted phase
k delete pod -l app.kubernetes.io/instance=demo,app.kubernetes.io/component=coordinator --wait=false
trial_passes interrupted
(($(trial_field interrupted attempts) > 1)) || fail "the trial was not interrupted"
[ "$(k get trial crash-leaders -o yaml)" = "$finished" ] || fail "a finished trial was written to again"

step "no member's account may read keys"
for role in quorum relayer party; do
  refused no k auth can-i get secret/demo-keys-0 --as "system:serviceaccount:$namespace:demo-$role"
done
refused no k auth can-i list secrets --as "system:serviceaccount:$namespace:demo-coordinator"

step "an upgrade cannot change n, t or the model"
for change in parties=65,tolerate=5 parties=64,tolerate=6 parties=64,tolerate=5,model=sync; do
  refused "cannot become" chart upgrade demo "$change,trials.enabled=true"
done
k delete trials --all
uninstall demo
