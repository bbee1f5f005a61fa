"""Writes a configuration as TOML, which ansible-core cannot do by itself."""

from __future__ import annotations

DOCUMENTATION = r"""
name: to_toml
short_description: Write an ecnctl configuration as TOML
description: Turns a mapping with the keys of C(ecnctl.toml) into the text of that file.
author: The ecnctl developers
options:
  _input:
    description: The configuration.
    type: dict
    required: true
"""

EXAMPLES = r"""
content: "{{ ecnctl_config | ecnctl.ecnctl.to_toml }}"
"""

RETURN = r"""
_value:
  description: The TOML text.
  type: str
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from ansible.errors import AnsibleFilterError


def scalar(value: str | int | float) -> str:
    # JSON's strings, numbers and booleans are TOML's too, except that TOML also escapes DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def key(name: object) -> str:
    return str(name) if re.fullmatch(r"[A-Za-z0-9_-]+", str(name)) else scalar(str(name))


def inline(value: Any) -> str:
    if isinstance(value, (str, int, float)):
        return scalar(value)
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key(name)} = {inline(item)}" for name, item in value.items()) + " }"
    if isinstance(value, Sequence):
        return "[" + ", ".join(map(inline, value)) + "]"
    raise AnsibleFilterError(f"TOML cannot hold {value!r}; write an empty table as {{}}")


def table_lines(path: list[str], table: Mapping[str, Any]) -> Iterator[str]:
    children = {name: value for name, value in table.items() if isinstance(value, Mapping)}
    if path and (not children or len(children) < len(table)):
        yield f"\n[{'.'.join(path)}]"
    for name, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield from (f"{key(name)} = [", *(f"  {inline(item)}," for item in value), "]")
        elif name not in children:
            yield f"{key(name)} = {inline(value)}"
    for name, child in children.items():
        yield from table_lines([*path, key(name)], child)


def to_toml(config: Mapping[str, Any]) -> str:
    if not isinstance(config, Mapping):
        raise AnsibleFilterError(f"to_toml takes a mapping, not {type(config).__name__}")
    return "\n".join(table_lines([], config)).lstrip("\n") + "\n"


class FilterModule:
    def filters(self) -> dict[str, Callable[..., str]]:
        return {"to_toml": to_toml}
