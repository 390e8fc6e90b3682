# shellcheck shell=bash disable=SC2154 # e2e.sh sets $repo and $namespace
# Keys from `quorate init`, on a cluster that is not for trials; then a lost volume.

step "install with keys from quorate init"
quorate init -n 4 -t 1 --dir brought >/dev/null
quorate kubernetes secrets brought --dir brought | k create -f -
chart install own keys.existingSecret=brought
forward service/own-coordinator 7420
says "decided 0" quorate propose first 0 --dir brought --coordinator 127.0.0.1:7420

step "a trial says how to turn trials on"
k apply -f "$repo/k8s/trials/no-faults.yaml"
eventually 60 says "--set trials.enabled=true" trial_field no-faults summary
k get trials

step "a quorum pod that has lost its volume gets no keys"
lose_volume own 3 "has run before"
says "decided 1" quorate propose second 1 --dir brought --coordinator 127.0.0.1:7420

step "until its operator says so"
k patch configmap own-volumes --type merge -p '{"data": {"quorum-3": null}}'
k delete pod own-quorum-3
eventually 120 is_ready own-quorum-3
uninstall own
