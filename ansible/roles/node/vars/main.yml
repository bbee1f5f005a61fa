---
# Where the node keeps its package, less the suffix.
ecnctl_cache: /var/cache/ecnctl

# Any other family gets the archive.
ecnctl_families: {Debian: deb, RedHat: rpm, Suse: rpm}

# Shell commands, in which $0 is the package. The apt and dnf modules would pass over a new build
# that has the installed version number.
ecnctl_formats:
  deb:
    machines: {x86_64: amd64, aarch64: arm64}
    install: dpkg --install --force-confold "$0"
    query: dpkg-query --status ecnctl
    remove: dpkg --purge ecnctl
  rpm:
    machines: {}
    install: rpm --upgrade --nosignature --replacepkgs --replacefiles --oldpackage "$0"
    query: rpm --query ecnctl
    remove: rpm --erase ecnctl
  tar.gz:
    machines: {}
    install: |
      tar -tzf "$0" | grep -q '^[^/]*/usr/share/ecnctl/files$' || { echo this archive is no package of ecnctl >&2; exit 1; }
      tar -xzf "$0" -C / --strip-components=1
      mkdir -p /etc/ecnctl
      /usr/libexec/ecnctl/installed
    query: test -f /usr/share/ecnctl/files
    remove: /usr/libexec/ecnctl/removing; xargs rm -f </usr/share/ecnctl/files
