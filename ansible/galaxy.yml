---
namespace: ecnctl
name: ecnctl
version: 0.3.0
readme: README.md
authors:
  - The ecnctl developers
description: Installs and configures ecnctl, which signals congestion with ECN across TRILL and MPLS
repository: ""
license:
  - MIT
  - Apache-2.0
tags:
  - linux
  - networking
