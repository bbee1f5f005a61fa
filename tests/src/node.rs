//! A node is a network namespace with a scratch directory.

use std::fs::{self, File};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Once;
use std::sync::atomic::{AtomicU32, Ordering};
use std::{panic, thread};

use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::mount::{MsFlags, mount};
use nix::net::if_::{InterfaceFlags, if_nametoindex};
use nix::sched::{CloneFlags, setns, unshare};

use crate::cleanup::{Guard, Resource};
use crate::frame::Mac;
use crate::{Args, Output, Process, wait_until};

/// Where `ip netns` looks for namespaces.
const NAMESPACES: &str = "/run/netns";

/// A number that this process has not used before.
fn serial() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// Namespaces belong to threads, so whatever enters one gets a thread of its own.
fn on_new_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join())
        .unwrap_or_else(|cause| panic::resume_unwind(cause))
}

/// Makes the directory a shared mount point, as `ip netns add` does. Were `ip` to do that later,
/// it would cover the namespaces mounted so far, and they could not be removed.
fn prepare_namespace_directory() {
    let remount = |source, flags| {
        mount(
            source,
            NAMESPACES,
            None::<&str>,
            flags | MsFlags::MS_REC,
            None::<&str>,
        )
    };
    fs::create_dir_all(NAMESPACES).expect("the lab needs root");
    if remount(None, MsFlags::MS_SHARED).is_err() {
        remount(Some(NAMESPACES), MsFlags::MS_BIND).expect("the lab needs root");
        remount(None, MsFlags::MS_SHARED).expect("share the namespace directory");
    }
}

pub struct Node {
    name: String,
    namespace: File,
    directory: PathBuf,
    _guards: [Guard; 2],
}

impl Node {
    /// A namespace with only `lo`, which is up. Interfaces stay silent (no IPv6) until given an address.
    pub fn new(role: &str) -> Self {
        static PREPARE: Once = Once::new();
        PREPARE.call_once(prepare_namespace_directory);

        let name = format!("ecnlab-{}-{}-{role}", std::process::id(), serial());
        let path = Path::new(NAMESPACES).join(&name);
        let directory = std::env::temp_dir().join(&name);
        let (directory_guard, ()) = Guard::new(|| {
            fs::create_dir(&directory).expect("create a scratch directory");
            (Resource::Directory(directory.clone()), ())
        });
        let (namespace_guard, ()) = Guard::new(|| {
            File::create_new(&path).expect("name a namespace");
            on_new_thread(|| {
                unshare(CloneFlags::CLONE_NEWNET).expect("create a namespace");
                mount(
                    Some("/proc/thread-self/ns/net"),
                    &path,
                    None::<&str>,
                    MsFlags::MS_BIND,
                    None::<&str>,
                )
                .expect("mount a namespace");
                crate::sys::set_up("lo").expect("bring lo up");
            });
            (Resource::Namespace(path.clone()), ())
        });
        let namespace = File::open(&path).expect("open a namespace");
        let node = Self {
            name,
            namespace,
            directory,
            _guards: [namespace_guard, directory_guard],
        };
        node.sysctl("net/ipv6/conf/default/disable_ipv6", 1);
        node.sysctl("net/ipv6/conf/default/accept_dad", 0);
        node.sysctl("net/ipv6/conf/default/router_solicitations", 0);
        // Or a listener report would be repeated at some moment of the next second, amid a test's counts.
        node.sysctl("net/ipv6/conf/default/mldv2_unsolicited_report_interval", 1);
        node
    }

    /// The name that `ip netns` knows.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Runs `work` inside the namespace. Sockets made there stay there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        on_new_thread(|| {
            setns(&self.namespace, CloneFlags::CLONE_NEWNET).expect("enter a namespace");
            work()
        })
    }

    /// A command under `ip netns exec`, yet to be run.
    pub fn command(&self, args: impl Args) -> Command {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &self.name])
            .args(args.words());
        command
    }

    /// Runs a command that may fail.
    #[track_caller]
    pub fn try_run(&self, args: impl Args) -> Output {
        let words = args.words();
        match words[0].as_str() {
            // These can enter a namespace themselves, which saves an exec: it counts under emulation.
            tool @ ("ip" | "tc") => Output::of(
                Command::new(tool)
                    .args(["-n", &self.name])
                    .args(&words[1..]),
            ),
            _ => Output::of(&mut self.command(words)),
        }
    }

    /// Runs a command that must succeed, and gives its standard output.
    #[track_caller]
    pub fn run(&self, args: impl Args) -> String {
        self.try_run(args).text()
    }

    /// Starts a command in the background.
    pub fn spawn(&self, args: impl Args) -> Process {
        self.spawn_command(&mut self.command(args))
    }

    /// Starts what [`Node::command`] made, for callers that set its environment.
    pub fn spawn_command(&self, command: &mut Command) -> Process {
        Process::start(
            command,
            self.directory.join(format!("process-{}", serial())),
        )
    }

    /// The path of `name` in the node's scratch directory.
    pub fn path(&self, name: &str) -> String {
        self.directory.join(name).display().to_string()
    }

    /// Writes a scratch file and gives its path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        fs::write(&path, contents).expect("write a scratch file");
        path
    }

    /// Sets `net.ipv4.ip_forward` or, where a name holds a dot, `net/ipv4/conf/eth0.1/forwarding`.
    pub fn sysctl(&self, key: &str, value: impl ToString) {
        let key = if key.contains('/') {
            key.to_owned()
        } else {
            key.replace('.', "/")
        };
        let value = value.to_string();
        self.enter(|| fs::write(format!("/proc/sys/{key}"), value))
            .unwrap_or_else(|error| panic!("cannot set {key}: {error}"));
    }

    /// Adds an address such as `192.0.2.1/24` or `2001:db8::1/64`, usable at once.
    #[track_caller]
    pub fn add_address(&self, dev: &str, address: &str) {
        if address.contains(':') {
            self.sysctl(&format!("net/ipv6/conf/{dev}/disable_ipv6"), 0);
            self.run(format!("ip address add {address} dev {dev} nodad"));
        } else {
            self.run(format!("ip address add {address} dev {dev}"));
        }
    }

    /// Adds a permanent neighbour entry.
    #[track_caller]
    pub fn add_neighbor(&self, dev: &str, address: IpAddr, mac: Mac) {
        self.run(format!(
            "ip neigh replace {address} lladdr {mac} dev {dev} nud permanent"
        ));
    }

    #[track_caller]
    pub fn set_mtu(&self, dev: &str, mtu: u32) {
        self.run(format!("ip link set {dev} mtu {mtu}"));
    }

    /// Turns on IPv4 and IPv6 forwarding.
    pub fn forward(&self) {
        self.sysctl("net.ipv4.ip_forward", 1);
        self.sysctl("net.ipv6.conf.all.forwarding", 1);
    }

    /// Joins `devs` in a Linux bridge, `br0`.
    pub fn bridge(&self, devs: &[&str]) {
        self.run("ip link add br0 up type bridge mcast_snooping 0");
        for dev in devs {
            self.run(format!("ip link set {dev} master br0"));
        }
        self.wait_running("br0");
    }

    pub fn ifindex(&self, dev: &str) -> u32 {
        self.enter(|| if_nametoindex(dev))
            .unwrap_or_else(|error| panic!("no {dev} in {}: {error}", self.name))
    }

    /// All that `ip` shows of the links, for comparing before and after.
    pub fn links(&self) -> String {
        // The kernel takes up to a second to say that a new device is up.
        self.run("ip -d link show")
            .replace("state UNKNOWN", "state UP")
    }

    pub fn mac(&self, dev: &str) -> Mac {
        let address = self
            .link(dev)
            .address
            .and_then(|address| address.as_link_addr()?.addr());
        Mac(address.expect("an Ethernet address"))
    }

    /// A counter of `/proc/net/snmp` or `netstat` (`TcpInCsumErrors`), or of `snmp6` (`Udp6InCsumErrors`).
    pub fn snmp(&self, counter: &str) -> u64 {
        let read = |file| {
            self.enter(|| fs::read_to_string(format!("/proc/thread-self/net/{file}")))
                .expect("read counters")
        };
        let (tables, pairs) = (read("snmp") + &read("netstat"), read("snmp6"));
        let lines: Vec<&str> = tables.lines().collect();
        let in_tables = lines.chunks_exact(2).find_map(|table| {
            let (group, names) = table[0].split_once(": ")?;
            let wanted = counter.strip_prefix(group)?;
            let column = names.split(' ').position(|name| name == wanted)?;
            table[1].split(' ').nth(column + 1)
        });
        let in_pairs = || {
            pairs
                .split_whitespace()
                .skip_while(|word| *word != counter)
                .nth(1)
        };
        let value = in_tables
            .or_else(in_pairs)
            .and_then(|value| value.parse().ok());
        value.unwrap_or_else(|| panic!("the kernel has no counter {counter}"))
    }

    fn link(&self, dev: &str) -> InterfaceAddress {
        // The entry for the link comes before those for its addresses.
        self.enter(|| {
            getifaddrs()
                .expect("list interfaces")
                .find(|link| link.interface_name == dev)
        })
        .unwrap_or_else(|| panic!("no {dev} in {}", self.name))
    }

    pub fn wait_running(&self, dev: &str) {
        wait_until(&format!("{dev} to run"), || {
            self.link(dev).flags.contains(InterfaceFlags::IFF_RUNNING)
        });
    }
}

/// Joins two nodes with a veth pair, up and with default offloads.
#[track_caller]
pub fn wire(a: &Node, a_dev: &str, b: &Node, b_dev: &str) {
    // Where both ends have the same index, the kernel takes up to a second to notice the carrier.
    let end = |node: &Node, dev| {
        let index = 1000 + serial();
        let [_, x, y, z] = index.to_be_bytes();
        format!(
            "name {dev} index {index} address {} netns {}",
            Mac([2, 0xec, 0, x, y, z]),
            node.name
        )
    };
    a.run(format!(
        "ip link add {} type veth peer {}",
        end(a, a_dev),
        end(b, b_dev)
    ));
    for (node, dev) in [(a, a_dev), (b, b_dev)] {
        node.enter(|| crate::sys::set_up(dev))
            .expect("bring a link up");
    }
    a.wait_running(a_dev);
    b.wait_running(b_dev);
}
