# Put the four secrets below in the environment, or in a .env file beside this one; see docs/deploy.md.
name: linkdrift

services:
  linkdrift: &linkdrift
    build: .
    command: [serve, --config, /etc/linkdrift/linkdrift.toml]
    environment:
      LINKDRIFT_AUTH__WRITE_TOKENS: ${LINKDRIFT_WRITE_TOKEN:?set it to a long random secret for the collectors}
      LINKDRIFT_AUTH__READ_TOKENS: ${LINKDRIFT_READ_TOKEN:?set it to a long random secret for Prometheus and the page}
      LINKDRIFT_AUTH__ADMIN_TOKENS: ${LINKDRIFT_ADMIN_TOKEN:?set it to a long random secret for operators}
      LINKDRIFT_SERVER__PUBLIC_URL: ${LINKDRIFT_PUBLIC_URL:-http://localhost:8000}
      LINKDRIFT_CLUSTER__NATS: ${LINKDRIFT_NATS:-}
    ports: ["${LINKDRIFT_BIND:-127.0.0.1}:8000:8000"]
    volumes:
      # The folder, not the file: an editor replaces a file, and a reload would go on reading the old one.
      - ./config:/etc/linkdrift:ro
      - linkdrift:/data
    networks: [default, brokers]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 1m
    restart: unless-stopped

  # The profile `cluster` adds a second node and three brokers; see docs/cluster.md.
  linkdrift-2:
    <<: *linkdrift
    profiles: [cluster]
    command: [serve, --config, /etc/linkdrift/linkdrift.toml, --nats, "${LINKDRIFT_NATS:-set LINKDRIFT_NATS}"]
    ports: ["${LINKDRIFT_BIND:-127.0.0.1}:8001:8000"]
    volumes:
      - ./config:/etc/linkdrift:ro
      - linkdrift-2:/data

  # The brokers ask for no password, so only the nodes can reach them.
  nats-1: &broker
    image: nats:2.15.1
    profiles: [cluster]
    command: [--config, /etc/nats/nats.conf, --name, nats-1]
    volumes: ["./config/nats.conf:/etc/nats/nats.conf:ro", "nats-1:/data"]
    networks: [brokers]
    restart: unless-stopped

  nats-2:
    <<: *broker
    command: [--config, /etc/nats/nats.conf, --name, nats-2]
    volumes: ["./config/nats.conf:/etc/nats/nats.conf:ro", "nats-2:/data"]

  nats-3:
    <<: *broker
    command: [--config, /etc/nats/nats.conf, --name, nats-3]
    volumes: ["./config/nats.conf:/etc/nats/nats.conf:ro", "nats-3:/data"]

  # The three below have no tokens of their own, or only a password, so they listen on loopback alone.
  prometheus:
    image: prom/prometheus:v3.5.3
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./config/${PROMETHEUS_CONFIG:-prometheus.yml}:/etc/prometheus/prometheus.yml:ro
      - ./config/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus
    secrets:
      - source: read-token
        target: /etc/prometheus/read-token
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.33.1
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./config/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it to the password of Grafana's admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/linkdrift.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./config/grafana/datasources.yml:/etc/grafana/provisioning/datasources/linkdrift.yml:ro
      - ./config/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/linkdrift.yml:ro
      - ./config/grafana/linkdrift.json:/etc/grafana/dashboards/linkdrift.json:ro
      - grafana:/var/lib/grafana
    restart: unless-stopped

secrets:
  read-token:
    environment: LINKDRIFT_READ_TOKEN

networks:
  brokers:
    internal: true

volumes:
  linkdrift:
  linkdrift-2:
  nats-1:
  nats-2:
  nats-3:
  prometheus:
  alertmanager:
  grafana:
