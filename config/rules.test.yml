# promtool test rules config/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: an alarm is one alert, which a change of kind leaves alone and which clears with it
    interval: 1m
    input_series:
      - series: 'linkdrift_alarm{job="linkdrift", instance="a", link="r1/e0:in", metric="bytes", device="r1", role="transit", kind="drop", severity="warning"}'
        values: "_ 1 1 stale"
      - series: 'linkdrift_alarm{job="linkdrift", instance="a", link="r1/e0:in", metric="bytes", device="r1", role="transit", kind="shift", severity="warning"}'
        values: "_ _ _ 1 1 stale"
      - series: 'linkdrift_alarm_info{job="linkdrift", instance="a", link="r1/e0:in", metric="bytes", severity="warning", alarm="7", summary="r1/e0:in fell.", url="http://page/#/alarm/7"}'
        values: "_ 1 1 1 1 stale"
      - series: 'up{job="linkdrift", instance="a"}'
        values: "1x9"
    alert_rule_test:
      - { eval_time: 0m, alertname: LinkAnomaly, exp_alerts: [] }
      - eval_time: 1m
        alertname: LinkAnomaly
        exp_alerts:
          - exp_labels: &warning { job: linkdrift, link: "r1/e0:in", metric: bytes, device: r1, role: transit, severity: warning }
            exp_annotations: { summary: "r1/e0:in fell.", kind: drop, url: "http://page/#/alarm/7", cause: "", end_reason: "", tools: "" }
      - eval_time: 4m
        alertname: LinkAnomaly
        exp_alerts:
          - exp_labels: *warning
            exp_annotations: { summary: "r1/e0:in fell.", kind: shift, url: "http://page/#/alarm/7", cause: "", end_reason: "", tools: "" }
      - { eval_time: 5m, alertname: LinkAnomaly, exp_alerts: [] }

  - name: a critical replaces its warning, and is held for as long as linkdrift is down
    interval: 1m
    input_series:
      - series: 'linkdrift_alarm{job="linkdrift", instance="a", link="x", metric="bytes", kind="drop", severity="warning"}'
        values: "1 stale"
      - series: 'linkdrift_alarm{job="linkdrift", instance="a", link="x", metric="bytes", kind="outage", severity="critical"}'
        values: "_ 1 1 stale"
      - series: 'up{job="linkdrift", instance="a"}'
        values: "1 1 1 0x10 1"
    alert_rule_test:
      - eval_time: 1m
        alertname: LinkAnomaly
        exp_alerts:
          - exp_labels: &critical { job: linkdrift, link: x, metric: bytes, severity: critical }
            exp_annotations: { summary: "x is anomalous.", kind: outage, url: "", cause: "", end_reason: "", tools: "" }
      - eval_time: 13m
        alertname: LinkAnomaly
        exp_alerts:
          - exp_labels: *critical
            exp_annotations: { summary: "x is anomalous.", kind: "", url: "", cause: "", end_reason: "", tools: "" }
      - { eval_time: 14m, alertname: LinkAnomaly, exp_alerts: [] }
      - { eval_time: 7m, alertname: LinkdriftDown, exp_alerts: [] }
      - eval_time: 8m
        alertname: LinkdriftDown
        exp_alerts:
          - exp_labels: { job: linkdrift, instance: a, severity: critical }
            exp_annotations: { summary: "linkdrift at a cannot be scraped, so no link is being watched." }

  - name: a minor alarm is skipped until it is promoted, and never lends its sentence to another on its link
    interval: 1m
    input_series:
      - series: 'linkdrift_alarm{job="linkdrift", link="x", metric="bytes", kind="change", severity="warning", minor="true"}'
        values: "1x9"
      - series: 'linkdrift_alarm_info{job="linkdrift", link="x", metric="bytes", severity="warning", minor="true", alarm="1", summary="Minor."}'
        values: "1x9"
      - series: 'linkdrift_alarm{job="linkdrift", link="x", metric="bytes", kind="drop", severity="warning", minor="true"}'
        values: "1 1 stale"
      - series: 'linkdrift_alarm{job="linkdrift", link="x", metric="bytes", kind="drop", severity="warning"}'
        values: "_ _ 1x7"
      - series: 'linkdrift_alarm_info{job="linkdrift", link="x", metric="bytes", severity="warning", alarm="2", summary="Fell.", url="u"}'
        values: "_ _ 1 stale"
      - series: 'linkdrift_alarm_info{job="linkdrift", link="x", metric="bytes", severity="warning", alarm="2", summary="Held.", url="u", cause="ceiling"}'
        values: "_ _ _ 1x6"
      - series: 'linkdrift_alarm_tool{job="linkdrift", alarm="2", name="Grafana", url="http://g/?a=1&b=2"}'
        values: "_ _ _ 1x6"
      - series: 'linkdrift_alarm_tool{job="linkdrift", alarm="2", name="Flows", url="http://f/"}'
        values: "_ _ _ 1x6"
      - series: 'linkdrift_alarm_tool{job="linkdrift", alarm="3", name="Flows", url="http://f/other"}'
        values: "1x9"
    alert_rule_test:
      - { eval_time: 1m, alertname: LinkAnomaly, exp_alerts: [] }
      - eval_time: 2m
        alertname: LinkAnomaly
        exp_alerts:
          - exp_labels: &promoted { job: linkdrift, link: x, metric: bytes, severity: warning }
            exp_annotations: { summary: Fell., kind: drop, url: u, cause: "", end_reason: "", tools: "" }
      - eval_time: 4m
        alertname: LinkAnomaly
        exp_alerts:
          - exp_labels: *promoted
            exp_annotations:
              { summary: Held., kind: drop, url: u, cause: ceiling, end_reason: "", tools: "Flows: http://f/\nGrafana: http://g/?a=1&b=2\n" }

  - name: an alarm that is merged ends with the sentence that says so, and that sentence alone raises nothing
    interval: 1m
    input_series:
      - series: 'linkdrift_alarm{job="linkdrift", link="x", metric="bytes", kind="down", severity="critical"}'
        values: "1 1 stale"
      - series: 'linkdrift_alarm_info{job="linkdrift", link="x", metric="bytes", severity="critical", alarm="1", summary="Part of another.", url="u", end_reason="merged"}'
        values: "_ _ 1 1 stale"
      - series: 'linkdrift_alarm_info{job="linkdrift", link="y", metric="bytes", severity="critical", alarm="2", summary="Part of another.", url="u", end_reason="merged"}'
        values: "_ _ 1 1 stale"
    alert_rule_test:
      - eval_time: 3m
        alertname: LinkAnomaly
        exp_alerts:
          - exp_labels: *critical
            exp_annotations: { summary: Part of another., kind: "", url: u, cause: "", end_reason: merged, tools: "" }
      - { eval_time: 4m, alertname: LinkAnomaly, exp_alerts: [] }

  - name: the rule stands down where linkdrift pushes to Alertmanager itself
    interval: 1m
    input_series:
      - series: 'linkdrift_alarm{job="linkdrift", instance="a", link="x", metric="bytes", kind="drop", severity="critical"}'
        values: "1x5"
      - series: 'linkdrift_alertmanagers{job="linkdrift", instance="a"}'
        values: "1x5"
    alert_rule_test:
      - { eval_time: 3m, alertname: LinkAnomaly, exp_alerts: [] }

  - name: each fault of the service raises its alert on the sick instance, and nothing on the healthy one
    interval: 1m
    input_series:
      - { series: 'linkdrift_storage_failing{instance="sick"}', values: "1x480" }
      - { series: 'linkdrift_storage_failing{instance="well"}', values: "0x480" }
      - { series: 'linkdrift_notification_delay_seconds{instance="sick", receiver="webhook-1"}', values: "0+60x480" }
      - { series: 'linkdrift_notification_delay_seconds{instance="well", receiver="webhook-1"}', values: "0x480" }
      - { series: 'linkdrift_lag_seconds{instance="sick"}', values: "30x480" }
      - { series: 'linkdrift_lag_seconds{instance="well"}', values: "1x480" }
      - { series: 'linkdrift_queue_fill_ratio{instance="sick"}', values: "0.9x480" }
      - { series: 'linkdrift_queue_fill_ratio{instance="well"}', values: "0.1x480" }
      - { series: 'linkdrift_refused_requests_total{instance="sick", status="503"}', values: "0+1x480" }
      - { series: 'linkdrift_refused_requests_total{instance="well", status="503"}', values: "3x480" }
      - { series: 'linkdrift_refused_requests_total{instance="sick", status="401"}', values: "0+1x480" }
      - { series: 'linkdrift_refused_requests_total{instance="well", status="401"}', values: "3x480" }
      - { series: 'linkdrift_rejected_points_total{instance="sick", reason="late_clock"}', values: "0+1x480" }
      - { series: 'linkdrift_rejected_points_total{instance="well", reason="late_clock"}', values: "3x480" }
      - { series: 'linkdrift_checkpoint_age_seconds{instance="sick"}', values: "0+60x480" }
      - { series: 'linkdrift_checkpoint_age_seconds{instance="well"}', values: "3000x480" }
      - { series: 'linkdrift_damaged_files{instance="sick"}', values: "1x480" }
      - { series: 'linkdrift_damaged_files{instance="well"}', values: "0x480" }
      - { series: 'linkdrift_disk_free_bytes{instance="sick"}', values: "2000-1x480" }
      - { series: 'linkdrift_disk_free_bytes{instance="well"}', values: "9000-1x480" }
      - { series: 'linkdrift_reload_failed{instance="sick"}', values: "1x480" }
      - { series: 'linkdrift_reload_failed{instance="well"}', values: "0x480" }
    promql_expr_test:
      - expr: count by (alertname, instance, severity) (ALERTS{alertstate="firing"})
        eval_time: 7h
        exp_samples:
          - { labels: '{alertname="LinkdriftStorageFailing", instance="sick", severity="critical"}', value: 1 }
          - { labels: '{alertname="LinkdriftNotificationsStuck", instance="sick", severity="critical"}', value: 1 }
          - { labels: '{alertname="LinkdriftLagging", instance="sick", severity="warning"}', value: 1 }
          - { labels: '{alertname="LinkdriftOverloaded", instance="sick", severity="warning"}', value: 1 }
          - { labels: '{alertname="LinkdriftRejectingPoints", instance="sick", severity="warning"}', value: 1 }
          - { labels: '{alertname="LinkdriftRefusingRequests", instance="sick", severity="warning"}', value: 1 }
          - { labels: '{alertname="LinkdriftCheckpointOld", instance="sick", severity="warning"}', value: 1 }
          - { labels: '{alertname="LinkdriftDataDamaged", instance="sick", severity="warning"}', value: 1 }
          - { labels: '{alertname="LinkdriftDiskFilling", instance="sick", severity="warning"}', value: 1 }
          - { labels: '{alertname="LinkdriftReloadFailed", instance="sick", severity="warning"}', value: 1 }

  - name: a link that fills within 30 days warns once, through a wavering date and a restart, until it is relieved
    interval: 1m
    input_series:
      - series: 'linkdrift_fill_seconds{job="linkdrift", instance="a", link="r1/e0:in", bound="expected"}'
        values: "2678400x9 2419200x69 3456000x9 stale _x9 3456000x29 3974400x9" # days: 31, 28, 40, 46
      - series: 'linkdrift_fill_seconds{job="linkdrift", instance="a", link="far", bound="expected"}'
        values: "3456000x140" # days: 40
      - series: 'linkdrift_fill_seconds{job="linkdrift", instance="a", link="far", bound="earliest"}'
        values: "432000x140" # days: 5
      - series: 'linkdrift_fill_seconds{job="linkdrift", instance="a", link="full", bound="expected"}'
        values: "0x65 stale" # days: 0
    alert_rule_test:
      - { eval_time: 55m, alertname: LinkFilling, exp_alerts: [] }
      - eval_time: 75m
        alertname: LinkFilling
        exp_alerts:
          - exp_labels: &filling { job: linkdrift, link: "r1/e0:in", severity: warning }
            exp_annotations: { summary: "r1/e0:in is expected to fill in about 28 days." }
          - exp_labels: { job: linkdrift, link: full, severity: warning }
            exp_annotations: { summary: "full is full at its busy hours." }
      - eval_time: 120m
        alertname: LinkFilling
        exp_alerts:
          - exp_labels: *filling
            exp_annotations: { summary: "r1/e0:in is expected to fill in about 40 days." }
      - { eval_time: 135m, alertname: LinkFilling, exp_alerts: [] }

  - name: a bundle warns when it cannot lose a member, or soon will not
    interval: 1m
    input_series:
      - series: 'linkdrift_redundancy_seconds{job="linkdrift", instance="a", bundle="r1/ae0", direction="in", bound="expected"}'
        values: "0x70" # days: 0
      - series: 'linkdrift_redundancy_seconds{job="linkdrift", instance="a", bundle="r1/ae0", direction="out", bound="expected"}'
        values: "1036800x64 3801600x5" # days: 12, 44
      - series: 'linkdrift_redundancy_seconds{job="linkdrift", instance="a", bundle="r1/ae1", direction="in", bound="expected"}'
        values: "3801600x70" # days: 44
    alert_rule_test:
      - eval_time: 70m
        alertname: BundleLosingRedundancy
        exp_alerts:
          - exp_labels: { job: linkdrift, bundle: r1/ae0, direction: in, severity: warning }
            exp_annotations: { summary: "r1/ae0 (in) could not carry its busy hours without one of its members." }
          - exp_labels: { job: linkdrift, bundle: r1/ae0, direction: out, severity: warning }
            exp_annotations: { summary: "r1/ae0 (out) could not carry its busy hours without one of its members in about 44 days." }

  - name: a commit that is going to be passed warns, unless linkdrift pushes that itself
    interval: 1m
    input_series:
      - series: 'linkdrift_billing_warning{job="linkdrift", instance="a", group="Transit A", status="will_pass"}'
        values: "1x70"
      - series: 'linkdrift_billing_warning{job="linkdrift", instance="pushes", group="Transit B", status="passed"}'
        values: "1x70"
      - series: 'linkdrift_alertmanagers{job="linkdrift", instance="pushes"}'
        values: "1x70"
    alert_rule_test:
      - eval_time: 65m
        alertname: LinkCommit
        exp_alerts:
          - exp_labels: { job: linkdrift, group: Transit A, status: will_pass, severity: warning }
            exp_annotations: { summary: "Billing group Transit A is going to pass its commit this month." }
