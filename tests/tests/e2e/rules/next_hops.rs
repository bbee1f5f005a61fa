//! A redirect whose next hop only a default route covers.

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::site::{Exit, Site};
use ecnctl_tests::wait_until;

use crate::bgp::script::{Script, to_port};

ecnctl_tests::tests! {
    a_peers_redirect_that_follows_the_default_route_is_reported,
    a_strict_redirect_lapses_and_returns_with_its_route,
}

/// The next hop of each family, and its gateway on the detour.
const ROUTES: [(&str, &str); 2] = [
    ("198.18.0.9", "10.0.0.2"),
    ("2001:db8:9::9", "2001:db8:3::2"),
];

/// Its default routes lead back to the sender.
fn site() -> Site {
    let site = Site::default();
    site.router
        .ip_batch("route add default via 198.51.100.2\nroute add default via 2001:db8:1::2\n");
    routes(&site, "add");
    site
}

fn routes(site: &Site, verb: &str) {
    let lines =
        ROUTES.map(|(next_hop, gateway)| format!("route {verb} {next_hop} via {gateway}\n"));
    site.router.ip_batch(&lines.concat());
}

fn a_peers_redirect_that_follows_the_default_route_is_reported() {
    let (site, packet) = (site(), Site::packet(Family::V4, Ecn::Ect0));
    let serve = site.serve(Site::ONE_PEER);
    let mut peer = Script::establish(&site, "192.0.2.1");
    peer.announce(Family::V4, &to_port(5000), "010c c6120009 0000");
    site.wait_for_effect(&packet, &Site::routed(Exit::Detour, &packet));
    assert_eq!(site.router.finding_codes(), [""; 0]);

    routes(&site, "del");
    site.wait_for_effect(&packet, &Site::routed(Exit::Sender, &packet));
    assert_eq!(site.router.finding_codes(), ["rule-default-route"]);
    wait_until("the log", || {
        serve.stderr().contains("no other route covers 198.18.0.9")
    });
}

fn a_strict_redirect_lapses_and_returns_with_its_route() {
    let site = site();
    let rules = ["203.0.113.2", "2001:db8:2::2"].into_iter().zip(ROUTES).map(|(dst, (next_hop, _))| {
        let name = dst.len();
        format!("[[rules]]\nname = 'r{name}'\nmatch = {{ dst = '{dst}' }}\nthen = {{ redirect = '{next_hop}' }}\n")
    });
    let config = format!(
        "interfaces.eth0.queue = 'off'\nflowspec.strict-next-hops = true\n{}",
        rules.collect::<String>()
    );
    let leave_by = |exit, findings: &[&str]| {
        for packet in Family::ALL.map(|family| Site::packet(family, Ecn::Ect0)) {
            site.wait_for_effect(&packet, &Site::routed(exit, &packet));
        }
        assert_eq!(site.router.finding_codes(), findings);
    };
    site.router.apply(&config);
    leave_by(Exit::Detour, &[]);
    routes(&site, "del");
    leave_by(
        Exit::Sender,
        &["needs-repair", "rule-default-route", "rule-default-route"],
    );
    site.router.ecnctl("upgrade");
    leave_by(Exit::Receiver, &["rule-cannot-act"; 2]);
    assert_eq!(
        site.router.ecnctl_json("rule list")["effects"]["redirect_ignored"],
        2
    );

    let _serve = site.router.serve(&config);
    routes(&site, "add");
    leave_by(Exit::Detour, &[]);
    routes(&site, "del");
    leave_by(Exit::Receiver, &["rule-cannot-act"; 2]);
}
