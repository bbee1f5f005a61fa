//! FRR's daemons, as `cargo xtask setup` has unpacked them.

use std::path::Path;

use crate::{Node, Process, wait_until};

impl Node {
    /// Start `zebra` first. FRR insists on a group that its package would have added, so each daemon
    /// sees a file that has it.
    pub fn start_frr(&self, daemon: &str, configuration: &str) -> Process {
        let vtysh = self.run(["sh", "-c", "command -v vtysh"]);
        let root = Path::new(vtysh.trim()).ancestors().nth(2);
        let lib = root.expect("FRR's folder").join("lib");
        let groups = self.write("group", "root:x:0:\nfrrvty:x:0:root\n");
        let (folder, zebra) = (self.path(""), self.path("zserv"));
        let script = format!(
            "mount --bind {groups} /etc/group && LD_LIBRARY_PATH={lib}/{}-linux-gnu/frr \
             exec {lib}/frr/{daemon} -u root -g root -P 0 --log stdout --log-level warn -f {} \
             -i {folder}/{daemon}.pid --vty_socket {folder} -z {zebra} {}",
            std::env::consts::ARCH,
            self.write(&format!("{daemon}.conf"), configuration),
            match daemon {
                "ldpd" => format!("--ctl_socket {folder}"),
                "bfdd" => format!("--bfdctl {folder}/bfdd.sock"),
                _ => String::new(),
            },
            lib = lib.display(),
        );
        let process = self.spawn(["sh", "-c", &script]);
        let socket = self.path(&format!("{daemon}.vty"));
        wait_until(&format!("{daemon} to listen"), || {
            Path::new(&socket).exists() && Path::new(&zebra).exists()
        });
        process
    }
}
