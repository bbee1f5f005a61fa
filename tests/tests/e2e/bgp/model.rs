//! After any sequence of announcements, withdrawals, flaps, reloads and kills, the rules in the
//! kernel are those of a simple model.

use std::collections::BTreeMap;

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::site::{Exit, Site};
use ecnctl_tests::{Process, wait_until};
use fastrand::Rng;
use nix::sys::signal::Signal;

use super::script::{Script, to_port, unreach};

ecnctl_tests::tests! {
    the_kernel_follows_the_model: [NativeSpeed],
    the_kernel_follows_the_model_under_graceful_restart: [NativeSpeed],
}

const PEERS: [&str; 2] = ["192.0.2.1", "192.0.2.3"];
const PORTS: u16 = 6;
const STEPS: usize = 60;

fn the_kernel_follows_the_model() {
    run(8955, false);
}

fn the_kernel_follows_the_model_under_graceful_restart() {
    run(4724, true);
}

/// Each rule marks one port's packets with a DSCP.
#[derive(Clone, Copy, Debug)]
struct Held {
    dscp: u8,
    is_stale: bool,
}

struct World<'a> {
    site: &'a Site,
    is_graceful: bool,
    /// Of the second peer. The first is always configured, and wins by its lower address.
    is_configured: bool,
    serve: Option<Process>,
    sessions: [Option<Script>; 2],
    /// By port, and then by peer.
    rules: BTreeMap<(u16, usize), Held>,
}

fn run(seed: u64, is_graceful: bool) {
    let (site, mut random) = (Site::default(), Rng::with_seed(seed));
    let mut world = World {
        site: &site,
        is_graceful,
        is_configured: true,
        serve: None,
        sessions: [None, None],
        rules: BTreeMap::new(),
    };
    world.serve = Some(site.serve(&world.config()));
    for step in 0..STEPS {
        let peer = random.usize(..=usize::from(world.is_configured));
        let (port, dscp) = (random.u16(..PORTS), random.u8(1..64));
        match random.u8(..16) {
            0..8 => {
                let community = format!("8009 0000000000{dscp:02x}");
                world
                    .session(peer)
                    .announce(Family::V4, &to_port(port), &community);
                world.rules.insert(
                    (port, peer),
                    Held {
                        dscp,
                        is_stale: false,
                    },
                );
            }
            8..10 => {
                world
                    .session(peer)
                    .update(&unreach(Family::V4, &to_port(port)));
                world.rules.remove(&(port, peer));
            }
            10 => {
                world.session(peer).update(&unreach(Family::V4, &[]));
                world
                    .rules
                    .retain(|&(_, owner), held| owner != peer || !held.is_stale);
            }
            11 | 12 => world.lose(peer),
            13 => world.reload(),
            14 => world.restart(Signal::SIGKILL),
            _ => world.restart(Signal::SIGTERM),
        }
        world.check(step);
    }
}

impl World<'_> {
    fn config(&self) -> String {
        let peers = PEERS[..=usize::from(self.is_configured)].iter();
        let peers =
            peers.map(|peer| format!("{{ address = '{peer}', asn = 64512, passive = true }},"));
        let restart = if self.is_graceful { 600 } else { 0 };
        format!(
            "graceful-restart = {restart}\npeers = [{}]",
            peers.collect::<String>()
        )
    }

    fn session(&mut self, peer: usize) -> &mut Script {
        self.sessions[peer]
            .get_or_insert_with(|| Script::establish_restartable(self.site, PEERS[peer], Some(600)))
    }

    fn lose(&mut self, peer: usize) {
        // RFC 4724 4.2: no rule outlives two restarts of its peer.
        if self.sessions[peer].take().is_some() && self.serve.is_some() {
            (self.rules).retain(|&(_, owner), held| owner != peer || !held.is_stale);
        }
        self.rules.retain(|&(_, owner), held| {
            held.is_stale |= owner == peer;
            owner != peer || self.is_graceful
        });
    }

    fn reload(&mut self) {
        self.is_configured ^= true;
        self.site
            .router
            .write("serve.toml", Site::config(&self.config()));
        let serve = self.serve.as_mut().unwrap();
        let reloads = |serve: &Process| serve.stderr().matches("configuration reloaded").count();
        let before = reloads(serve);
        serve.signal(Signal::SIGHUP);
        wait_until("the reload", || reloads(serve) > before);
        self.sessions[1] = None;
        self.rules.retain(|&(_, owner), _| owner == 0);
    }

    fn restart(&mut self, signal: Signal) {
        self.serve.take().unwrap().stop(signal);
        // The kernel holds only the best path, so only that can be taken over.
        let best = self.best();
        self.rules.retain(|&(port, peer), _| best[&port].0 == peer);
        (0..PEERS.len()).for_each(|peer| self.lose(peer));
        self.serve = Some(self.site.serve(&self.config()));
    }

    fn best(&self) -> BTreeMap<u16, (usize, Held)> {
        let rules = self.rules.iter().rev();
        rules
            .map(|(&(port, peer), &held)| (port, (peer, held)))
            .collect()
    }

    fn check(&self, step: usize) {
        let router = &self.site.router;
        for (peer, address) in PEERS[..=usize::from(self.is_configured)].iter().enumerate() {
            let held = || self.rules.iter().filter(|((_, owner), _)| *owner == peer);
            let stale = held().filter(|(_, held)| held.is_stale).count();
            router.wait_for_peer(address, |p| {
                (p["state"] == "established") == self.sessions[peer].is_some()
                    && p["rules"] == held().count()
                    && p["stale"] == stale
            });
        }
        let best = self.best();
        let expected: Vec<String> = (best.iter())
            .map(|(port, (peer, Held { dscp, is_stale }))| {
                let rule = format!("dst 203.0.113.2/32 dport {port} then mark-dscp {dscp}");
                format!("{:?} {rule:?} {is_stale}", PEERS[*peer])
            })
            .collect();
        wait_until(&format!("step {step} to give {expected:#?}"), || {
            let list = router.ecnctl_json("rule list");
            let rows = list["rules"].as_array().unwrap().iter();
            rows.map(|row| format!("{} {} {}", row["peer"], row["rule"], row["stale"]))
                .eq(expected.clone())
        });
        let packet = |port| Site::packet(Family::V4, Ecn::Ect0).udp(1, port);
        let packets: Vec<Ip> = (0..PORTS).map(packet).collect();
        let marked = (0..PORTS).flat_map(|port| {
            let dscp = best.get(&port).map_or(0, |(_, held)| held.dscp);
            Site::routed(Exit::Receiver, &packet(port).dscp(dscp))
        });
        assert_eq!(
            self.site.send(&packets),
            marked.collect::<Vec<_>>(),
            "step {step}"
        );
    }
}
