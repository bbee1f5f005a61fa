"""Runs ecnctl on the managed node."""

from __future__ import annotations

import json
from typing import Any

from ansible.module_utils.basic import AnsibleModule

COMMON_OPTIONS: dict[str, dict[str, Any]] = {
    "executable": {"type": "path", "default": "ecnctl"},
    "netns": {"type": "str"},
}


def run_ecnctl(
    module: AnsibleModule, arguments: list[str], stdin: str | None = None, statuses: tuple[int, ...] = (0,)
) -> Any:
    """Returns the command's JSON report. An exit status outside `statuses` fails the task with ecnctl's own message."""
    command = [module.get_bin_path(module.params["executable"], required=True), "--json", *arguments]
    if module.params["netns"]:
        command = [module.get_bin_path("ip", required=True), "netns", "exec", module.params["netns"], *command]
    code, stdout, stderr = module.run_command(command, data=stdin, expand_user_and_vars=False)
    if code not in statuses or not stdout:
        module.fail_json(msg=stderr.strip() or f"ecnctl exited with {code}", rc=code, cmd=command)
    try:
        return json.loads(stdout)
    except ValueError as error:
        return module.fail_json(msg=f"ecnctl printed no JSON: {error}", stdout=stdout, cmd=command)
