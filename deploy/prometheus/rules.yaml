# They watch the service, and are no way of delivering its warnings. Scrape it as the job "warnsys".
groups:
  - name: warnsys
    rules:
      - alert: WarnsysDown
        expr: up{job="warnsys"} == 0 or absent(up{job="warnsys"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The daemon does not answer, so nobody will be warned.
      - alert: WarnsysModelBehind
        expr: warnsys_model_overdue_seconds > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The published levels have expired.
      - alert: WarnsysCannotWarn
        expr: warnsys_fault{fault=~"no_data|storage|model"} == 1
        labels: {severity: critical}
        annotations:
          summary: Levels cannot be trusted because of the fault {{ $labels.fault }}.
      - alert: WarnsysBrokerAway
        expr: warnsys_broker_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The broker {{ $labels.broker }} is out of reach.
      - alert: WarnsysAlertsUndelivered
        expr: warnsys_channel_dead == 1 or min_over_time(warnsys_outbox_waiting[5m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Alerts are not getting through on {{ $labels.channel }}.
      - alert: WarnsysUnhealthy
        expr: warnsys_healthy == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: /healthz has been failing for 15 minutes, and says why.
      - alert: WarnsysGaugeSilent
        expr: warnsys_gauge_silent == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The gauge {{ $labels.gauge }} is silent.
      - alert: WarnsysReadingsRefused
        expr: increase(warnsys_readings_total{outcome=~"malformed|future|too_late|over_rate"}[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: Readings are refused as {{ $labels.outcome }}. The log names the gauge.
      - alert: WarnsysRestarting
        expr: changes(process_start_time_seconds{job="warnsys"}[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: The daemon keeps restarting.
