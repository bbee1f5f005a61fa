---
# Trunks need a larger MTU than access ports. Where one is too small, ecnctl names the value needed.
campus:
  vars:
    campus_tree_root: 0x0a02
  hosts:
    edge1:
      campus_nickname: 0x0a01
      campus_interfaces:
        eth1: {trill: access}
        eth2: {trill: trunk}
      campus_routes:
        - {nickname: 0x0a02, dev: eth2, via: "02:00:00:00:02:01"}
        - {nickname: 0x0a03, dev: eth2, via: "02:00:00:00:02:01"}
    transit:
      campus_nickname: 0x0a02
      campus_interfaces:
        eth1: {trill: trunk}
        eth2: {trill: trunk, rate: 100mbit}
      campus_routes:
        - {nickname: 0x0a01, dev: eth1, via: "02:00:00:00:01:02"}
        - {nickname: 0x0a03, dev: eth2, via: "02:00:00:00:03:02"}
    edge2:
      campus_nickname: 0x0a03
      campus_interfaces:
        eth1: {trill: access}
        eth2: {trill: trunk}
      campus_routes:
        - {nickname: 0x0a01, dev: eth2, via: "02:00:00:00:02:02"}
        - {nickname: 0x0a02, dev: eth2, via: "02:00:00:00:02:02"}
