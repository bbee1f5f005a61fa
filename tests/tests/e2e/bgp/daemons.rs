//! Sessions with GoBGP, ExaBGP and BIRD.

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::site::{Exit, Site};
use ecnctl_tests::{Process, wait_until};
use nix::sys::signal::Signal;

ecnctl_tests::tests! {
    gobgp_announces_withdraws_and_receives: [Tool("gobgpd"), NativeSpeed],
    exabgp_sends_the_drafts_communities: [Tool("exabgp"), NativeSpeed],
    bird_announces_and_withdraws_over_tcp_md5: [Tool("bird")],
    a_wrong_or_missing_password_gets_no_connection,
}

const ACTIVE_PEER: &str = "peers = [{ address = '192.0.2.1', asn = 64512 }]";

pub const GOBGP: &str = r#"
[global.config]
as = 64512
router-id = "192.0.2.1"

[[neighbors]]
config = { neighbor-address = "192.0.2.2", peer-as = 64512 }
transport.config.passive-mode = true
afi-safis = [
  { config = { afi-safi-name = "ipv4-flowspec" } },
  { config = { afi-safi-name = "ipv6-flowspec" } },
]
"#;

fn gobgp_announces_withdraws_and_receives() {
    let site = Site::default();
    let file = site.controller.write("gobgpd.toml", GOBGP);
    let _gobgpd = site
        .controller
        .spawn(format!("gobgpd -f {file} --api-hosts 127.0.0.1:50051"));
    wait_until("gobgpd to start", || {
        site.controller
            .try_run("gobgp neighbor 192.0.2.2")
            .succeeded()
    });
    let _serve = site.serve(&format!(
        "{ACTIVE_PEER}\n[[bgp.announce]]\nname = 'dns'\n\
         match = {{ dst = '192.0.2.0/24', proto = 'udp', dport = '53' }}\nthen = {{ discard = true }}"
    ));
    let rib = |family: &str, command: &str| {
        site.controller
            .run(format!("gobgp global rib -a {family}-flowspec {command}"))
    };
    let (v4, v6) = (
        Site::packet(Family::V4, Ecn::Ect0),
        Site::packet(Family::V6, Ecn::Ect0),
    );
    let v4_match = "match destination 203.0.113.0/24 protocol udp destination-port ==5000";
    let v6_match = "match destination 2001:db8:2::/48";

    rib("ipv4", &format!("add {v4_match} then mark 10"));
    rib("ipv6", &format!("add {v6_match} then discard"));
    site.wait_for_effect(&v4, &Site::routed(Exit::Receiver, &v4.clone().dscp(10)));
    site.wait_until_dropped(&v6);
    rib("ipv4", &format!("del {v4_match}"));
    rib("ipv6", &format!("del {v6_match}"));
    site.wait_until_untouched(&v4);
    site.wait_until_untouched(&v6);

    let received = rib("ipv4", "");
    for part in [
        "[destination: 192.0.2.0/24][protocol: ==udp][destination-port: ==53]",
        "discard",
    ] {
        assert!(received.contains(part), "{received}");
    }
}

pub fn exabgp_config(routes: &str) -> String {
    format!(
        "neighbor 192.0.2.2 {{
            router-id 192.0.2.1;
            local-address 192.0.2.1;
            local-as 64512;
            peer-as 64512;
            family {{
                ipv4 flow;
                ipv6 flow;
            }}
            flow {{
                {routes}
            }}
        }}\n"
    )
}

pub fn exabgp_route(destination: &str, community: &str) -> String {
    format!(
        "route {{
            match {{
                destination {destination};
                destination-port =5000;
            }}
            then {{
                extended-community [ {community} ];
            }}
        }}\n"
    )
}

fn exabgp_sends_the_drafts_communities() {
    let site = Site::default();
    let _serve = site.serve(Site::ONE_PEER);
    let marks =
        ["203.0.113.0/24", "2001:db8:2::/48"].map(|to| exabgp_route(to, "0x80f2000000000003"));
    let others = exabgp_route("198.18.0.0/15", "0x80f3010000000000 0x80f4006401900001");
    let file = site
        .controller
        .write("exabgp.conf", exabgp_config(&(marks.concat() + &others)));
    let mut exabgp: Process = site.controller.spawn(format!(
        "env exabgp.daemon.user=root exabgp.api.cli=false exabgp {file}"
    ));
    for family in Family::ALL {
        site.wait_until_marked(&Site::packet(family, Ecn::Ect0));
    }
    site.router.wait_for_rules(3);
    let list = site.router.ecnctl("rule list");
    assert!(list.contains("threshold 100-400 fast-cnp"), "{list}");

    site.controller.write("exabgp.conf", exabgp_config(&others));
    exabgp.signal(Signal::SIGUSR1);
    for family in Family::ALL {
        site.wait_until_untouched(&Site::packet(family, Ecn::Ect0));
    }
    site.router
        .wait_for_peer("192.0.2.1", |p| p["rules"] == 1 && p["sessions"] == 1);
}

const BIRD: &str = r#"
router id 192.0.2.1;
flow4 table rules4;
flow6 table rules6;
protocol device {}
protocol static marks {
  flow4 { table rules4; };
  route flow4 { dst 203.0.113.0/24; proto 17; dport 5000; } {
    bgp_ext_community.add((generic, 0x80f20000, 3));
  };
}
protocol static drops {
  flow6 { table rules6; };
  route flow6 { dst 2001:db8:2::/48; } {
    bgp_ext_community.add((generic, 0x80060000, 0));
  };
}
protocol bgp {
  local 192.0.2.1 as 4200000001;
  neighbor 192.0.2.2 as 64512;
  password "swordfish";
  connect delay time 1;
  flow4 { table rules4; import none; export all; };
  flow6 { table rules6; import none; export all; };
}
"#;

fn peer_with_password(site: &Site, more: &str) -> String {
    let secret = site.router.write("secret", "swordfish\n");
    format!(
        "peers = [{{ address = '192.0.2.1', asn = 4200000001, password-file = '{secret}', {more} \
         allowed-destinations = ['203.0.113.0/24', '2001:db8:2::/48'] }}]"
    )
}

fn bird_announces_and_withdraws_over_tcp_md5() {
    let site = Site::default();
    let _serve = site.serve(&peer_with_password(&site, "passive = true,"));
    let (file, socket) = (
        site.controller.write("bird.conf", BIRD),
        site.controller.path("bird.ctl"),
    );
    let _bird = site
        .controller
        .spawn(format!("bird -f -c {file} -s {socket}"));
    let (v4, v6) = (
        Site::packet(Family::V4, Ecn::Ect0),
        Site::packet(Family::V6, Ecn::Ect0),
    );
    site.wait_until_marked(&v4);
    site.wait_until_dropped(&v6);

    site.controller
        .run(format!("birdc -s {socket} disable marks"));
    site.wait_until_untouched(&v4);
    site.wait_until_dropped(&v6);
    site.controller
        .run(format!("birdc -s {socket} disable drops"));
    site.wait_until_untouched(&v6);
}

fn a_wrong_or_missing_password_gets_no_connection() {
    let site = Site::default();
    let _serve = site.serve(&peer_with_password(&site, "passive = true,"));
    let wrong = site.controller.write("secret", "marlin");
    for (password, counter) in [
        (format!("password-file = '{wrong}',"), "TcpExtTCPMD5Failure"),
        (String::new(), "TcpExtTCPMD5NotFound"),
    ] {
        let _controller = site.controller.serve(&format!(
            "[bgp]\nasn = 4200000001\nrouter-id = '192.0.2.1'\n\
             peers = [{{ address = '192.0.2.2', asn = 64512, {password} allowed-destinations = [] }}]"
        ));
        wait_until(counter, || site.router.snmp(counter) > 0);
    }
    site.router.wait_for_peer("192.0.2.1", |p| {
        p["state"] == "active" && p["sessions"] == 0
    });
}
