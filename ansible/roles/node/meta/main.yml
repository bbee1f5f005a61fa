---
galaxy_info:
  author: The ecnctl developers
  description: Installs ecnctl, applies a configuration and keeps it across boots
  license: MIT OR Apache-2.0
  min_ansible_version: "2.15"
  platforms:
    - name: GenericLinux
      versions: [all]
dependencies: []
