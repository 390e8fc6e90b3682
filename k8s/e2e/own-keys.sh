# shellcheck shell=bash disable=SC2154 # e2e.sh sets $namespace
# Quorum pods that make their voting keys: a first start that is held up.

values=keys.own=true
coordinator=app.kubernetes.io/instance=apart,app.kubernetes.io/component=coordinator

step "with own keys, the coordinator says whom it waits for"
no_wait=1 chart install apart "$values,quorum.nodeSelector.pool=missing"
eventually 180 says "waiting for the voting keys of quorum-0, quorum-1, quorum-2, quorum-3" k logs -l "$coordinator"
refused "has not started" quorate kubernetes login apart -n "$namespace" --dir early

step "it may restart meanwhile, and an upgrade mends the quorum"
k delete pod -l "$coordinator"
chart upgrade apart "$values"

step "every quorum pod votes in the cluster that a client is given"
quorate kubernetes login apart -n "$namespace" --dir client | tee login.log
joined=$(grep -oE 'votes with its own keys in cluster [0-9a-f]{64}' login.log)
for pod in apart-quorum-{0..3}; do says "$joined" k logs "$pod" >/dev/null || fail "$pod is in another cluster"; done
forward service/apart-coordinator 7419
client=(--dir client --coordinator 127.0.0.1:7419 --timeout 2m)
says '"signers"' quorate propose first 0 --json "${client[@]}" >decision
quorate verify --dir client <decision

step "no Secret holds a voting key, by a search that finds those of a folder"
quorate init --keys own --dir folder >/dev/null
[ "$(find folder/secrets/quorum-* -type f -exec cat {} + | voting_secrets | grep -cx 00000001)" = 4 ] || fail "the search misses voting keys"
no_secret_votes apart

step "an upgrade cannot change the kind of keys"
refused "cannot become" chart upgrade apart keys.own=false
uninstall apart
