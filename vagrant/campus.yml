---
# The same configuration serves every node. The collection is found through collections/.
- name: Build the fabric
  hosts: campus
  become: true
  gather_facts: false
  vars:
    machine: "{{ machines[inventory_hostname] }}"
    # A transit's are the only queues, and slow enough for an emulated sender to fill.
    queue: "{{ {'queue': 'off'} if 'host' in machine else {'rate': '2mbit'} }}"
    trunk: "{{ queue | combine({'trill': 'trunk'}) }}"
  pre_tasks:
    - name: Look for BIRD, which a box from make-box has
      ansible.builtin.stat:
        path: /usr/sbin/bird
      register: bird
    - name: Install BIRD
      ansible.builtin.apt:
        name: bird2
        update_cache: true
      when: not bird.stat.exists
    - name: Configure it
      ansible.builtin.template:
        src: bird.conf.j2
        dest: /etc/bird/bird.conf
        mode: "0644"
      notify: Restart BIRD
  roles:
    - role: ecnctl.ecnctl.node
      vars:
        ecnctl_config:
          interfaces:
            eth1: "{{ trunk }}"
            eth2: "{{ trunk }}"
            access*: {trill: access, queue: "off"}
          trill:
            nickname: "0x0{{ machine.number }}"
            locators: fd00:7::/112
  handlers:
    - name: Restart BIRD
      ansible.builtin.systemd:
        name: bird.service
        state: restarted
