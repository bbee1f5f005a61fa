#!/usr/bin/python
"""Makes a node match a configuration."""

from __future__ import annotations

DOCUMENTATION = r"""
module: config
short_description: Make a node's running ecnctl configuration match the one given
description:
  - Runs C(ecnctl apply), so the node changes wholly or not at all, and what the configuration omits is detached.
  - The kernel is compared, not a file, so drift such as a deleted filter is found and mended.
  - Nothing is saved for the next boot. The C(ecnctl.ecnctl.node) role does that.
  - Supports check mode and diff mode.
author: The ecnctl developers
extends_documentation_fragment: ecnctl.ecnctl.command
options:
  config:
    description: The configuration, with the keys of C(ecnctl.toml).
    type: dict
  content:
    description: The configuration as TOML text, instead of I(config).
    type: str
  allow_absent:
    description: An interface that is absent is pending, and no error.
    type: bool
    default: false
  state:
    description: C(absent) detaches from every interface, and ignores I(config) and I(content).
    type: str
    choices: [present, absent]
    default: present
"""

EXAMPLES = r"""
- name: Shape eth1 and mark with DualPI2
  ecnctl.ecnctl.config:
    config:
      interfaces:
        eth1: {rate: 100mbit, aqm: dualpi2}

- name: Apply a file kept on the controller
  ecnctl.ecnctl.config:
    content: "{{ lookup('ansible.builtin.file', 'edge.toml') }}"

- name: Detach everything
  ecnctl.ecnctl.config:
    state: absent
"""

RETURN = r"""
config:
  description: The configuration now running or, in check mode, the one that would run.
  returned: success
  type: dict
steps:
  description: What was done to the node or, in check mode, would be.
  returned: success
  type: list
"""

import json

from ansible.module_utils.basic import AnsibleModule

from ..module_utils.command import COMMON_OPTIONS, run_ecnctl


def desired_text(module: AnsibleModule) -> str:
    if module.params["state"] == "absent":
        return "{}"
    if module.params["config"] is not None:
        return json.dumps(module.params["config"], indent=1)
    if module.params["content"] is None:
        module.fail_json(msg="state is present, so config or content is required")
    if not module.params["content"]:
        module.warn("content is empty; applying it detaches every interface")
    # With no data at all, run_command would leave stdin unconnected.
    return module.params["content"] or "{}"


def main() -> None:
    module = AnsibleModule(
        argument_spec={
            "config": {"type": "dict"},
            "content": {"type": "str"},
            "allow_absent": {"type": "bool", "default": False},
            "state": {"type": "str", "choices": ["present", "absent"], "default": "present"},
            **COMMON_OPTIONS,
        },
        mutually_exclusive=[("config", "content")],
        supports_check_mode=True,
    )
    arguments = ["apply", "-f", "-"] + (["--check"] if module.check_mode else [])
    arguments += ["--allow-absent"] if module.params["allow_absent"] else []
    outcome = run_ecnctl(module, arguments, stdin=desired_text(module))
    for warning in outcome["warnings"]:
        module.warn(warning)
    module.exit_json(
        changed=outcome["changed"],
        config=outcome["after"],
        steps=outcome["steps"],
        diff={"before": outcome["before"], "after": outcome["after"]},
    )


if __name__ == "__main__":
    main()
