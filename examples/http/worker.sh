#!/usr/bin/env bash
# A worker in curl and jq. Usage: worker.sh [URL] [SESSION]. If the server needs a token, set OEMDE_TOKEN.
set -euo pipefail
sessions=${1:-http://localhost:8000}/v1/sessions name=${2:-rosenbrock}
session=$sessions/$(jq -rn --arg name "$name" '$name | @uri')

# Put your simulation here. It prints its value, or fails.
simulate() { jq -n --argjson x "$1" --argjson y "$2" 'pow(1 - $x; 2) + 100 * pow($y - $x * $x; 2)'; }

# Every call is safe to send again unchanged, which rides out a restart of the server.
post() {
  for _ in {1..60}; do
    reply=$(curl -sS --max-time 90 --write-out '%{http_code}' -H 'Content-Type: application/json' \
      -H @<(echo "Authorization: Bearer ${OEMDE_TOKEN:-}") --data-raw "$2" "$1") || reply=503
    case ${reply: -3} in 200) echo "${reply%200}" && return ;; 408 | 429 | 503) sleep 1 ;; *) break ;; esac
  done
  echo "$1: $reply" >&2 && return 1
}

post "$sessions" "$(jq -n --arg name "$name" '{$name, max_evaluations: 100,
  parameters: {x: {min: -2, max: 2}, y: {min: -2, max: 2}}}')" >/dev/null
while :; do
  answer=$(post "$session/ask" "{\"wait_seconds\": 30, \"request_id\": \"$(od -An -N16 -tx8 /dev/urandom)\"}")
  read -r state id x y < <(jq -r '[.state, (.candidates[] | .id, .params.x, .params.y)] | @tsv' <<<"$answer")
  if [[ $id ]]; then
    value=$(simulate "$x" "$y") || value=null # null is a failed simulation
    post "$session/tell" "{\"id\": \"$id\", \"value\": ${value:-null}}" >/dev/null
  elif [[ $state == finished ]]; then
    break
  fi
done
post "$session" '{}' | jq -r '"best \(.best.value) at \(.best.x)"'
