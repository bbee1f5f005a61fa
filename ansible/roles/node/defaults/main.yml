---
ecnctl_package: ""
ecnctl_serve: "{{ 'bgp' in ecnctl_config or 'metrics' in ecnctl_config }}"
ecnctl_persist: true
ecnctl_executable: ecnctl
ecnctl_netns: ""
