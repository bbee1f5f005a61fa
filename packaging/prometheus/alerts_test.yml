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

  - interval: 1m
    input_series:
      - { series: 'ecnctl_probe_ok{host="broken"}', values: 1x9 0x20 }
      - { series: 'ecnctl_probe_answered{host="broken"}', values: 1x30 }
      - { series: 'ecnctl_probe_ok{host="down"}', values: 1x9 0x20 }
      - { series: 'ecnctl_probe_answered{host="down"}', values: 1x9 0x20 }
      - { series: 'ecnctl_probe_ok{host="blip"}', values: 1x9 0 1x19 }
      - { series: 'ecnctl_probe_answered{host="blip"}', values: 1x30 }
    promql_expr_test:
      - expr: count by (alertname, host) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - { labels: '{alertname="EcnPathBroken", host="broken"}', value: 1 }
      - expr: count by (alertname, host) (ALERTS{alertstate="firing"})
        eval_time: 26m
        exp_samples:
          - { labels: '{alertname="EcnPathBroken", host="broken"}', value: 1 }
          - { labels: '{alertname="EcnPathSilent", host="down"}', value: 1 }
