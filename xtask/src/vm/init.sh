#!/busybox sh
# The guest's first process. It moves to the host's files, runs /job there and powers off.
set -e
/busybox mkdir -p /bin /sys /host /programs /changes /new
/busybox --install -s /bin
export PATH=/bin

mount -t sysfs sysfs /sys
for module in /modules/*; do insmod "$module"; done
share() { mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 "$1" "/$1"; }
share host
layers=/host
if grep -q programs /sys/bus/virtio/devices/*/mount_tag; then
    share programs
    layers=/programs:/host
fi
mount -t tmpfs tmpfs /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=$layers,upperdir=/changes/upper,workdir=/changes/work overlay /new

mount -t proc proc /new/proc
mount -o move /sys /new/sys
mount -t devtmpfs devtmpfs /new/dev
mount -t tmpfs tmpfs /new/run
ln -s /proc/self/fd /new/dev/fd
mkdir -p /new/run/tmp /new/run/lock /new/usr/lib/modules
mount -o bind "/host$(readlink /all-modules)" /new/usr/lib/modules
cp /busybox /job /new/run

# The kernel asks for most modules when they are first used, but not for these.
exec switch_root /new /bin/sh -c '
    export PATH=/usr/sbin:/usr/bin TMPDIR=/run/tmp HOME=/root LANG=C.UTF-8
    modprobe --all tun mpls_router mpls_iptunnel mpls_gso tcp_dctcp rdma_rxe
    sh /run/job </dev/null 2>&1 | cat
    /run/busybox stty -F /dev/console sane # waits until the console has drained
    /run/busybox poweroff -f
'
