---
ecnctl_package: ""
ecnctl_serve: true
ecnctl_persist: true
ecnctl_executable: ecnctl
ecnctl_netns: ""
