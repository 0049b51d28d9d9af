# promtool test rules alerts.test.yml. Samples are a minute apart. Each alert must fire for unit `a` alone.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="a", job="zonempc"}', values: 1 0x9 }
      - { series: 'up{instance="blip", job="zonempc"}', values: 1 1 1 0 1x9 }
      - { series: 'up{instance="other", job="node"}', values: 0x9 }
    alert_rule_test:
      - { alertname: ZonempcDown, eval_time: 1m, exp_alerts: [] }
      - alertname: ZonempcDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, job: zonempc, severity: critical }
            exp_annotations: { summary: "a cannot be scraped" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_cycling{instance="a"}', values: 1 0x9 }
      - { series: 'zonempc_cycling{instance="starting"}', values: _ _ _ 0 1x9 }
    alert_rule_test:
      - { alertname: ZonempcNotCycling, eval_time: 1m, exp_alerts: [] }
      - alertname: ZonempcNotCycling
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations: { summary: "a completes no cycles" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_sheds_total{instance="a", reason="permit"}', values: 0 0 1x20 }
      - { series: 'zonempc_sheds_total{instance="restarted", reason="cv"}', values: 4 4 0x20 }
    alert_rule_test:
      - { alertname: ZonempcShed, eval_time: 1m, exp_alerts: [] }
      - { alertname: ZonempcShed, eval_time: 15m, exp_alerts: [] }
      - alertname: ZonempcShed
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, reason: permit, severity: critical }
            exp_annotations: { summary: "a has shed: permit" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_mode{instance="a", mode="control"}', values: 1 stale _ 0x30 }
      - { series: 'zonempc_mode{instance="never", mode="control"}', values: 0x30 }
      - { series: 'zonempc_mode{instance="resumed", mode="control"}', values: 1 0x5 1x30 }
    alert_rule_test:
      - { alertname: ZonempcLeftControl, eval_time: 10m, exp_alerts: [] }
      - alertname: ZonempcLeftControl
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: a, mode: control, severity: warning }
            exp_annotations: { summary: "a is no longer in control" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_device_up{instance="a", name="plc"}', values: 1 0x9 }
      - { series: 'zonempc_device_up{instance="a", name="dcs"}', values: 1 1 1 0 1x9 }
      - { series: 'zonempc_device_up{instance="bug", name="plc"}', values: 1 NaN NaN NaN NaN }
    alert_rule_test:
      - { alertname: ZonempcDeviceDown, eval_time: 1m, exp_alerts: [] }
      - alertname: ZonempcDeviceDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, name: plc, severity: critical }
            exp_annotations: { summary: "a cannot read plc" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_alarm{instance="a", name="plc", kind="internal"}', values: _ _ 1 stale }
      - { series: 'zonempc_alarm{instance="down", name="plc", kind="link"}', values: 1x20 }
    alert_rule_test:
      - { alertname: ZonempcInternalError, eval_time: 1m, exp_alerts: [] }
      - { alertname: ZonempcInternalError, eval_time: 15m, exp_alerts: [] }
      - alertname: ZonempcInternalError
        eval_time: 5m
        exp_alerts:
          - exp_labels: { instance: a, name: plc, kind: internal, severity: critical }
            exp_annotations: { summary: "a has an internal error in zonempc: plc" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_device_errors_total{instance="a", name="plc", operation="write"}', values: 0x15 1 2 3x30 }
      - { series: 'zonempc_device_errors_total{instance="a", name="plc", operation="read"}', values: 0+5x40 }
    alert_rule_test:
      - { alertname: ZonempcWritesFailing, eval_time: 17m, exp_alerts: [] }
      - { alertname: ZonempcWritesFailing, eval_time: 40m, exp_alerts: [] }
      - alertname: ZonempcWritesFailing
        eval_time: 18m
        exp_alerts:
          - exp_labels: { instance: a, name: plc, operation: write, severity: warning }
            exp_annotations: { summary: "a fails to write to plc" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_overruns_total{instance="a"}', values: 0x15 1 2 3x30 }
    alert_rule_test:
      - { alertname: ZonempcOverrunning, eval_time: 17m, exp_alerts: [] }
      - { alertname: ZonempcOverrunning, eval_time: 40m, exp_alerts: [] }
      - alertname: ZonempcOverrunning
        eval_time: 18m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations: { summary: "a skips samples" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_decisions_total{instance="a", status="ok"}', values: 0+90x20 }
      - { series: 'zonempc_decisions_total{instance="a", status="fallback"}', values: 0+10x20 }
      - { series: 'zonempc_decisions_total{instance="seldom", status="ok"}', values: 0+99x20 }
      - { series: 'zonempc_decisions_total{instance="seldom", status="late"}', values: 0+1x20 }
      - { series: 'zonempc_decisions_total{instance="off", status="idle"}', values: 0+99x20 }
      - { series: 'zonempc_decisions_total{instance="off", status="held"}', values: 0x20 }
    alert_rule_test:
      - { alertname: ZonempcSolverStruggling, eval_time: 5m, exp_alerts: [] }
      - alertname: ZonempcSolverStruggling
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations: { summary: "a often gets no plan from its first solver" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_model_health{instance="a", name="top"}', values: 0 2.5 }
      - { series: 'zonempc_in_service{instance="a", name="top"}', values: 1 1 }
      - { series: 'zonempc_model_health{instance="a", name="borderline"}', values: 1 1 }
      - { series: 'zonempc_in_service{instance="a", name="borderline"}', values: 1 1 }
      - { series: 'zonempc_model_health{instance="a", name="unknown"}', values: NaN NaN }
      - { series: 'zonempc_in_service{instance="a", name="unknown"}', values: 1 1 }
      - { series: 'zonempc_model_health{instance="a", name="out"}', values: 3 3 }
      - { series: 'zonempc_in_service{instance="a", name="out"}', values: 0 0 }
    alert_rule_test:
      - { alertname: ZonempcModelWrong, eval_time: 0m, exp_alerts: [] }
      - alertname: ZonempcModelWrong
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, name: top, severity: warning }
            exp_annotations: { summary: "a has a wrong model of top" }

  # The alarm of a wrong channel makes no second alert.
  - interval: 1m
    input_series:
      - { series: 'zonempc_channel_wrong{instance="a", name="top", input="steam"}', values: 0 1x20 }
      - { series: 'zonempc_channel_wrong{instance="a", name="top", input="reflux"}', values: 0x21 }
      - { series: 'zonempc_in_service{instance="a", name="top"}', values: 1x21 }
      - { series: 'zonempc_channel_wrong{instance="a", name="out", input="steam"}', values: 1x21 }
      - { series: 'zonempc_in_service{instance="a", name="out"}', values: 0x21 }
      - { series: 'zonempc_alarm{instance="a", name="top", kind="channel"}', values: _ 1x20 }
    alert_rule_test:
      - { alertname: ZonempcChannelWrong, eval_time: 0m, exp_alerts: [] }
      - alertname: ZonempcChannelWrong
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, name: top, input: steam, severity: warning }
            exp_annotations: { summary: "a has a wrong model from steam to top" }
      - { alertname: ZonempcAlarmStanding, eval_time: 15m, exp_alerts: [] }

  - interval: 1m
    input_series:
      - { series: 'zonempc_cv_in_zone_seconds_total{instance="a", name="top"}', values: 0+6x40 }
      - { series: 'zonempc_cv_observed_seconds_total{instance="a", name="top"}', values: 0+60x40 }
      - { series: 'zonempc_cv_in_zone_seconds_total{instance="a", name="riding"}', values: 0+30x40 }
      - { series: 'zonempc_cv_observed_seconds_total{instance="a", name="riding"}', values: 0+60x40 }
      - { series: 'zonempc_cv_in_zone_seconds_total{instance="advisory", name="top"}', values: 0+0x40 }
      - { series: 'zonempc_cv_observed_seconds_total{instance="advisory", name="top"}', values: 0+60x40 }
      - { series: 'zonempc_mode{instance="a", mode="control"}', values: 1x40 }
      - { series: 'zonempc_mode{instance="advisory", mode="control"}', values: 0x40 }
    alert_rule_test:
      - { alertname: ZonempcOutOfZone, eval_time: 25m, exp_alerts: [] }
      - alertname: ZonempcOutOfZone
        eval_time: 35m
        exp_alerts:
          - exp_labels: { instance: a, name: top, severity: warning }
            exp_annotations: { summary: "a does not keep top in its zone" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_cv_given_up{instance="a", name="top"}', values: 1x40 }
      - { series: 'zonempc_cv_given_up{instance="a", name="briefly"}', values: 1x20 0x20 }
      - { series: 'zonempc_cv_given_up{instance="advisory", name="top"}', values: 1x40 }
      - { series: 'zonempc_mode{instance="a", mode="control"}', values: 1x40 }
      - { series: 'zonempc_mode{instance="advisory", mode="control"}', values: 0x40 }
    alert_rule_test:
      - { alertname: ZonempcLimitGivenUp, eval_time: 25m, exp_alerts: [] }
      - alertname: ZonempcLimitGivenUp
        eval_time: 35m
        exp_alerts:
          - exp_labels: { instance: a, name: top, severity: warning }
            exp_annotations: { summary: "a has given up a limit of top" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_certificate_expiry_timestamp_seconds{instance="a", name="dcs"}', values: 2592090x5 }
    alert_rule_test:
      - { alertname: ZonempcCertificateExpiring, eval_time: 1m, exp_alerts: [] }
      - alertname: ZonempcCertificateExpiring
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: a, name: dcs, severity: warning }
            exp_annotations: { summary: "a needs a new certificate for dcs" }

  - interval: 1m
    input_series:
      - { series: 'zonempc_alarm{instance="a", name="top", kind="signal"}', values: 1x20 }
      - { series: 'zonempc_alarm{instance="a", name="plc", kind="link"}', values: 1x20 }
      - { series: 'zonempc_alarm{instance="a", name="plc", kind="internal"}', values: 1x20 }
      - { series: 'zonempc_alarm{instance="a", kind="web"}', values: 1x8 stale }
    alert_rule_test:
      - { alertname: ZonempcAlarmStanding, eval_time: 5m, exp_alerts: [] }
      - alertname: ZonempcAlarmStanding
        eval_time: 12m
        exp_alerts:
          - exp_labels: { instance: a, name: top, kind: signal, severity: warning }
            exp_annotations: { summary: "a has an alarm: signal top" }

  # A dead PLC is one alert. When it is back after 20 min, all that is left to say is that control is off.
  - interval: 1m
    input_series:
      - { series: 'zonempc_device_up{instance="a", name="plc"}', values: 1 0x19 1x20 }
      - { series: 'zonempc_mode{instance="a", mode="control"}', values: 1 0x40 }
      - { series: 'zonempc_sheds_total{instance="a", reason="permit"}', values: 0 1x40 }
      - { series: 'zonempc_overruns_total{instance="a"}', values: 0+1x20 20x20 }
      - { series: 'zonempc_device_errors_total{instance="a", name="plc", operation="write"}', values: 0+5x20 100x20 }
      - { series: 'zonempc_alarm{instance="a", name="top", kind="signal"}', values: _ 1x19 stale }
      - { series: 'zonempc_alarm{instance="a", kind="permit"}', values: _ 1x19 stale }
      - { series: 'zonempc_alarm_state{instance="a", name="top", kind="signal", caused_by="plc#link"}', values: _ 1x19 stale }
      - { series: 'zonempc_alarm_state{instance="a", kind="permit", caused_by="plc#link"}', values: _ 1x19 stale }
      - { series: 'zonempc_alarm_state{instance="a", kind="shed", caused_by="plc#link"}', values: _ 1x19 stale }
      - { series: 'zonempc_alarm_state{instance="a", kind="overrun", caused_by="plc#link"}', values: _ 1x19 stale }
    promql_expr_test:
      - expr: count by (alertname) (max_over_time(ALERTS{alertstate="firing"}[30m]))
        eval_time: 30m
        exp_samples: [{ labels: '{alertname="ZonempcDeviceDown"}', value: 1 }]
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 35m
        exp_samples: [{ labels: '{alertname="ZonempcLeftControl"}', value: 1 }]

  # Shelving silences the standing alarm, and never the shed.
  - interval: 1m
    input_series:
      - { series: 'zonempc_sheds_total{instance="a", reason="cv"}', values: 0x10 1x10 }
      - { series: 'zonempc_alarm{instance="a", name="top", kind="signal"}', values: 1x20 }
      - { series: 'zonempc_alarm_state{instance="a", name="top", kind="signal", state="shelved"}', values: 1x20 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples: [{ labels: '{alertname="ZonempcShed"}', value: 1 }]
