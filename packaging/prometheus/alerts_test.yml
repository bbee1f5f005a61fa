# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: ecnctl_unexpected_packets_total{interface="eth0", table="trill_egress"}
        values: 0x9 1x20
      - series: ecnctl_overload_seconds_total{interface="eth0"}
        values: 0x9 30+30x20
    promql_expr_test:
      - expr: ALERTS
        eval_time: 9m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 17m
        exp_samples:
          - { labels: '{alertname="EcnUnexpectedCombination"}', value: 1 }
          - { labels: '{alertname="EcnQueueOverloaded"}', value: 1 }
      - expr: count by (alertname) (ALERTS)
        eval_time: 25m
        exp_samples:
          - { labels: '{alertname="EcnQueueOverloaded"}', value: 1 }
