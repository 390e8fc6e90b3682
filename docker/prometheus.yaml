global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: quorate
    static_configs:
      - targets: ["coordinator:9400", "relayer-0:9400", "relayer-1:9400"]
      - targets: ["quorum-0:9400", "quorum-1:9400", "quorum-2:9400", "quorum-3:9400"]
      - targets: ["party-0:9400", "party-1:9400", "party-2:9400", "party-3:9400"]
