---
ecnctl_state: present
ecnctl_allow_absent: true
ecnctl_package: ""
ecnctl_checksum: ""
ecnctl_serve: true
ecnctl_persist: true
ecnctl_executable: ecnctl
ecnctl_netns: ""
