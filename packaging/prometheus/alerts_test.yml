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

  - interval: 1m
    input_series:
      - { series: 'up{job="nodes", instance="died"}', values: 1x9 0x20 }
      - { series: 'ecnctl_build_info{job="nodes", instance="died", version="1"}', values: 1x9 stale }
      - { series: 'up{job="ecnctl", instance="never-started"}', values: 0x30 }
      - { series: 'up{job="database", instance="not-ours"}', values: 0x30 }
      - { series: 'up{job="ecnctl", instance="restarted"}', values: 1x18 0 1x10 }
      - { series: 'ecnctl_healthy{job="ecnctl", instance="pending"}', values: 1x9 0x20 }
      - { series: 'ecnctl_healthy{job="ecnctl", instance="mended"}', values: 1x17 0x1 1x10 }
      - { series: 'ecnctl_attached_interfaces{job="ecnctl", instance="bare"}', values: 0x30 }
      - { series: 'ecnctl_attached_interfaces{job="ecnctl", instance="controller"}', values: 0x30 }
      - { series: 'ecnctl_bgp_announced_rules{job="ecnctl", instance="controller", peer="a"}', values: 3x30 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 19m
        exp_samples:
          - { labels: '{alertname="EcnExporterDown", instance="died"}', value: 1 }
          - { labels: '{alertname="EcnExporterDown", instance="never-started"}', value: 1 }
          - { labels: '{alertname="EcnNodeUnhealthy", instance="pending"}', value: 1 }
          - { labels: '{alertname="EcnNothingAttached", instance="bare"}', value: 1 }
