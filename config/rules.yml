groups:
  - name: linkdrift-alarms
    rules:
      # One alert for each open alarm that is not minor, with its severity, and its port's role where that is known.
      #  - `kind` is left out, or a drop that turns into an outage would notify again.
      #  - While linkdrift cannot be scraped its alerts are held, or each restart would resolve and repeat them.
      #  - An alarm that ends with no recovery is held a little, so that its last notice has the sentence that says so.
      #  - Where linkdrift pushes to Alertmanager itself, this rule stands down.
      - alert: LinkAnomaly
        expr: |
          max without (kind, instance) (linkdrift_alarm{minor=""} unless on (job, instance) linkdrift_alertmanagers > 0)
          or
          max without (alertname, alertstate) (
            ALERTS{alertname="LinkAnomaly"} and on (job) max by (job) (up) == 0
            or
            ALERTS{alertname="LinkAnomaly"} and on (job, link, metric, severity) linkdrift_alarm_info{end_reason!=""}
          )
        annotations:
          summary: >-
            {{ with printf "linkdrift_alarm_info{link=%q,metric=%q,severity=%q,minor=''}" $labels.link $labels.metric $labels.severity | query -}}
            {{ . | first | label "summary" }}{{ else }}{{ $labels.link }} is anomalous.{{ end }}
          kind: >-
            {{ with printf "linkdrift_alarm{link=%q,metric=%q,severity=%q,minor=''}" $labels.link $labels.metric $labels.severity | query -}}
            {{ . | first | label "kind" }}{{ end }}
          cause: >-
            {{ with printf "linkdrift_alarm_info{link=%q,metric=%q,severity=%q,minor=''}" $labels.link $labels.metric $labels.severity | query -}}
            {{ . | first | label "cause" }}{{ end }}
          end_reason: >-
            {{ with printf "linkdrift_alarm_info{link=%q,metric=%q,severity=%q,minor=''}" $labels.link $labels.metric $labels.severity | query -}}
            {{ . | first | label "end_reason" }}{{ end }}
          url: >-
            {{ with printf "linkdrift_alarm_info{link=%q,metric=%q,severity=%q,minor=''}" $labels.link $labels.metric $labels.severity | query -}}
            {{ . | first | label "url" }}{{ end }}
          tools: >-
            {{ with printf "linkdrift_alarm_info{link=%q,metric=%q,severity=%q,minor=''}" $labels.link $labels.metric $labels.severity | query -}}
            {{ range . | first | label "alarm" | printf "max by (name, url) (linkdrift_alarm_tool{alarm=%q})" | query | sortByLabel "name" -}}
            {{ .Labels.name }}: {{ .Labels.url }}{{ "\n" }}{{ end }}{{ end }}

      # Like LinkAnomaly, it stands down where linkdrift pushes to Alertmanager itself.
      - alert: LinkCommit
        expr: max without (instance) (linkdrift_billing_warning unless on (job, instance) linkdrift_alertmanagers > 0)
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: >-
            Billing group {{ $labels.group }} {{ if eq $labels.status "passed" }}has passed{{ else }}is going to pass{{ end }} its commit this month.

  # Each fires at 30 days and holds up to 45, so that a date which wavers notifies once. Neither minds a restart.
  - name: linkdrift-capacity
    rules:
      - alert: LinkFilling
        expr: |
          min without (bound, instance) (last_over_time(linkdrift_fill_seconds{bound="expected"}[30m])) / 86400 <= 30
          or
          min without (bound, instance) (last_over_time(linkdrift_fill_seconds{bound="expected"}[30m])) / 86400 <= 45
          and on (job, link) ALERTS{alertname="LinkFilling", alertstate="firing"}
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.link }} {{ if eq $value 0.0 }}is full at its busy hours{{ else }}is expected to fill in about {{ $value }} days{{ end }}.

      - alert: BundleLosingRedundancy
        expr: |
          min without (bound, instance) (last_over_time(linkdrift_redundancy_seconds{bound="expected"}[30m])) / 86400 <= 30
          or
          min without (bound, instance) (last_over_time(linkdrift_redundancy_seconds{bound="expected"}[30m])) / 86400 <= 45
          and on (job, bundle, direction) ALERTS{alertname="BundleLosingRedundancy", alertstate="firing"}
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.bundle }} ({{ $labels.direction }}) could not carry its busy hours without one of its members
            {{- if ne $value 0.0 }} in about {{ $value }} days{{ end }}.

  # Only what leaves the network unwatched is critical.
  - name: linkdrift-health
    rules:
      - alert: LinkdriftDown
        expr: up{job="linkdrift"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "linkdrift at {{ $labels.instance }} cannot be scraped, so no link is being watched."

      - alert: LinkdriftStorageFailing
        expr: linkdrift_storage_failing == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "linkdrift at {{ $labels.instance }} cannot write to its disk, and is refusing measurements."

      - alert: LinkdriftNotificationsStuck
        expr: linkdrift_notification_delay_seconds > 600
        labels: { severity: critical }
        annotations:
          summary: "linkdrift has not reached {{ $labels.receiver }} for ten minutes. Its alarms are waiting."

      - alert: LinkdriftLagging
        expr: linkdrift_lag_seconds > 10
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Measurements wait more than ten seconds in linkdrift at {{ $labels.instance }}."

      - alert: LinkdriftOverloaded
        expr: |
          linkdrift_queue_fill_ratio > 0.8
          or sum without (status) (rate(linkdrift_refused_requests_total{status="503"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "linkdrift at {{ $labels.instance }} has a full queue, or keeps asking senders to retry."

      - alert: LinkdriftRejectingPoints
        expr: rate(linkdrift_rejected_points_total[10m]) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "linkdrift at {{ $labels.instance }} keeps rejecting points: {{ $labels.reason }}."

      - alert: LinkdriftRefusingRequests
        expr: rate(linkdrift_refused_requests_total{status=~"400|401|403|413|415"}[10m]) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "linkdrift at {{ $labels.instance }} keeps answering {{ $labels.status }}. A sender may be losing data."

      - alert: LinkdriftCheckpointOld
        expr: linkdrift_checkpoint_age_seconds > 3 * 3600 or linkdrift_checkpoint_failing == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "linkdrift at {{ $labels.instance }} is not making checkpoints. A restart would be slow."

      - alert: LinkdriftDataDamaged
        expr: linkdrift_damaged_files > 0 or linkdrift_quarantined_commands > 0
        labels: { severity: warning }
        annotations:
          summary: "linkdrift at {{ $labels.instance }} has set damaged data aside. Its log says which."

      - alert: LinkdriftDiskFilling
        expr: predict_linear(linkdrift_disk_free_bytes[6h], 3 * 86400) < 0
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: "The disk of linkdrift at {{ $labels.instance }} will be full within three days."

      - alert: LinkdriftReloadFailed
        expr: linkdrift_reload_failed == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "linkdrift at {{ $labels.instance }} refused its new settings, and would not start with them."
