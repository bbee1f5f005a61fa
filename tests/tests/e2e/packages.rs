//! What `cargo xtask package --all` builds, under each system's own tools and under the Ansible role.

use std::env::consts::ARCH;
use std::net::UdpSocket;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use ecnctl_tests::{DIST, Node, Output, patience};
use serde_json::{Value, json};

use crate::ansible::Controller;

ecnctl_tests::tests! {
    each_package_has_its_machines_binary: [Packages, NativeSpeed, Tool("dpkg-deb"), Tool("rpm2archive")],
    the_binary_needs_no_c_library: [Packages],
    rpm_installs_upgrades_and_removes: [Packages, NativeSpeed, Tool("rpmbuild"), Tool("cargo-generate-rpm")],
    the_role_installs_and_removes_each_kind: [Packages, Ansible, NativeSpeed, Tool("rpmbuild"), Tool("dpkg")],
}

const VERSION: &str = env!("CARGO_PKG_VERSION");

fn sh(node: &Node, script: &str) -> String {
    let script = format!("cd {}\n{script}", node.path(""));
    node.run(["bash", "-eo", "pipefail", "-c", &script])
}

fn each_package_has_its_machines_binary() {
    let node = Node::new("node");
    let checked = sh(&node, &format!("cd {DIST}; sha256sum --check SHA256SUMS"));
    assert_eq!(checked.lines().count(), 7, "{checked}");
    // EM_X86_64 and EM_AARCH64, from the ELF specification.
    for (machine, debian, number) in [("x86_64", "amd64", 62), ("aarch64", "arm64", 183)] {
        let deb = format!("{DIST}/ecnctl_{VERSION}-1_{debian}.deb");
        let rpm = format!("{DIST}/ecnctl-{VERSION}-1.{machine}.rpm");
        let labels = sh(
            &node,
            &format!(
                "rm -rf deb rpm tar; mkdir rpm tar
                 dpkg-deb --extract {deb} deb
                 rpm2archive - <{rpm} | tar -xz -C rpm
                 tar -xzf {DIST}/ecnctl-{VERSION}-{machine}.tar.gz -C tar --strip-components=1
                 (cd tar; find usr -type f | sort | diff - <(cut -c 2- usr/share/ecnctl/files | sort)) >&2
                 rm -r tar/usr/share/ecnctl
                 diff -r tar/usr rpm/usr >&2
                 diff -r -x copyright tar/usr deb/usr >&2
                 test -f tar/usr/lib/systemd/system/ecnctl.service -a -f tar/usr/share/man/man1/ecnctl.1.gz
                 dpkg-deb --field {deb} Architecture; rpm --query --queryformat '%{{ARCH}}' --package {rpm}"
            ),
        );
        assert_eq!(labels, format!("{debian}\n{machine}"));
        let binary = fs::read(node.path("tar/usr/bin/ecnctl")).unwrap();
        assert_eq!(binary[18], number);
        let checkout = env!("CARGO_MANIFEST_DIR").trim_end_matches("tests");
        for path in [checkout, "/.cargo/", "/.rustup/"] {
            assert!(
                !String::from_utf8_lossy(&binary).contains(path),
                "it names {path}"
            );
        }
    }
}

/// Says that every name has the address 127.0.0.1 and no other (RFC 1035 4.1), until it is left alone.
fn answer_queries(socket: UdpSocket) {
    let mut query = [0; 512];
    socket
        .set_read_timeout(Some(patience(Duration::from_secs(10))))
        .unwrap();
    while let Ok((len, client)) = socket.recv_from(&mut query) {
        let mut answer = query[..len].to_vec();
        answer[2..4].copy_from_slice(&[0x81, 0x80]);
        if answer.ends_with(&[0, 1, 0, 1]) {
            answer[7] = 1;
            answer.extend([0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4, 127, 0, 0, 1]);
        }
        socket.send_to(&answer, client).unwrap();
    }
}

fn the_binary_needs_no_c_library() {
    let node = Node::new("node");
    sh(
        &node,
        &format!(
            "mkdir -p root/etc root/proc root/sys root/run
             tar -xzf {DIST}/ecnctl-{VERSION}-{ARCH}.tar.gz -C root --strip-components=1
             echo 127.0.0.1 in-the-file >root/etc/hosts
             echo nameserver 127.0.0.1 >root/etc/resolv.conf
             echo 'hosts: resolve [UNAVAIL=return] dns' >root/etc/nsswitch.conf"
        ),
    );
    let _reflector = node.reflect_all();
    let socket = node.enter(|| UdpSocket::bind("127.0.0.1:53")).unwrap();
    thread::spawn(|| answer_queries(socket));
    for name in ["in-the-dns.example", "in-the-file"] {
        let report = sh(&node, &format!("chroot root /usr/bin/ecnctl probe {name}"));
        assert!(report.contains("127.0.0.1"), "{report}");
    }
    sh(
        &node,
        "mount --rbind /proc root/proc; mount --rbind /sys root/sys
         chroot root /usr/bin/ecnctl attach lo --rate 10mbit",
    );
    assert!(node.run("tc filter show dev lo egress").contains("ecnctl"));
}

/// This machine's files, under a layer that takes every change. Its systemctl only notes its calls.
struct ScratchRoot<'a>(&'a Node);

impl<'a> ScratchRoot<'a> {
    fn new(node: &'a Node) -> Self {
        let root = Self(node);
        let spec = "Name: shell\nVersion: 1\nRelease: 1\nSummary: sh\nLicense: MIT\nBuildArch: noarch\n\
                    Provides: /bin/sh\n%description\n%files\n";
        node.write("shell.spec", spec);
        root.run(
            r#"printf '#!/bin/sh\necho "$*" >>/var/calls\n' >/usr/bin/systemctl
               ln -sf /bin/true /usr/bin/networkctl
               chmod +x /usr/bin/systemctl
               rpmbuild --quiet -bb --define "_rpmdir $PWD" shell.spec
               rpm --install noarch/shell*.rpm"#,
        );
        root
    }

    /// `ip netns exec` has a mount namespace of its own.
    fn words(&self, script: &str) -> [String; 3] {
        let scratch = self.0.path("");
        let script = format!(
            "cd {scratch}; export HOME=$PWD
             for folder in etc usr var; do
                 mkdir -p upper/$folder work/$folder
                 mount -t overlay -o lowerdir=/$folder,upperdir=upper/$folder,workdir=work/$folder overlay /$folder
             done
             mount -t tmpfs none /run; mkdir -p /run/systemd/system
             {script}"
        );
        ["sh".to_owned(), "-ec".to_owned(), script]
    }

    #[track_caller]
    fn run(&self, script: &str) -> String {
        self.0.run(self.words(script).to_vec())
    }

    /// What systemctl is told to do while `script` runs.
    #[track_caller]
    fn calls(&self, script: &str) -> String {
        self.run(&format!(": >/var/calls; {script} >&2; cat /var/calls"))
    }

    fn is_attached(&self) -> bool {
        self.0
            .run("tc filter show dev lo egress")
            .contains("ecnctl")
    }

    fn files(&self) -> String {
        self.run("find upper/etc upper/usr upper/var/cache -path '*ecnctl*' -type f 2>&- || true")
    }
}

fn rpm_installs_upgrades_and_removes() {
    let node = Node::new("node");
    let (root, earlier) = (ScratchRoot::new(&node), node.path("earlier.rpm"));
    let mut package = Command::new("cargo-generate-rpm");
    package.args([
        "--package",
        "cli",
        "--payload-compress",
        "none",
        "-s",
        "release = '0'",
        "-o",
        &earlier,
    ]);
    Output::of(package.current_dir(format!("{DIST}/../.."))).text();

    let calls = root.calls(&format!("rpm --install {earlier}"));
    assert!(
        calls.contains("daemon-reload") && !calls.contains("enable"),
        "{calls}"
    );
    root.run("rpm --verify ecnctl; ecnctl attach lo; echo '# mine' >>/etc/ecnctl/ecnctl.toml");

    let calls = root.calls(&format!(
        "rpm --upgrade {DIST}/ecnctl-{VERSION}-1.{ARCH}.rpm"
    ));
    assert!(
        calls.contains("try-restart ecnctl-serve") && calls.contains("\nreload ecnctl.service"),
        "{calls}"
    );
    assert!(!calls.contains("stop") && root.is_attached(), "{calls}");
    assert_eq!(
        root.run("rpm --query ecnctl; tail -1 /etc/ecnctl/ecnctl.toml"),
        format!("ecnctl-{VERSION}-1.{ARCH}\n# mine\n")
    );

    let calls = root.calls("rpm --erase ecnctl");
    assert!(
        calls.starts_with("stop ") && calls.contains("disable"),
        "{calls}"
    );
    assert!(!root.is_attached());
    assert_eq!(root.files(), "upper/etc/ecnctl/ecnctl.toml.rpmsave\n");

    let without_systemd = "rmdir /run/systemd/system";
    root.run(&format!("rpm --install {earlier}; ecnctl attach lo"));
    root.run(&format!(
        "{without_systemd}; mkdir -p image/usr image/proc
         for name in bin lib lib64; do ln -s usr/$name image/$name; done
         mount --bind image image; mount --bind /usr image/usr; mount --rbind /proc image/proc
         mkdir image/dev; mount --rbind /dev image/dev
         chroot image /usr/libexec/ecnctl/removing"
    ));
    assert!(root.is_attached(), "an image's build reached its host");
    root.run(&format!("{without_systemd}; rpm --erase ecnctl"));
    assert!(!root.is_attached());
}

fn the_role_installs_and_removes_each_kind() {
    let controller = Controller::new();
    let root = ScratchRoot::new(&controller.0);
    let play = |family: &str, variables: Value| {
        let play = json!([{
            "hosts": "localhost",
            "gather_facts": false,
            "vars": { "ansible_facts": { "os_family": family, "architecture": ARCH } },
            "roles": [{ "role": "ecnctl.ecnctl.node", "vars": variables }],
        }]);
        let play = controller.0.write("play.json", play.to_string());
        let words = root.words(&format!("ansible-playbook {play}"));
        Output::of(&mut controller.command(words.to_vec()))
    };
    let changes = |family, variables| !play(family, variables).text().contains("changed=0 ");
    let present = json!({
        "ecnctl_package": DIST,
        "ecnctl_config": { "interfaces": { "lo": {} } },
        "ecnctl_persist": false,
    });
    for (family, query) in [
        ("Debian", "dpkg --verify ecnctl"),
        ("RedHat", "rpm --verify ecnctl"),
        ("Archlinux", "test -f /usr/share/ecnctl/files"),
    ] {
        assert!(
            changes(family, present.clone()) && root.is_attached(),
            "{family}"
        );
        root.run(query);
        assert!(!changes(family, present.clone()), "{family}");
        assert!(changes(family, json!({ "ecnctl_state": "absent" })) && !root.is_attached());
        assert_eq!(root.files(), "", "{family}");
    }

    let collection = format!("{DIST}/ecnctl-ecnctl-{VERSION}.tar.gz");
    let refusal = play("Archlinux", json!({ "ecnctl_package": collection })).stdout;
    assert!(refusal.contains("is no package of ecnctl"), "{refusal}");
}
