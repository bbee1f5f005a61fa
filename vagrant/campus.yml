---
# The collection is found through collections/, and each node's ports and routes are in host_vars/.
- name: Build the campus
  ansible.builtin.import_playbook: ecnctl.ecnctl.trill_campus
  vars:
    campus_tree_root: 0x0a02
