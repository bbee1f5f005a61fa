---
- name: Look for an installed ecnctl
  ansible.builtin.stat:
    path: /usr/bin/ecnctl
    get_checksum: false
  register: ecnctl_installed

- name: Copy the package to the node
  ansible.builtin.copy:
    src: "{{ ecnctl_package }}"
    dest: /var/cache/ecnctl.deb
    mode: "0644"
  register: ecnctl_copied

- name: Install or upgrade ecnctl
  ansible.builtin.apt:
    deb: /var/cache/ecnctl.deb
  when: not (ansible_check_mode and ecnctl_copied is changed)
