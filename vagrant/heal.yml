---
- name: Test that the fabric outlives each transit
  hosts: transits
  become: true
  gather_facts: false
  serial: 1
  tasks:
    - name: Cut the transit off, and probe
      block:
        - name: Drop all that its trunks send, while they keep their carrier
          ansible.builtin.shell: tc qdisc add dev eth1 root pfifo limit 0 && tc qdisc add dev eth2 root pfifo limit 0
          changed_when: true
        - name: Probe the far host from the near one
          ecnctl.ecnctl.probe:
            host: 192.0.2.2
            timeout: 5s
            netns: host
          delegate_to: edge1
          register: path
          until: path is succeeded
          retries: 10
          delay: 3
      always:
        - name: Let it send again
          ansible.builtin.shell: tc qdisc del dev eth1 root && tc qdisc del dev eth2 root
          changed_when: true
