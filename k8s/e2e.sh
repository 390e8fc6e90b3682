#!/usr/bin/env bash
# Installs the chart on the cluster that KUBECONFIG names, uses it, disturbs it, and removes it.
#
#   IMAGE=registry.example/quorate:0.1.0 k8s/e2e.sh [brought-keys] [own-keys] [members] [storage] [shards] [log] [disruption] [demo]
#
# With no argument it runs those eight, and `upgrade` too if RELEASED_IMAGE is set. k8s/e2e/ has one
# file for each, and for `measure`. With KEYS=own every release has keys.own=true, no Secret may hold a
# voting key, and `brought-keys` and `upgrade`, which need dealt keys, are left out.
# It needs helm, kubectl and quorate on PATH, and the local ports 7400 to 7420. It works in a
# namespace of its own, which it deletes unless a step fails. The Trial definition stays installed.
# INSTALL_TIMEOUT (10m) is how long the pods may take to be ready. SETTLE_SECONDS (35) is the chart's
# rollout.settleSeconds. THROWAWAY_CLUSTER=1 lets it take the default StorageClass away for a moment.
set -euo pipefail
repo=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=k8s/e2e/lib.sh
source "$repo/k8s/e2e/lib.sh"

scenarios=("$@")
case $keys in
  dealt) all=(brought-keys own-keys members storage shards log ${RELEASED_IMAGE:+upgrade} disruption demo) ;;
  own) all=(own-keys members storage shards log disruption demo) ;;
  *) fail "KEYS is dealt or own, not $keys" ;;
esac
[ $# -gt 0 ] || scenarios=("${all[@]}")
for scenario in "${scenarios[@]}"; do
  [ -e "$repo/k8s/e2e/$scenario.sh" ] || fail "there is no scenario $scenario"
done

scratch=$(mktemp -d)
trap finish EXIT
kubectl create namespace "$namespace"
kubectl label namespace "$namespace" pod-security.kubernetes.io/enforce=restricted
for scenario in "${scenarios[@]}"; do
  cd "$(mktemp -d "$scratch/$scenario.XXX")"
  # shellcheck source=/dev/null
  source "$repo/k8s/e2e/$scenario.sh"
done
kubectl delete namespace "$namespace" --wait=false
step "all passed"
