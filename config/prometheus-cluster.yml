# prometheus.yml, for the compose profile `cluster`: each node exports its own series, so all are scraped.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: linkdrift
    authorization:
      credentials_file: read-token
    static_configs:
      - targets: ["linkdrift:8000", "linkdrift-2:8000"]
