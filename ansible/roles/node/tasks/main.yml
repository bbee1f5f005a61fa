---
- name: Configure the node
  ansible.builtin.include_tasks: configure.yml
  when: ecnctl_state == "present"

- name: Remove ecnctl
  ansible.builtin.include_tasks: remove.yml
  when: ecnctl_state == "absent"
