---
# Each end must already route the far prefix out of eth2, with the transit node as its next hop.
lsp:
  hosts:
    ingress:
      lsp_interfaces:
        eth2: {mpls-input: true}
      lsp_push:
        - {prefix: 203.0.113.0/24, dev: eth2, labels: [100]}
      lsp_labels:
        - {label: 201, pop: ip}
    transit:
      lsp_interfaces:
        eth1: {mpls-input: true}
        eth2: {mpls-input: true, rate: 100mbit}
      lsp_labels:
        - {label: 100, swap: 101, dev: eth2, via: "02:00:00:00:03:02"}
        - {label: 200, swap: 201, dev: eth1, via: "02:00:00:00:01:02"}
    egress:
      lsp_interfaces:
        eth2: {mpls-input: true}
      lsp_push:
        - {prefix: 198.51.100.0/24, dev: eth2, labels: [200]}
      lsp_labels:
        - {label: 101, pop: ip}
