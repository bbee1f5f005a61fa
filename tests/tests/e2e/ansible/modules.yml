---
- name: Take one node through each kind of change
  hosts: node
  gather_facts: false
  vars:
    target: {executable: "{{ ecnctl_executable }}", netns: "{{ ecnctl_netns }}"}
    wanted:
      interfaces:
        eth0: {rate: 20mbit, alpha: 0.25, l4s: false}
      rules:
        - name: storage
          match: {dst: 203.0.113.0/24, ecn: [ect0, ect1]}
          then: {mark-ecn: ce}
  module_defaults:
    ecnctl.ecnctl.config: "{{ target }}"
    ecnctl.ecnctl.info: "{{ target }}"
  tasks:
    - name: Check mode foresees a change
      ecnctl.ecnctl.config: {config: "{{ wanted }}"}
      check_mode: true
      register: result
      failed_when: result is not changed or result.config.interfaces.eth0.rate != "20mbit"

    - name: It left the change to be made
      ecnctl.ecnctl.config: {config: "{{ wanted }}"}
      register: result
      failed_when: result is not changed

    - name: A misspelt key is refused by name
      ecnctl.ecnctl.config: {config: {interfaces: {eth0: {rtae: 1mbit}}}}
      register: result
      failed_when: result.rc != 2 or "interfaces.eth0.rtae" not in result.msg

    - name: The same configuration as TOML changes nothing
      ecnctl.ecnctl.config: {content: "{{ wanted | ecnctl.ecnctl.to_toml }}"}
      register: result
      failed_when: result is changed or result.steps != []

    - name: Delete a filter
      ansible.builtin.command: tc -n {{ ecnctl_netns }} filter delete dev eth0 ingress
      changed_when: true

    - name: Info shows the damage
      ecnctl.ecnctl.info: {gather: [config, status, stats, rules]}
      register: node
      failed_when: >-
        node is changed or node.status.healthy or node.stats.interfaces.eth0.queue.kind != "shaped"
        or node.rules.rules | map(attribute="name") | list != ["storage"]

    - name: Mending it is a change, though the configuration is the same
      ecnctl.ecnctl.config: {config: "{{ node.config }}"}
      register: result
      failed_when: result is not changed or result.config != node.config

    - name: Absent detaches
      ecnctl.ecnctl.config: {state: absent}
      register: result
      failed_when: result is not changed

    - name: Absent again changes nothing
      ecnctl.ecnctl.config: {state: absent}
      register: result
      failed_when: result is changed
