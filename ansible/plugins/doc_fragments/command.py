"""Options that every module of the collection takes."""

from __future__ import annotations


class ModuleDocFragment:
    DOCUMENTATION = r"""
options:
  executable:
    description: The ecnctl binary, as a path or a name to find on C(PATH).
    type: path
    default: ecnctl
  netns:
    description: A named network namespace to act in, instead of the host's own.
    type: str
"""
