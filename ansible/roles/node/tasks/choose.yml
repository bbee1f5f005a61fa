---
- name: Ask for the node's family and architecture
  ansible.builtin.setup:
    gather_subset: ["!all", "!min", distribution, platform]
  when: ansible_facts.os_family is undefined or ansible_facts.architecture is undefined

- name: Download the checksums
  ansible.builtin.uri:
    url: "{{ ecnctl_package | regex_replace('/$', '') }}/SHA256SUMS"
    return_content: true
  register: ecnctl_listed
  check_mode: false
  when: ecnctl_is_url

- name: Choose the node's package
  vars:
    ecnctl_sums: "{{ ecnctl_listed.content if ecnctl_is_url else lookup('ansible.builtin.file', ecnctl_package ~ '/SHA256SUMS', rstrip=false) }}"
    ecnctl_kind: "{{ ecnctl_families[ansible_facts.os_family] | default('tar.gz') }}"
    ecnctl_ending: "{{ ecnctl_formats[ecnctl_kind].machines[ansible_facts.architecture] | default(ansible_facts.architecture) }}.{{ ecnctl_kind }}"
    ecnctl_line: (?m)^([0-9a-f]{64}) [ *](ecnctl[-_][\w.+~-]*[._-]{{ ecnctl_ending | regex_escape }})\r?$
    ecnctl_matches: "{{ ecnctl_sums | regex_findall(ecnctl_line) }}"
  block:
    - name: Check the checksums themselves
      ansible.builtin.assert:
        that: ecnctl_sha256 in ['', ecnctl_sums | hash('sha256')]
        fail_msg: the SHA256SUMS of {{ ecnctl_package }} does not match ecnctl_checksum
        quiet: true

    - name: Check that one package fits
      ansible.builtin.assert:
        that: ecnctl_matches | length == 1
        fail_msg: the SHA256SUMS of {{ ecnctl_package }} lists {{ ecnctl_matches | length }} packages that end in {{ ecnctl_ending }}, and not one
        quiet: true

    - name: Note it
      ansible.builtin.set_fact:
        ecnctl_format: "{{ ecnctl_kind }}"
        ecnctl_source: "{{ ecnctl_package | regex_replace('/$', '') }}/{{ ecnctl_matches[0][1] }}"
        ecnctl_sha256: "{{ ecnctl_matches[0][0] }}"
