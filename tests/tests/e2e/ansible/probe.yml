---
- name: Probe a path that bleaches DSCP 46 only
  hosts: node
  gather_facts: false
  module_defaults:
    ecnctl.ecnctl.probe:
      executable: "{{ ecnctl_executable }}"
      netns: "{{ ecnctl_netns }}"
      count: 1
      timeout: 5s
  tasks:
    - name: A bad path fails
      ecnctl.ecnctl.probe: {host: "2001:db8:1::2", family: ipv6, dscp: 46}
      register: bad
      ignore_errors: true

    - name: A host is never taken for a flag
      ecnctl.ecnctl.probe: {host: --help}
      register: odd
      ignore_errors: true

    - name: Both say why
      ansible.builtin.assert:
        that:
          - bad is failed and bad is not changed and "are bleached" in bad.msg
          - bad.report.forward.ect1.verdict == "bleached"
          - odd is failed and "unknown host" in odd.msg
