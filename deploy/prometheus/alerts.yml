# Each alert's remedy is in docs/operating/monitoring.md.
# Consequences fold under their cause as in the console, by the labels of zonempc_alarm_state.
groups:
  - name: zonempc
    rules:
      - alert: ZonempcDown
        expr: up{job="zonempc"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} cannot be scraped" }

      - alert: ZonempcNotCycling
        expr: zonempc_cycling == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} completes no cycles" }

      # It folds only under causes that have a critical alert, so that somebody is always called.
      - alert: ZonempcShed
        expr: |
          increase(zonempc_sheds_total[10m]) > 0
            unless on (job, instance) zonempc_alarm_state{kind="shed", caused_by=~".+#(link|internal)"}
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} has shed: {{ $labels.reason }}" }

      # Also catches a restart, which comes back in advisory without a shed.
      - alert: ZonempcLeftControl
        expr: |
          zonempc_mode{mode="control"} == 0 and max_over_time(zonempc_mode{mode="control"}[1d]) == 1
            unless on (job, instance) zonempc_alarm_state{kind="shed", caused_by=~".+#(link|internal)"}
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} is no longer in control" }

      # No `for`: a bug is worth a report however briefly it shows. Its device is neither up nor down.
      - alert: ZonempcInternalError
        expr: max_over_time(zonempc_alarm{kind="internal"}[10m])
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} has an internal error in zonempc: {{ $labels.name }}" }

      - alert: ZonempcDeviceDown
        expr: zonempc_device_up == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} cannot read {{ $labels.name }}" }

      # The writes that failed during an outage stay in the window after it.
      - alert: ZonempcWritesFailing
        expr: |
          increase(zonempc_device_errors_total{operation="write"}[15m]) > 2.5
            unless on (job, instance, name) zonempc_device_up == 0
            unless on (job, instance, name) max_over_time(ALERTS{alertname="ZonempcDeviceDown", alertstate="firing"}[15m])
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} fails to write to {{ $labels.name }}" }

      - alert: ZonempcOverrunning
        expr: |
          increase(zonempc_overruns_total[15m]) > 2.5
            unless on (job, instance) max_over_time(zonempc_alarm_state{kind="overrun", caused_by=~".+#link"}[15m])
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} skips samples" }

      - alert: ZonempcSolverStruggling
        expr: |
          sum without (status) (increase(zonempc_decisions_total{status=~"fallback|held|late|busy|error"}[1h]))
            / sum without (status) (increase(zonempc_decisions_total[1h])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} often gets no plan from its first solver" }

      # No `for`: the score already rests on many samples, and holds until moves show otherwise.
      - alert: ZonempcModelWrong
        expr: zonempc_model_health > 1 and zonempc_in_service == 1
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has a wrong model of {{ $labels.name }}" }

      # No `for` either: a verdict stands until a later audit gives another.
      - alert: ZonempcChannelWrong
        expr: zonempc_channel_wrong == 1 and ignoring (input) zonempc_in_service == 1
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has a wrong model from {{ $labels.input }} to {{ $labels.name }}" }

      # A CV that rides its limit is outside for half of the time, which is no fault.
      - alert: ZonempcOutOfZone
        expr: |
          increase(zonempc_cv_in_zone_seconds_total[1h]) / increase(zonempc_cv_observed_seconds_total[1h]) < 0.2
            and ignoring (name, mode) zonempc_mode{mode="control"} == 1
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} does not keep {{ $labels.name }} in its zone" }

      - alert: ZonempcLimitGivenUp
        expr: zonempc_cv_given_up == 1 and ignoring (name, mode) zonempc_mode{mode="control"} == 1
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has given up a limit of {{ $labels.name }}" }

      - alert: ZonempcCertificateExpiring
        expr: zonempc_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} needs a new certificate for {{ $labels.name }}" }

      - alert: ZonempcAlarmStanding
        expr: |
          zonempc_alarm{kind!~"channel|internal|link|model|overrun|write"}
            unless on (job, instance, name, kind) zonempc_alarm_state{caused_by!=""}
            unless on (job, instance, name, kind) zonempc_alarm_state{state="shelved"}
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has an alarm: {{ $labels.kind }} {{ $labels.name }}" }
