---
- name: Wait for the routes
  hosts: edge1:edge2
  gather_facts: false
  tasks:
    - name: Wait until both transits lead to the other edge
      ansible.builtin.command: ip -6 route show root fd00:7::100/120
      register: routes
      changed_when: false
      until: routes.stdout | regex_findall('nexthop') | length == 2
      retries: 30
      delay: 3

- name: Probe the campus
  ansible.builtin.import_playbook: probe.yml

- name: Test that CE crosses the campus
  hosts: campus
  become: true
  gather_facts: false
  any_errors_fatal: true
  vars:
    size: 2000000
    roles_of_hosts: {edge1: send, edge2: receive}
  tasks:
    - name: Read the counters before
      ecnctl.ecnctl.info:
        gather: [stats]
      register: before
      when: inventory_hostname in groups.transits

    - name: Send TCP with ECN through the bottleneck
      ansible.builtin.script:
        cmd: transfer.py {{ roles_of_hosts[inventory_hostname] }} 192.0.2.2 {{ size }}
        executable: ip netns exec host python3
      register: transfer
      changed_when: false
      when: inventory_hostname in roles_of_hosts

    - name: Read the counters after
      ecnctl.ecnctl.info:
        gather: [stats]
      register: after
      when: inventory_hostname in groups.transits

    - name: Count the marks
      ansible.builtin.set_fact:
        marks: "{{ after.stats.interfaces.eth2.queue.classic.marked - before.stats.interfaces.eth2.queue.classic.marked }}"
      when: inventory_hostname in groups.transits

    - name: Compare the transits' marks with the receiver's CE
      vars:
        arrived: "{{ hostvars.edge2.transfer.stdout_lines | select('match', '[{]') | first | from_json }}"
        marked: "{{ groups.transits | map('extract', hostvars, 'marks') | map('int') | sum }}"
        result: "{{ arrived.bytes }} bytes arrived. The transits marked {{ marked }} frames, and the host got {{ arrived.ce_packets }} with CE."
      ansible.builtin.assert:
        that:
          - arrived.bytes == size
          - arrived.ce_packets > 0
          # A retransmission is Not-ECT, so the egress drops it if it is marked.
          - arrived.ce_packets <= marked | int
        success_msg: "{{ result }}"
        fail_msg: "{{ result }}"
      run_once: true
