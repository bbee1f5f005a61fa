---
campus_nickname: 0x0a02
campus_interfaces:
  eth1: {trill: trunk, queue: "off"}
  # The only queue, and slow enough for an emulated sender to fill.
  eth2: {trill: trunk, rate: 2mbit}
campus_routes:
  - {nickname: 0x0a01, dev: eth1, via: "02:00:00:00:01:01"}
  - {nickname: 0x0a03, dev: eth2, via: "02:00:00:00:03:01"}
