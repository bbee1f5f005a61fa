---
argument_specs:
  main:
    short_description: Install ecnctl, apply a configuration and keep it across boots
    options:
      ecnctl_config:
        description: The node's whole configuration, with the keys of ecnctl.toml. Required unless the state is absent.
        type: dict
      ecnctl_state:
        description: With absent, detach from every interface and purge the package and the file.
        type: str
        choices: [present, absent]
        default: present
      ecnctl_allow_absent:
        description: An interface that is absent is pending, and no error.
        type: bool
        default: true
      ecnctl_package:
        description: >-
          What to install: a package, or a folder with packages and their SHA256SUMS. Either is on the controller
          or at a URL. Empty where ecnctl is already installed.
        type: str
        default: ""
      ecnctl_checksum:
        description: The SHA-256 of that package, or of that folder's SHA256SUMS. Required for a package at a URL.
        type: str
        default: ""
      ecnctl_serve:
        description: Run ecnctl-serve, which follows links that change, speaks BGP and serves metrics.
        type: bool
        default: true
      ecnctl_persist:
        description: Write /etc/ecnctl/ecnctl.toml and manage the systemd units.
        type: bool
        default: true
      ecnctl_executable:
        description: The ecnctl binary.
        type: str
        default: ecnctl
      ecnctl_netns:
        description: A named network namespace to configure. The file and the units are then left alone.
        type: str
        default: ""
