# A cluster of 16 members that tolerates 2, to try out: all its containers can read all its keys.
# docs/kubernetes.md has the commands.
x-quorate: &quorate
  image: ${QUORATE_IMAGE:-quorate:0.1.0}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - home:/home/quorate
    # In place of the settings that `init` wrote, which are for one machine.
    - ./quorate.toml:/home/quorate/cluster/quorate.toml:ro

x-service: &service
  <<: *quorate
  restart: unless-stopped
  depends_on:
    init: {condition: service_completed_successfully}
  environment:
    OTEL_EXPORTER_OTLP_ENDPOINT: ${QUORATE_OTLP_ENDPOINT:-}

services:
  init:
    <<: *quorate
    volumes: ["home:/home/quorate"]
    command: init --if-missing -n 16 -t 2 --processes 11
  client:
    <<: *quorate
    profiles: [client]
    command: status

  coordinator: {<<: *service, command: serve coordinator}
  quorum-0: {<<: *service, command: serve quorum --index 0}
  quorum-1: {<<: *service, command: serve quorum --index 1}
  quorum-2: {<<: *service, command: serve quorum --index 2}
  quorum-3: {<<: *service, command: serve quorum --index 3}
  relayer-0: {<<: *service, command: serve relayer --index 0}
  relayer-1: {<<: *service, command: serve relayer --index 1}
  party-0: {<<: *service, command: serve party --index 0}
  party-1: {<<: *service, command: serve party --index 1}
  party-2: {<<: *service, command: serve party --index 2}
  party-3: {<<: *service, command: serve party --index 3}

  collector:
    profiles: [monitoring]
    image: ${COLLECTOR_IMAGE:-otel/opentelemetry-collector:0.111.0}
    command: --config /etc/collector.yaml
    volumes: ["./collector.yaml:/etc/collector.yaml:ro"]
  jaeger:
    profiles: [monitoring]
    image: ${JAEGER_IMAGE:-jaegertracing/all-in-one:1.62.0}
    environment:
      COLLECTOR_OTLP_GRPC_HOST_PORT: 0.0.0.0:4317
    ports: ["127.0.0.1:16686:16686"]
  prometheus:
    profiles: [monitoring]
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.55.0}
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../helm/quorate/monitoring/alerts.yaml:/etc/prometheus/alerts.yaml:ro
    ports: ["127.0.0.1:9090:9090"]
  grafana:
    profiles: [monitoring]
    image: ${GRAFANA_IMAGE:-grafana/grafana:11.3.0}
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/quorate/dashboards/health.json
    volumes:
      - ./grafana/datasources.yaml:/etc/grafana/provisioning/datasources/quorate.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/quorate.yaml:ro
      - ../helm/quorate/monitoring/dashboards:/etc/quorate/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  home:
