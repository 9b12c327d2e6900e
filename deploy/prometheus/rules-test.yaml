# promtool test rules deploy/prometheus/rules-test.yaml
rule_files: [rules.yaml]
tests:
  - name: all is well for ten minutes, and then everything fails
    interval: 1m
    input_series:
      - {series: 'up{job="warnsys"}', values: 1x10 0x50}
      - {series: warnsys_model_overdue_seconds, values: 0x10 60+60x50}
      - {series: 'warnsys_fault{fault="storage"}', values: 0x10 1x50}
      - {series: 'warnsys_fault{fault="gauge_silent"}', values: 1x60}
      - {series: 'warnsys_broker_connected{broker="a"}', values: 1 0 1x8 0x50}
      - {series: 'warnsys_channel_dead{channel="a"}', values: 0x10 1x50}
      - {series: 'warnsys_outbox_waiting{channel="a"}', values: 0 0 0 3 0x6 2x50}
      - {series: warnsys_healthy, values: 1x10 0x50}
      - {series: 'warnsys_gauge_silent{gauge="a"}', values: 0x10 1x50}
      - {series: 'warnsys_readings_total{outcome="stored"}', values: 0+9x60}
      - {series: 'warnsys_readings_total{outcome="future"}', values: 0x10 1+1x50}
      - {series: 'process_start_time_seconds{job="warnsys"}', values: 0x10 60+60x50}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[10m])
        eval_time: 10m
        exp_samples: []
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples: [{value: 9}]
  - name: nobody scrapes it
    promql_expr_test:
      - expr: count(ALERTS{alertname="WarnsysDown", alertstate="firing"})
        eval_time: 5m
        exp_samples: [{value: 1}]
