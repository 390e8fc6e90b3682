# shellcheck shell=bash disable=SC2154 # e2e.sh sets $namespace
# The members change under a stream of proposals: they grow, a lost volume is mended, and they shrink.
# MEMBERS has three sizes as PARTIES/TOLERATE. MEMBERS_VALUES has more values for the chart.

read -r first_size largest_size last_size <<<"${MEMBERS:-16/2 64/5 32/3}"
coordinator=app.kubernetes.io/instance=fleet,app.kubernetes.io/component=coordinator

sized() { echo "keys.own=true,parties=${1%/*},tolerate=${1#*/}${MEMBERS_VALUES:+,$MEMBERS_VALUES}"; }
members() { k get configmap fleet-members -o "jsonpath={.data.$1}"; }
pods_of() { k get pods -l "app.kubernetes.io/instance=fleet,app.kubernetes.io/component=$1" -o name | wc -l; }
first_pods() {
  k get pod fleet-{quorum,party}-0 -o 'jsonpath={range .items[*]}{.metadata.uid} {.status.containerStatuses[0].restartCount} {end}'
}

# has_become EPOCH SIZE: it is so by the time that Helm returns.
has_become() {
  local found
  found="$(members epoch) $(members parties)/$(members tolerate)"
  [ "$found" = "$1 $2" ] || fail "expected epoch $1 with $2, and found $found: $(members status)"
  [ -n "$(members settled)" ] || fail "Helm did not wait: $(members status)"
  goes_on
}

step "install $first_size, and start a stream of proposals"
chart install fleet "$(sized "$first_size")"
start_stream fleet
cp operator/manifest.json first-manifest.json
before=$(first_pods)
first_parties=$(pods_of party)

step "grow to $largest_size, and kill the coordinator in mid-change"
chart upgrade fleet "$(sized "$largest_size")" &
upgrading=$!
eventually 300 says waiting members status
k delete pod -l "$coordinator" --grace-period 0 --force 2>/dev/null
wait "$upgrading"
has_become 1 "$largest_size"
(($(pods_of party) > first_parties)) || fail "there are no more party pods"
largest_parties=$(pods_of party)

step "a quorum pod that has lost its volume does not vote, and says what mends it"
lose_volume fleet 1 "keys.replace.quorum-1=key-"
mended=$(k logs fleet-quorum-1 | grep -oE 'keys.replace.quorum-1=key-[0-9a-f]+' | head -n 1)
goes_on
if k logs fleet-quorum-1 | grep 'votes with its own keys'; then fail "a blank volume votes"; fi

step "one upgrade replaces its key, and revokes a client"
revoked=$(quorate kubernetes login fleet -n "$namespace" --dir leaked | grep -oE 'keys.revoke=\{[0-9a-f]{64}\}')
says "decided 1" quorate propose before-revoking 1 --dir leaked --coordinator 127.0.0.1:7410 --timeout 2m
echo "before-revoking 1" >>decided
chart upgrade fleet "$(sized "$largest_size"),$mended,$revoked"
has_become 2 "$largest_size"
says "votes with its own keys" k logs fleet-quorum-1 >/dev/null || fail "the mended pod does not vote"
if quorate propose after-revoking 1 --dir leaked --coordinator 127.0.0.1:7410 --timeout 10s; then fail "a revoked client proposed"; fi

step "shrink to $last_size"
chart upgrade fleet "$(sized "$last_size"),$mended"
has_become 3 "$last_size"
has_fewer_parties() { (($(pods_of party) < largest_parties)); }
eventually 180 has_fewer_parties
[ "$(first_pods)" = "$before" ] || fail "a pod was replaced or restarted for a change of members"
refused "cannot become" chart upgrade fleet "$(sized "$last_size"),model=sync"

step "nothing is lost, and the first manifest verifies every epoch"
stop_stream
nothing_is_lost fleet
quorate kubernetes login fleet -n "$namespace" --member $((${last_size%/*} - 1)) --dir newcomer >/dev/null
cmp newcomer/manifest.json first-manifest.json
quorate kubernetes login fleet -n "$namespace" --dir late >/dev/null
timeout 180 quorate watch --count "$(wc -l <decided)" --json --dir late --party 127.0.0.1:7411 >decisions
quorate verify --dir late <decisions | tail -n 1
for epoch in 1 2 3; do grep -qE "\"epoch\": ?$epoch\b" decisions || fail "nothing was decided in epoch $epoch"; done

step "grow again, on the claims of retired quorum pods"
chart upgrade fleet "$(sized "${last_size%/*}/${largest_size#*/}")"
[ "$(members epoch)" = 4 ] || fail "$(members status)"
says "decided 1" quorate propose last 1 --dir operator --coordinator 127.0.0.1:7410 --timeout 2m
uninstall fleet

step "a reinstall resumes the latest epoch"
has_no_pods() { [ -z "$(k get pods -l app.kubernetes.io/instance=fleet -o name)" ]; }
eventually 180 has_no_pods
chart install fleet "$(sized "${last_size%/*}/${largest_size#*/}")"
[ "$(members epoch)" = 4 ] || fail "$(members status)"
helm test fleet -n "$namespace" >/dev/null
uninstall fleet
