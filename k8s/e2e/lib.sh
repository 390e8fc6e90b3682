# shellcheck shell=bash disable=SC2154 # e2e.sh sets $repo and $scratch
# What the scenarios share.

namespace=${NAMESPACE:-quorate-e2e-$RANDOM}
image=${IMAGE:-quorate:0.1.0}
chart_folder=$repo/helm/quorate
keys=${KEYS:-dealt}

step() { printf '\n== %3ds  %s\n' "$SECONDS" "$*"; }
fail() { echo "FAILED: $*" >&2 && exit 1; }
k() { kubectl -n "$namespace" "$@"; }

# [no_wait=1] chart install|upgrade RELEASE VALUES
chart() {
  local flags=(--timeout "${INSTALL_TIMEOUT:-10m}")
  [ -n "${no_wait:-}" ] || flags+=(--wait)
  [ "$keys" = dealt ] || flags+=(--set keys.own=true)
  [ "$1" = install ] || flags+=(--set "rollout.settleSeconds=${SETTLE_SECONDS:-35}")
  helm "$1" "$2" "$chart_folder" -n "$namespace" "${flags[@]}" \
    --set "image.repository=${image%:*},image.tag=${image##*:},$3" >/dev/null
}

# For each key file in the input, how many secrets it has that vote: shares, or a voting key.
voting_secrets() {
  od -An -v -tx1 | tr -d '\n' | grep -oE ' 51 53 45 43( ..){74}' | awk '{ print $75 $76 $77 $78 }'
}

# no_secret_votes RELEASE: its Secrets hold members' keys, and none with which to vote.
no_secret_votes() {
  local counts
  counts=$(k get secrets -l "app.kubernetes.io/instance=$1" -o go-template='{{range .items}}{{range .data}}{{.}}{{"\n"}}{{end}}{{end}}' |
    base64 -d | voting_secrets) || fail "the Secrets of $1 have no key files to look at"
  if grep -qvx 00000000 <<<"$counts"; then fail "a Secret of $1 holds a voting key"; fi
  echo "none of the $(wc -l <<<"$counts") key files in the Secrets of $1 can vote"
}

uninstall() {
  stop_jobs
  [ "$keys" = dealt ] || no_secret_votes "$1"
  helm uninstall "$1" -n "$namespace" --wait >/dev/null
}

# eventually SECONDS COMMAND...
eventually() {
  local deadline=$((SECONDS + $1))
  until "${@:2}" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || { "${@:2}" && return; } || fail "gave up waiting for: ${*:2}"
    sleep 1
  done
}

# says TEXT COMMAND...: the command succeeds, and prints TEXT.
says() { local output && output=$("${@:2}") && echo "$output" && [[ $output == *"$1"* ]]; }

# refused TEXT COMMAND...: the command fails, and prints TEXT.
refused() {
  local output
  if output=$("${@:2}" 2>&1); then fail "should have been refused: ${*:2}"; fi
  [[ $output == *"$1"* ]] || fail "expected \"$1\" in: $output"
}

trial_field() { k get trial "$1" -o "jsonpath={.status.$2}"; }

trial_passes() {
  k wait "trial/$1" --for condition=Complete --timeout 10m >/dev/null
  [ "$(trial_field "$1" phase)" = Passed ] || fail "trial $1: $(trial_field "$1" summary)"
}

is_ready() { [ "$(k get pod "$1" -o 'jsonpath={.status.containerStatuses[0].ready}')" = true ]; }

# forward TARGET PORT: a port-forward is tied to one pod, so this one starts again after any error.
# An old kubectl outlives its pod, until it writes to the pipe that grep has closed.
forward() {
  set -m
  while true; do
    k port-forward "$1" "$2:7400" 2>&1 | grep -qi error || true
    sleep 0.5
  done </dev/null >/dev/null 2>&1 &
  set +m
}

# lose_volume RELEASE ORDINAL TEXT: a quorum pod comes back on a blank volume, and logs why it cannot vote.
lose_volume() {
  local pod=$1-quorum-$2
  k delete pvc "store-$pod" --wait=false
  k delete pod "$pod"
  eventually 180 has_a_new_claim "$pod"
  eventually 120 says "$3" k logs "$pod"
}

# A pod that was made while its old claim was still going gets no new one.
has_a_new_claim() {
  [ "$(k get pvc "store-$1" -o 'jsonpath={.metadata.name}{.metadata.deletionTimestamp}')" = "store-$1" ] || { k delete pod "$1" && false; }
}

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

# start_stream RELEASE
start_stream() {
  quorate kubernetes login "$1" -n "$namespace" --dir operator
  forward "service/$1-coordinator" 7410
  touch decided
  set -m
  stream </dev/null &
  streaming=$!
  set +m
  goes_on
}

stop_stream() { touch stop && wait "$streaming"; }
has_decided() { (($(wc -l <decided) >= $1)); }
goes_on() { eventually 180 has_decided $(($(wc -l <decided) + 3)); }

# nothing_is_lost RELEASE: each of four party pods has every decision, with a certificate that verifies.
nothing_is_lost() {
  local pod
  for pod in 0 1 2 3; do forward "pod/$1-party-$pod" $((7411 + pod)); done
  for pod in 0 1 2 3; do
    timeout 180 quorate watch --count "$(wc -l <decided)" --dir operator --party "127.0.0.1:$((7411 + pod))" |
      sed -E 's/.*"(.*)" decided (.).*/\1 \2/' | sort | diff - <(sort decided) || fail "party $pod has lost decisions"
  done
  echo "all $(wc -l <decided) decisions are at all 4 party pods"
}

# Member 3 writes at its own party, and the operator reads at that of member 0.
writer=(--member 3 --dir writer --party 127.0.0.1:7417 --timeout 5m)
reader=(--member 0 --dir reader --party 127.0.0.1:7418 --timeout 5m)

# open_the_log RELEASE
open_the_log() {
  [ ! -e writer ] || return 0
  quorate kubernetes login "$1" -n "$namespace" --member 3 --dir writer
  quorate kubernetes login "$1" -n "$namespace" --dir reader
  forward "pod/$1-party-3" 7417
  forward "pod/$1-party-0" 7418
}

# events_under_fire RELEASE: prints the events, and meanwhile deletes the first leader and the writer's party.
events_under_fire() {
  head -n 1000 events
  eventually 180 says "event 1000" quorate log read --from 999 --count 1 "${reader[@]}"
  k delete pod "$1-quorum-0" "$1-party-3" --wait=false >&2
  for first in $(seq 1001 100 3000); do
    sed -n "$first,+99p" events
    sleep 0.2
  done
}

# use_the_log RELEASE: on an empty log of four members, with trials on.
use_the_log() {
  local pod
  step "append 3,000 entries while pods are deleted"
  open_the_log "$1"
  seq -f 'event %g' 3000 >events
  events_under_fire "$1" | quorate log append --lines - "${writer[@]}" | tail -n 1

  step "read them at a party that stayed and at the new one, and verify them"
  timeout 300 quorate log read --from 0 --count 3000 --follow --json "${reader[@]}" >entries
  quorate verify --dir reader <entries | tail -n 1
  [ "$(wc -l <entries)" = 3000 ] || fail "party 0 has $(wc -l <entries) entries"
  quorate log read --from 0 "${writer[@]}" | grep -o 'event [0-9]*' | diff - events >&2 ||
    fail "entries were lost, doubled or reordered"

  step "run a trial of the log"
  for pod in "$1"-{quorum-0,party-3}; do eventually 180 is_ready "$pod"; done
  # Helm leaves alone a definition that an earlier release installed.
  kubectl apply -f "$repo/helm/quorate/crds"
  eventually 30 k apply -f "$repo/k8s/trials/log.yaml"
  trial_passes log
  says "3 of 3 honest members hold 2000 entries" trial_field log summary
}

# watch_members RELEASE: notes each change to a member's pod, for most_members_down.
watch_members() {
  set -m
  k get pods --watch -l "app.kubernetes.io/instance=$1,app.kubernetes.io/component in (quorum,relayer,party)" --no-headers \
    -o 'custom-columns=A:.metadata.name,B:.metadata.deletionTimestamp,C:.status.containerStatuses[0].ready' </dev/null >changes &
  set +m
}

# With one member to a pod, a pod's ordinal is its member.
most_members_down() {
  awk '{
    is_down[$1] = $2 != "<none>" || $3 != "true"
    split("", seen)
    count = 0
    for (pod in is_down) if (is_down[pod] && !seen[substr(pod, match(pod, /[0-9]+$/))]++) count++
    if (count > most) most = count
  } END { print most + 0 }' changes
}

# Each job was started as a process group of its own.
stop_jobs() {
  local job
  for job in $(jobs -p); do kill -- "-$job" 2>/dev/null || true; done
  wait 2>/dev/null
}

finish() {
  local status=$?
  stop_jobs
  if ((status == 0)); then
    rm -rf "$scratch"
  else
    k get pods,trials | grep -v '1/1 *Running *0 ' || true
    echo "Left for you to look at: the namespace $namespace, and $scratch" >&2
  fi
}
