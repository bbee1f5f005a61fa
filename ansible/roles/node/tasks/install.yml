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
  when: ecnctl_copied is changed or not ecnctl_installed.stat.exists
  block:
    # The apt module would pass over a new build that has the installed version number.
    - name: Run dpkg
      ansible.builtin.command: dpkg --install --force-confold /var/cache/ecnctl.deb
      changed_when: true
  rescue:
    - name: Remove the copy, so that the next run tries again
      ansible.builtin.file:
        path: /var/cache/ecnctl.deb
        state: absent

    - name: Report the failure
      ansible.builtin.fail:
        msg: "{{ ansible_failed_result.stderr | default(ansible_failed_result.msg) }}"
