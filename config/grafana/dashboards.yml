apiVersion: 1
providers:
  - name: linkdrift
    type: file
    options:
      path: /etc/grafana/dashboards
