# The Prometheus of docker-compose.yml. To use your own, copy the scrape job and the rule file into its configuration.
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
      # Empty as shipped, which suits a linkdrift without tokens. The compose file supplies LINKDRIFT_READ_TOKEN here.
      credentials_file: read-token
    static_configs:
      - targets: ["linkdrift:8000"]
