---
- name: Reboot the campus
  hosts: campus
  become: true
  gather_facts: false
  tasks:
    - name: Reboot
      ansible.builtin.reboot:
        reboot_timeout: 900

    # An edge's access port is made after ecnctl has started, and is pending until then.
    - name: Wait until the node is healthy
      ansible.builtin.command: ecnctl status --check
      register: health
      changed_when: false
      until: health.rc == 0
      retries: 30
      delay: 5

- name: Test it again
  ansible.builtin.import_playbook: test.yml
