---
- name: Look for ecnctl
  ansible.builtin.command: sh -c 'command -v "$0"' {{ ecnctl_executable | quote }}
  register: ecnctl_found
  changed_when: false
  failed_when: false
  check_mode: false

- name: Detach from every interface
  ecnctl.ecnctl.config:
    state: absent
    executable: "{{ ecnctl_executable }}"
    netns: "{{ ecnctl_netns }}"
  when: ecnctl_found.rc == 0

- name: Remove the package and its files
  when: ecnctl_persist | bool and ecnctl_netns | length == 0
  block:
    - name: Ask dpkg for the package
      ansible.builtin.command: dpkg-query --status ecnctl
      register: ecnctl_status
      changed_when: false
      failed_when: false
      check_mode: false

    - name: Purge it, which also stops and disables the units
      ansible.builtin.command: dpkg --purge ecnctl
      changed_when: true
      when: ecnctl_status.rc == 0

    - name: Remove what the role wrote
      ansible.builtin.file:
        path: "{{ item }}"
        state: absent
      loop: [/etc/ecnctl/ecnctl.toml, /var/cache/ecnctl.deb]
