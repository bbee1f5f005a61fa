//! `serve` as the controller: rules from its configuration go to its peers.

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::site::{Exit, Site};
use nix::sys::signal::Signal;

use super::script::{ROUTE_REFRESH, Script, UPDATE, bytes};

ecnctl_tests::tests! {
    one_node_steers_another,
    the_ecn_component_goes_only_to_peers_that_accept_it,
}

const MARK: &str = "[[bgp.announce]]\nname = 'mark'\n\
    match = { dst = '203.0.113.0/24', dport = '5000' }\nthen = { mark-ecn = 'ce' }\n";
const EXPEDITE: &str = "[[bgp.announce]]\nname = 'expedite'\n\
    match = { dst = '2001:db8:2::/48', ecn = ['ce'] }\nthen = { mark-dscp = 46 }\n";

/// Over IPv6, eBGP and TCP-MD5, from a node with no interface attached.
fn one_node_steers_another() {
    let site = Site::default();
    let secret = site.controller.write("secret", "swordfish\r\n");
    let _router = site.serve(&format!(
        "peers = [{{ address = '2001:db8::1', asn = 4200000001, passive = true, \
         password-file = '{secret}', allowed-destinations = ['203.0.113.0/24', '2001:db8::/32'] }}]"
    ));
    let config = |rules: &str| {
        format!(
            "[bgp]\nasn = 4200000001\nrouter-id = '192.0.2.1'\n\
             peers = [{{ address = '2001:db8::2', asn = 64512, password-file = '{secret}', \
             allowed-destinations = [], accepts-ecn-component = true }}]\n{rules}"
        )
    };
    let mut controller = site.controller.serve(&config(&format!("{MARK}{EXPEDITE}")));
    let (bulk, congested) = (
        Site::packet(Family::V4, Ecn::Ect1),
        Site::packet(Family::V6, Ecn::Ce),
    );
    site.wait_until_marked(&bulk);
    site.wait_for_effect(
        &congested,
        &Site::routed(Exit::Receiver, &congested.clone().dscp(46)),
    );
    assert!(!site.router.ecnctl("show").contains("swordfish"));

    site.controller.write(
        "serve.toml",
        config(&MARK.replace("mark-ecn = 'ce'", "discard = true")),
    );
    controller.signal(Signal::SIGHUP);
    site.wait_until_dropped(&bulk);
    site.wait_until_untouched(&congested);
    site.router
        .wait_for_peer("2001:db8::1", |p| p["sessions"] == 1 && p["rules"] == 1);

    controller.stop(Signal::SIGTERM);
    site.wait_until_untouched(&bulk);
}

fn the_ecn_component_goes_only_to_peers_that_accept_it() {
    let site = Site::default();
    let _serve = site.serve(&format!(
        "peers = [{{ address = '192.0.2.1', asn = 64512, passive = true }}, \
         {{ address = '192.0.2.3', asn = 64512, passive = true, accepts-ecn-component = true }}]\n\
         {MARK}{EXPEDITE}"
    ));
    let path = "40010100 400200 40050400000064";
    let mark = format!(
        "0000 002b 800e0f 0001850000 09 0118cb0071 05911388 {path} c01008 80f2000000000003"
    );
    let expedite = format!(
        "0000 002e 800e12 0002850000 0c 013000 20010db80002 fe8103 {path} c01008 800900000000002e"
    );
    let ends = ["0000 0006 800f03 000185", "0000 0006 800f03 000285"];

    for (address, rules) in [
        ("192.0.2.1", vec![&*mark]),
        ("192.0.2.3", vec![&mark, &expedite]),
    ] {
        let mut peer = Script::establish(&site, address);
        for expected in rules.iter().chain(&ends) {
            assert_eq!(hex::encode(peer.expect(UPDATE)), expected.replace(' ', ""));
        }
        site.router
            .wait_for_peer(address, |p| p["withheld"] == 2 - rules.len());
        peer.send(ROUTE_REFRESH, &bytes("0001 00 85"));
        assert_eq!(peer.expect(UPDATE), bytes(&mark));
    }
    site.router.wait_for_rules(0);
}
