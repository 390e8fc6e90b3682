#!/usr/bin/env bash
# The walk-through of docs/own-keys.md, with each operator in a container of its own.
# It needs the image $QUORATE_IMAGE, by default quorate:0.1.0, and removes all that it starts.
set -euo pipefail
cd "$(dirname "$0")"

operators=(alice bob carol dave)
CARDS=$(mktemp -d)
export CARDS
chmod 755 "$CARDS"
umask 022
if docker compose version >/dev/null 2>&1; then tool=(docker compose); else tool=(docker-compose); fi
compose() { "${tool[@]}" --file operators.yaml --project-name "quorate-operators-$$" "$@"; }
trap 'compose down --volumes; rm -r "$CARDS"' EXIT

as() { compose exec -T "$1" quorate "${@:2}"; }
# Shows its input, and fails unless that has the text.
expect() {
  local output
  output=$(cat)
  echo "$output"
  grep -qF -- "$1" <<<"$output"
}

cards=()
for member in "${!operators[@]}"; do
  name=${operators[member]}
  compose run --rm -T "$name" keygen --name "$name" --members "$member" -n 4 --host "$name" --print \
    >"$CARDS/$name.card"
  cards+=("/cards/$name.card")
done

fingerprint=
for name in "${operators[@]}"; do
  own=$(compose run --rm -T "$name" assemble "${cards[@]}" | grep '^Fingerprint')
  expect "${fingerprint:=$own}" <<<"$own"
done

compose up --detach
for _ in {1..60}; do
  if as alice status >/dev/null 2>&1; then break; fi
  sleep 1
done
as alice status | expect "8 of 8 processes are up."

for name in alice bob; do as "$name" propose ship-it yes; done
as carol propose ship-it yes --wait | expect '"ship-it" decided 1'
as dave log append --text hello --member 3 | expect "at index 0"
as alice log read --count 1 --follow | expect '"hello"'
{ as alice propose ship-it no --member 1 2>&1 || true; } | expect "only bob can act for member 1"

# Three are enough.
compose stop alice
for name in bob carol; do as "$name" propose release --text v2.4.1; done
as dave propose release --text v2.4.1 --wait | expect '"release" decided "v2.4.1"'
decision=$(as dave decision release --json)
as bob verify <<<"$decision"
echo "The four operators agreed."
