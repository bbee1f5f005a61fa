# Example alerts. Name this file under rule_files in prometheus.yml.
groups:
  - name: ecnctl
    rules:
      # Under another name than ecnctl, a job is known for ours only for a day after its last scrape.
      - alert: EcnExporterDown
        expr: up == 0 and on (job, instance) max_over_time(ecnctl_build_info[1d]) or up{job="ecnctl"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "ecnctl on {{ $labels.instance }} does not answer"
          description: Nothing is mended or reported while serve is down. Run systemctl status ecnctl ecnctl-serve.

      - alert: EcnNodeUnhealthy
        expr: ecnctl_healthy == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} lacks something that it should have"
          description: An interface is pending, a part is missing or the file was refused. Run ecnctl status.

      - alert: EcnNothingAttached
        expr: ecnctl_attached_interfaces == 0 unless on (job, instance) ecnctl_bgp_announced_rules > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "ecnctl on {{ $labels.instance }} is attached to no interface"
          description: Nothing is marked and no rule is enforced. Run ecnctl status.

      - alert: EcnUnexpectedCombination
        expr: increase(ecnctl_unexpected_packets_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.interface }} saw an ECN combination that no conforming path produces"
          description: A node upstream rewrites ECN bits or is configured differently. The event log names the addresses.

      - alert: EcnQueueOverloaded
        expr: rate(ecnctl_overload_seconds_total[2m]) > 0.1 or ecnctl_overloaded == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.interface }} is in overload"
          description: Senders do not slow down when marked, so ECN-capable packets are being dropped.

      - alert: EcnInterfaceNeedsRepair
        expr: ecnctl_interface_healthy == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.interface }} is not attached as configured"
          description: The interface, or a filter or device that ecnctl added, is gone. Run ecnctl status.

      - alert: EcnBgpPeerDown
        expr: ecnctl_bgp_peer_up == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "No BGP session with {{ $labels.peer }}"
          description: Its rules are not enforced. ecnctl status gives the last error.

      - alert: EcnBgpPeerNearLimit
        expr: ecnctl_bgp_rules > 0.9 * ecnctl_bgp_max_rules
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.peer }} is close to its max-rules"
          description: Passing the limit ends the session and removes all of the peer's rules.

      - alert: EcnRuleIneffective
        expr: ecnctl_rule_warnings > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Some rules do not do what they say: {{ $labels.kind }}"
          description: ecnctl rule list gives the cause for each.

      - alert: EcnBgpRulesNotInstalled
        expr: ecnctl_bgp_install_failing == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Rules from BGP cannot be put in the kernel
          description: The previous rules stay in force. ecnctl status gives the cause.

      - alert: EcnPathBroken
        expr: ecnctl_probe_ok == 0 and ecnctl_probe_answered == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The path to {{ $labels.host }} has stopped carrying ECN"
          description: ecnctl status says what happens to which codepoint, and ecnctl trace finds the hop.

      - alert: EcnPathSilent
        expr: ecnctl_probe_answered == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.host }} does not answer probes"
          description: Whether its path carries ECN is unknown. ecnctl status gives the cause.
