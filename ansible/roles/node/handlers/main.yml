---
- name: Reload ecnctl-serve
  ansible.builtin.systemd:
    name: ecnctl-serve.service
    state: reloaded
  when: ecnctl_serve | bool
