#!/usr/bin/python
"""Reads a node's state."""

from __future__ import annotations

DOCUMENTATION = r"""
module: info
short_description: Read a node's ecnctl configuration, status, counters and rules
description:
  - Returns the C(--json) reports of C(ecnctl show), C(status), C(stats) and C(rule list). Changes nothing.
author: The ecnctl developers
extends_documentation_fragment: ecnctl.ecnctl.command
options:
  gather:
    description: The reports to return.
    type: list
    elements: str
    choices: [config, status, stats, rules]
    default: [config, status]
"""

EXAMPLES = r"""
- name: Read the counters
  ecnctl.ecnctl.info:
    gather: [stats]
  register: node
"""

RETURN = r"""
config:
  description: The running configuration, valid as input to M(ecnctl.ecnctl.config).
  returned: when gathered
  type: dict
status:
  description: What is attached, and the state of queues and BGP peers.
  returned: when gathered
  type: dict
stats:
  description: The counters.
  returned: when gathered
  type: dict
rules:
  description: Local and BGP rules in evaluation order, with hits.
  returned: when gathered
  type: dict
"""

from ansible.module_utils.basic import AnsibleModule

from ..module_utils.command import COMMON_OPTIONS, run_ecnctl

REPORTS: dict[str, list[str]] = {
    "config": ["show"],
    "status": ["status"],
    "stats": ["stats"],
    "rules": ["rule", "list"],
}


def main() -> None:
    module = AnsibleModule(
        argument_spec={
            "gather": {"type": "list", "elements": "str", "choices": list(REPORTS), "default": ["config", "status"]},
            **COMMON_OPTIONS,
        },
        supports_check_mode=True,
    )
    module.exit_json(changed=False, **{name: run_ecnctl(module, REPORTS[name]) for name in module.params["gather"]})


if __name__ == "__main__":
    main()
