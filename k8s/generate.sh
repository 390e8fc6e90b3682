#!/usr/bin/env bash
# Writes the Trial definition from its Rust type, and k8s/manifests from the chart.
#
#   k8s/generate.sh [HELM FLAGS]     such as: --set parties=64,tolerate=5
#   k8s/generate.sh --check          fails if what is checked in differs
#
# QUORATE names the command (default: quorate).
set -euo pipefail
cd "$(dirname "$0")/.."

check=false
if [ "${1:-}" = --check ]; then check=true && shift; fi
out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT
crd=helm/quorate/crds/trial.yaml
banner='# Written by k8s/generate.sh.'

{ echo "$banner" && "${QUORATE:-quorate}" kubernetes crd; } >"$out/0-trial.yaml"
printf '%s\napiVersion: v1\nkind: Namespace\nmetadata:\n  name: quorate\n  labels:\n    %s\n' \
  "$banner" 'pod-security.kubernetes.io/enforce: restricted' >"$out/0-namespace.yaml"

# One file for each template. Helm's versions order a template's objects differently, so they are sorted.
helm template quorate helm/quorate -n quorate --set parties=16,tolerate=3 "$@" | awk '
  function flush() {
    if (kind != "" && source !~ /\/tests\//) print file "\t" kind "\t" name "\t" body
    kind = name = body = ""
  }
  /^---$/ { flush(); next }
  /^# Source: / { source = file = $3; sub(/.*\//, "", file); next }
  /^kind: / { kind = $2 }
  /^  name: / && name == "" { name = $2 }
  /./ { body = body "\001" $0 }
  END { flush() }
' | LC_ALL=C sort | awk -F '\t' -v out="$out" -v banner="$banner" '{
  gsub(/\001/, "\n", $4)
  print (seen[$1]++ ? "---" : banner) $4 > (out "/" $1)
}'

if $check; then
  diff -u "$crd" "$out/0-trial.yaml" && diff -ru k8s/manifests "$out" && exit
  echo "k8s/manifests or the Trial definition is out of date: run k8s/generate.sh" >&2
  exit 1
fi
mkdir -p k8s/manifests
rm -f k8s/manifests/*.yaml
cp "$out"/* k8s/manifests/
cp "$out/0-trial.yaml" "$crd"
