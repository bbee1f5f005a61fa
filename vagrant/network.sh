#!/bin/sh
# Usage: network.sh NAME NUMBER [HOST-ADDRESS]. Brings the machine's links up, now and at every boot.
set -eu

echo "$1" > /etc/hostname
hostname "$1"
grep -qw "$1" /etc/hosts || echo "127.0.1.1 $1" >> /etc/hosts

links=
if [ $# -gt 2 ]; then
    # The host's MTU leaves room for TRILL, so the hypervisor's links can keep theirs.
    links="ExecStart=ip netns add host
ExecStart=ip link add access up mtu 1400 type veth peer name eth0 mtu 1400 netns host
ExecStart=ip -n host address add $3 dev eth0
ExecStart=ip -n host link set eth0 up
ExecStart=ip netns exec host sh -c 'echo 1 > /proc/sys/net/ipv4/tcp_ecn'"
    # The test starts it, once the package is there.
    cat > /etc/systemd/system/lab-reflector.service <<UNIT
[Service]
ExecStart=ip netns exec host ecnctl reflect --allow $3
UNIT
fi

cat > /etc/systemd/system/lab-network.service <<UNIT
[Unit]
Description=The lab's links
After=network.target

[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=sh -c 'echo 1 > /proc/sys/net/ipv6/conf/all/forwarding'
ExecStart=ip address add fd00:7::$2 dev lo
ExecStart=ip link set eth1 up
ExecStart=ip link set eth2 up
ExecStart=ip address add fe80::$2/64 dev eth1
ExecStart=ip address add fe80::$2/64 dev eth2
$links

[Install]
WantedBy=multi-user.target
UNIT
systemctl enable --now lab-network.service
