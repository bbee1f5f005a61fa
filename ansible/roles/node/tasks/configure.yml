---
- name: Install the package
  ansible.builtin.include_tasks: install.yml
  when: ecnctl_package | length > 0

- name: Configure the node
  # A check cannot go further on a node where the package is yet to be installed.
  when: not (ansible_check_mode and ecnctl_package | length > 0 and not ecnctl_installed.stat.exists)
  block:
    # First, so that a configuration which the node refuses is never saved for the next boot.
    - name: Apply the configuration
      ecnctl.ecnctl.config:
        config: "{{ ecnctl_config }}"
        allow_absent: "{{ ecnctl_allow_absent }}"
        executable: "{{ ecnctl_executable }}"
        netns: "{{ ecnctl_netns }}"

    - name: Keep the configuration across boots
      ansible.builtin.include_tasks: persist.yml
      when: ecnctl_persist | bool and ecnctl_netns | length == 0
