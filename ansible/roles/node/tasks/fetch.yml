---
- name: Tell what ecnctl_package names
  ansible.builtin.set_fact:
    ecnctl_is_url: "{{ ecnctl_package is match('https?://') }}"
    ecnctl_format: "{{ ecnctl_package | regex_findall('[.](deb|rpm|tar[.]gz)(?:[?].*)?$') | first | default('') }}"
    ecnctl_source: "{{ ecnctl_package }}"
    ecnctl_sha256: "{{ ecnctl_checksum | lower | regex_replace('^sha256:', '') }}"

- name: Choose from a folder
  ansible.builtin.include_tasks: choose.yml
  when: not ecnctl_format and (ecnctl_is_url or query('ansible.builtin.first_found', ecnctl_package, skip=true) | select('directory') | list | length > 0)

- name: Refuse a package that cannot be checked
  ansible.builtin.assert:
    that: ecnctl_sha256 is match('[0-9a-f]{64}$') or not (ecnctl_sha256 or ecnctl_is_url)
    fail_msg: ecnctl_checksum must be the package's SHA-256, in 64 hexadecimal digits
    quiet: true

- name: Take any other file for a .deb
  ansible.builtin.set_fact:
    ecnctl_format: deb
  when: not ecnctl_format

- name: Copy the package to the node
  ansible.builtin.copy:
    src: "{{ ecnctl_source }}"
    dest: "{{ ecnctl_cache }}.{{ ecnctl_format }}"
    mode: "0644"
    validate: "{{ ecnctl_verify if ecnctl_sha256 else omit }}"
  vars:
    ecnctl_verify: sh -c 'echo "{{ ecnctl_sha256 }}  $0" | sha256sum -c' %s
  register: ecnctl_copied
  when: not ecnctl_is_url

- name: Download the package on the node
  ansible.builtin.get_url:
    url: "{{ ecnctl_source }}"
    dest: "{{ ecnctl_cache }}.{{ ecnctl_format }}"
    mode: "0644"
    checksum: sha256:{{ ecnctl_sha256 }}
  register: ecnctl_downloaded
  when: ecnctl_is_url
