---
- name: Look for an installed ecnctl
  ansible.builtin.stat:
    path: /usr/bin/ecnctl
    get_checksum: false
  register: ecnctl_installed

- name: Bring the package to the node
  ansible.builtin.include_tasks: fetch.yml

- name: Install or upgrade ecnctl
  when: ecnctl_copied is changed or ecnctl_downloaded is changed or not ecnctl_installed.stat.exists
  block:
    - name: Install the package
      ansible.builtin.command:
        argv: [sh, -ec, "{{ ecnctl_formats[ecnctl_format].install }}", "{{ ecnctl_cache }}.{{ ecnctl_format }}"]
      changed_when: true
  rescue:
    - name: Remove the copy, so that the next run tries again
      ansible.builtin.file:
        path: "{{ ecnctl_cache }}.{{ ecnctl_format }}"
        state: absent

    - name: Report the failure
      ansible.builtin.fail:
        msg: "{{ ansible_failed_result.stderr | default(ansible_failed_result.msg) }}"
