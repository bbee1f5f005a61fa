#!/usr/bin/python
"""Proves that a path carries ECN."""

from __future__ import annotations

DOCUMENTATION = r"""
module: probe
short_description: Fail unless the path from a node to a host carries ECN
description:
  - Runs C(ecnctl probe) on the node, against a STAMP reflector such as C(ecnctl reflect).
  - It changes nothing, and sends its probes in check mode too.
author: The ecnctl developers
extends_documentation_fragment: ecnctl.ecnctl.command
options:
  host:
    description: The reflector's name or address.
    type: str
    required: true
  port:
    description: Its UDP port. By default 862.
    type: int
  family:
    description: The version of IP. By default the resolver chooses.
    type: str
    choices: [ipv4, ipv6]
  dscp:
    description: The DSCP of every packet. By default 0.
    type: int
  size:
    description: Bytes of UDP payload. By default 52.
    type: int
  count:
    description: Probes of each codepoint in each direction. By default 15.
    type: int
  timeout:
    description: How long to wait for replies after the last probe. By default V(600ms).
    type: str
  outer:
    description: The interface by which the probes leave encapsulated. With it, the far egress is tested too.
    type: str
"""

EXAMPLES = r"""
- name: Stop unless the other edge gets ECN and keeps marks
  ecnctl.ecnctl.probe:
    host: 192.0.2.2
    outer: eth2

- name: Only ask
  ecnctl.ecnctl.probe:
    host: 192.0.2.2
  register: path
  failed_when: false
"""

RETURN = r"""
report:
  description: The output of C(ecnctl probe --json). Where the host did not answer, it has only C(ok) and C(error).
  returned: unless an option is refused
  type: dict
msg:
  description: What works and what does not, in plain sentences.
  returned: always
  type: str
"""

from typing import Any

from ansible.module_utils.basic import AnsibleModule

from ..module_utils.command import COMMON_OPTIONS, run_ecnctl

FLAGS: dict[str, dict[str, Any]] = {
    "port": {"type": "int"},
    "dscp": {"type": "int"},
    "size": {"type": "int"},
    "count": {"type": "int"},
    "timeout": {"type": "str"},
    "outer": {"type": "str"},
}


def main() -> None:
    module = AnsibleModule(
        argument_spec={
            "host": {"type": "str", "required": True},
            "family": {"type": "str", "choices": ["ipv4", "ipv6"]},
            **FLAGS,
            **COMMON_OPTIONS,
        },
        supports_check_mode=True,
    )
    flags = [f"--{name}={module.params[name]}" for name in FLAGS if module.params[name] is not None]
    if module.params["family"]:
        flags.append(f"--{module.params['family']}")
    report = run_ecnctl(module, ["probe", *flags, "--", module.params["host"]], statuses=(0, 1))
    finish = module.exit_json if report.get("ok") else module.fail_json
    finish(changed=False, msg=report.get("summary") or report["error"], report=report)


if __name__ == "__main__":
    main()
