---
- name: Read each node's ports and routes
  hosts: campus
  gather_facts: false
  tasks:
    # An imported playbook would look for host_vars beside itself.
    - name: Read the node's file
      ansible.builtin.include_vars: nodes/{{ inventory_hostname }}.yml

# The collection is found through collections/.
- name: Build the campus
  ansible.builtin.import_playbook: ecnctl.ecnctl.trill_campus
  vars:
    campus_tree_root: 0x0a02
