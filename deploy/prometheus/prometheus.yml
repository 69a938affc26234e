global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: palpatine
    static_configs:
      - targets: ["palpatine:9191"]
    dns_sd_configs:
      - {names: [fleet], type: A, port: 9191}
