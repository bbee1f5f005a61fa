---
campus_nickname: 0x0a03
campus_interfaces:
  access: {trill: access, queue: "off"}
  eth1: {trill: trunk, queue: "off"}
campus_routes:
  - {nickname: 0x0a02, dev: eth1, via: "02:00:00:00:02:02"}
  - {nickname: 0x0a01, dev: eth1, via: "02:00:00:00:02:02"}
