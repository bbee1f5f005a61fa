---
# hosts - [eth1] edge1 [eth2] - [eth1] transit [eth2] - [eth2] edge2 [eth1] - hosts
#
# The inventory gives each node a nickname and a next hop for each other node;
# inventories/trill_campus.yml is an example.
- name: Build a TRILL campus that marks instead of dropping
  hosts: campus
  become: true
  gather_facts: false
  roles:
    - role: ecnctl.ecnctl.node
      vars:
        ecnctl_config:
          interfaces: "{{ campus_interfaces }}"
          trill:
            nickname: "{{ campus_nickname }}"
            routes: "{{ campus_routes }}"
            tree:
              root: "{{ campus_tree_root }}"
              devs: "{{ campus_routes | map(attribute='dev') | unique | list }}"
          metrics:
            listen: "{{ campus_metrics | default('127.0.0.1:9600') }}"
