# shellcheck shell=bash disable=SC2154 # e2e.sh sets $repo
# What the scenarios share.

namespace=${NAMESPACE:-quorate-e2e-$RANDOM}
image=${IMAGE:-quorate:0.1.0}

step() { printf '\n== %3ds  %s\n' "$SECONDS" "$*"; }
fail() { echo "FAILED: $*" >&2 && exit 1; }
k() { kubectl -n "$namespace" "$@"; }

# chart install|upgrade RELEASE VALUES
chart() {
  helm "$1" "$2" "$repo/helm/quorate" -n "$namespace" --wait --timeout "${INSTALL_TIMEOUT:-10m}" \
    --set "image.repository=${image%:*},image.tag=${image##*:},$3" >/dev/null
}

uninstall() {
  stop_jobs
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
    rm -rf "$PWD"
  else
    k get pods,trials | grep -v '1/1 *Running *0 ' || true
    echo "Left for you to look at: the namespace $namespace, and $PWD" >&2
  fi
}
