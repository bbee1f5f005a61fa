//! A Debian guest whose two NICs are taps in a namespace of the lab.

use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use ecnctl_tests::{Node, Output, Process, oracle};
use serde_json::{Value, json};

/// Of its `eth0`, for ssh.
const MANAGEMENT: &str = "192.0.2.2";
/// Of its `eth1`.
pub const SERVICE: &str = "198.51.100.2";
/// An emulated boot on a busy machine takes minutes.
const PATIENCE: Duration = Duration::from_secs(300);
const COLLECTIONS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../vagrant/collections");

pub struct Guest {
    _qemu: Process,
    key: PathBuf,
    /// Holds the far ends of its cables.
    pub lab: Node,
}

impl Guest {
    /// `folder` is what `make-guest` has made. Nothing is written to it.
    pub fn boot(folder: &Path) -> Self {
        let lab = Node::new("host");
        // Emulated, with one CPU: see `cargo xtask vm`.
        let mut qemu = lab.command("qemu-system-x86_64 -accel tcg -m 1G -nodefaults -display none");
        qemu.args([
            "-serial",
            "stdio",
            "-kernel",
            "vmlinuz",
            "-initrd",
            "initrd.img",
        ])
        .args([
            "-drive",
            "file=disk,format=raw,if=virtio,snapshot=on",
            "-append",
        ])
        .arg("root=/dev/vda rw console=ttyS0 quiet net.ifnames=0 mitigations=off no_timer_check norandmaps")
        .current_dir(folder);
        for (tap, address) in [("tap0", "192.0.2.1/24"), ("tap1", "198.51.100.1/24")] {
            lab.ip_batch(&format!("tuntap add {tap} mode tap\nlink set {tap} up"));
            lab.add_address(tap, address);
            let netdev = format!("tap,id={tap},ifname={tap},script=no,downscript=no");
            let device = format!("virtio-net-pci,netdev={tap},romfile=");
            qemu.args(["-netdev", &netdev, "-device", &device]);
        }
        let guest = Self {
            _qemu: lab.spawn_command(&mut qemu),
            key: folder.join("key"),
            lab,
        };
        guest.wait_for("true");
        guest
    }

    fn ssh_options(&self) -> Vec<String> {
        let options = [
            format!("IdentityFile={}", self.key.display()),
            format!("ControlPath={}", self.lab.path("ssh")),
        ];
        let fixed = "User=root BatchMode=yes StrictHostKeyChecking=no UserKnownHostsFile=/dev/null \
            LogLevel=ERROR ConnectTimeout=30 ServerAliveInterval=10 ControlMaster=auto ControlPersist=60";
        let options = options
            .into_iter()
            .chain(fixed.split_whitespace().map(String::from));
        options.map(|option| format!("-o{option}")).collect()
    }

    /// Runs a shell command that may fail.
    pub fn try_run(&self, script: &str) -> Output {
        let mut ssh = self.lab.command("ssh -n -F /dev/null");
        Output::of(ssh.args(self.ssh_options()).args([MANAGEMENT, script]))
    }

    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        self.try_run(&format!("set -e; {script}"))
            .text()
            .trim()
            .to_owned()
    }

    #[track_caller]
    pub fn wait_for(&self, script: &str) {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let output = self.try_run(script);
            if output.succeeded() {
                return;
            }
            assert!(Instant::now() < deadline, "timed out: {output:?}");
            sleep(Duration::from_secs(1));
        }
    }

    pub fn write(&self, path: &str, text: &str) {
        self.run(&format!("cat >{path} <<'END'\n{text}\nEND"));
    }

    /// Returns when ssh answers again, which is before the boot has ended.
    pub fn reboot(&self) {
        const BOOT_ID: &str = "/proc/sys/kernel/random/boot_id";
        let before = self.run(&format!("cat {BOOT_ID}"));
        self.try_run("systemctl reboot");
        self.wait_for(&format!("! grep -q {before} {BOOT_ID}"));
    }

    /// What systemd says of the boot, once it has ended.
    pub fn booted(&self) -> String {
        let wait = format!(
            "timeout {} systemctl is-system-running --wait",
            PATIENCE.as_secs()
        );
        self.try_run(&wait).stdout.trim().to_owned()
    }

    /// Runs the role with these variables, and says whether it changed anything.
    #[track_caller]
    pub fn play(&self, variables: Value) -> bool {
        let play = json!([{
            "hosts": "all",
            "gather_facts": false,
            "roles": [{ "role": "ecnctl.ecnctl.node", "vars": variables }],
        }]);
        let playbook = oracle::python_path().with_file_name("ansible-playbook");
        let mut ansible = self.lab.command([playbook.display().to_string()]);
        ansible
            .args(["-i", &format!("{MANAGEMENT},")])
            .arg(self.lab.write("play.json", play.to_string()))
            .env("ANSIBLE_COLLECTIONS_PATH", COLLECTIONS)
            .env("ANSIBLE_SSH_ARGS", self.ssh_options().join(" "))
            .env("ANSIBLE_PYTHON_INTERPRETER", "/usr/bin/python3")
            .env("ANSIBLE_PIPELINING", "1")
            .env("ANSIBLE_TIMEOUT", "120")
            .env("HOME", self.lab.path(""))
            .env("LC_ALL", "C.UTF-8");
        !Output::of(&mut ansible).text().contains("changed=0 ")
    }
}
