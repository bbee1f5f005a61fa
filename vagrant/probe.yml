---
- name: Start a reflector on the far host
  hosts: edge2
  become: true
  gather_facts: false
  tags: [reflector]
  tasks:
    - name: Start its unit
      ansible.builtin.systemd:
        name: lab-reflector.service
        state: started

- name: Prove that the campus carries every codepoint
  hosts: edge1
  become: true
  gather_facts: false
  tasks:
    - name: Probe the far host from the near one
      ecnctl.ecnctl.probe:
        host: 192.0.2.2
        timeout: 5s
        netns: "{{ host_netns | default('host') }}"
        executable: "{{ ecnctl_executable | default(omit) }}"
      register: path
      # The reflector may not be listening yet.
      until: path.report.forward is defined
      retries: 5
      delay: 2
