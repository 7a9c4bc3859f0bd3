# Critical alarms page; warnings wait for the morning. Nothing is sent until you fill in the two receivers.
route:
  receiver: inbox
  # linkdrift has already merged what belongs together, so each alarm is one notification.
  group_by: [alertname, link, metric, minor]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 24h
  routes:
    # Alerts carry their port's role. This would keep desks from the pager:
    # - matchers: ['role=~"desk|unused"']
    #   receiver: inbox
    - matchers: ['severity="critical"']
      receiver: pager
    # Links take weeks to upgrade, so those that are filling come as one list, and seldom.
    - matchers: ['alertname=~"LinkFilling|BundleLosingRedundancy"']
      group_by: [alertname]
      group_interval: 6h
      repeat_interval: 4d

inhibit_rules:
  # When an alarm rises to critical, its warning must neither repeat nor announce that it is resolved.
  - source_matchers: ['alertname="LinkAnomaly"', 'severity="critical"']
    target_matchers: ['alertname="LinkAnomaly"', 'severity="warning"']
    equal: [link, metric]
  # Likewise when a minor alarm, which comes only if linkdrift is set to push them, stops being minor.
  - source_matchers: ['alertname="LinkAnomaly"', 'minor=""']
    target_matchers: ['alertname="LinkAnomaly"', 'minor="true"']
    equal: [alarm]

receivers:
  - name: pager
    # pagerduty_configs:
    #   - routing_key: YOUR-KEY
    #     description: "{{ .CommonAnnotations.summary }}"
  - name: inbox
    # webhook_configs:
    #   - url: https://chat.example.net/hooks/network
