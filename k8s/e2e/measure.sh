# shellcheck shell=bash disable=SC2154 # e2e.sh sets $namespace
# The figures of docs/kubernetes.md: VALUES=parties=300,tolerate=10 k8s/e2e.sh measure

# measure NAME SPEC
measure() {
  k apply -f - >/dev/null <<<"{\"apiVersion\": \"quorate.dev/v1alpha1\", \"kind\": \"Trial\", \"metadata\": {\"name\": \"$1\"}, \"spec\": $2}"
  trial_passes "$1"
  k get trial "$1" -o go-template='{{.metadata.name}}: {{with .status.report}}{{.decided}} of {{.honest}} decided, {{.instances}} instances, {{.messages.total}} messages (broadcast {{.broadcast_messages}}), latency {{.latency_ms}} ms, CPU {{.cpu_ms}} ms, peak memory {{.peak_memory_bytes}} B, {{.processes}} processes{{end}}{{"\n"}}'
}

# Prints "ROLE POD METRIC VALUE" for a few pods of each role.
scrape() {
  local role pod
  for role in coordinator quorum relayer party; do
    for pod in $(k get pods -l "app.kubernetes.io/component=$role" -o name | sed -n '1,6s|pod/||p'); do
      kubectl get --raw "/api/v1/namespaces/$namespace/pods/$pod:9400/proxy/metrics" |
        awk -v pod="$role $pod" '/^process_/ { sub(/\{.*\}/, ""); print pod, $1, $2 }'
    done
  done
}

step "install ${VALUES:?say what to install}"
chart install large "$VALUES,trials.enabled=true,networkPolicy.enabled=false"
step "ready"
k get statefulsets

measure first '{}'
measure no-faults '{"instances": 10}'
measure crash-leaders '{"faults": 3, "adversary": "crash-leaders"}'
measure warm '{}'

step "the most of any sampled pod, and CPU over about 30 idle seconds"
began=$SECONDS
scrape >before
sleep 30
elapsed=$((SECONDS - began))
scrape | awk -v seconds=$elapsed '
  NR == FNR { before[$2, $3] = $4; next }
  $3 ~ /cpu/ { $4 = ($4 - before[$2, $3]) / seconds * 1000; $3 = "idle_millicores" }
  $3 !~ /max_fds/ && $4 >= most[$1 " " $3] { most[$1 " " $3] = $4 }
  END { for (key in most) print key, most[key] }
' before - | sort
