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
    - name: Ask which kind of package is installed
      ansible.builtin.command:
        argv: [sh, -ec, "{{ item.value.query }}"]
      loop: "{{ ecnctl_formats | dict2items }}"
      loop_control:
        label: "{{ item.key }}"
      register: ecnctl_status
      changed_when: false
      failed_when: false
      check_mode: false

    - name: Purge it, which also stops and disables the units
      ansible.builtin.command:
        argv: [sh, -ec, "{{ ecnctl_formats[item].remove }}"]
      loop: "{{ ecnctl_status.results | selectattr('rc', '==', 0) | map(attribute='item.key') }}"
      changed_when: true

    - name: Remove what the role wrote
      ansible.builtin.file:
        path: "{{ item }}"
        state: absent
      loop: "{{ ['/etc/ecnctl/ecnctl.toml', '/etc/ecnctl/ecnctl.toml.rpmsave'] + [ecnctl_cache] | product(ecnctl_formats) | map('join', '.') | list }}"
