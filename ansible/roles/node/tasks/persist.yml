---
- name: Save the configuration
  ansible.builtin.copy:
    content: "# Written by Ansible; edits will be overwritten.\n{{ ecnctl_config | ecnctl.ecnctl.to_toml }}"
    dest: /etc/ecnctl/ecnctl.toml
    mode: "0644"
  notify: Reload ecnctl-serve

- name: Apply it at every boot
  ansible.builtin.systemd:
    name: ecnctl.service
    enabled: true
    state: started

- name: Start or stop ecnctl-serve
  ansible.builtin.systemd:
    name: ecnctl-serve.service
    enabled: "{{ ecnctl_serve | bool }}"
    state: "{{ 'started' if ecnctl_serve | bool else 'stopped' }}"
