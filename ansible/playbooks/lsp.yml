---
# hosts - [eth1] ingress [eth2] - [eth1] transit [eth2] - [eth2] egress [eth1] - hosts
#
# The inventory gives each node its labels; inventories/lsp.yml is an example.
- name: Build a label-switched path that carries congestion marks
  hosts: lsp
  become: true
  gather_facts: false
  roles:
    - role: ecnctl.ecnctl.node
      vars:
        ecnctl_config:
          interfaces: "{{ lsp_interfaces }}"
          mpls:
            # Set here, once: a pair on which two nodes disagree loses marks silently.
            scheme: rfc5129
            classes:
              - {unmarked: 2, marked: 3}
            push: "{{ lsp_push | default([]) }}"
            labels: "{{ lsp_labels | default([]) }}"
          metrics:
            listen: "{{ lsp_metrics | default('127.0.0.1:9600') }}"
