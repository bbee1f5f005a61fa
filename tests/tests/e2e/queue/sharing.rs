//! The rule by which flows share a queue, under real senders. The simulator in `ecnctl-common` has
//! many more cases.

use std::time::Duration;

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::harm::Origin::{Forwarded, Local};
use ecnctl_tests::harm::{Load, Uplink};
use ecnctl_tests::traffic::Tcp;

use super::link::{Link, ethernet};
use super::side_by_side;

ecnctl_tests::tests! {
    a_flow_that_yields_keeps_its_share: [RealTime, Tool("ethtool")],
    a_hosts_flows_count_together_if_asked: [NativeSpeed],
}

fn a_flow_that_yields_keeps_its_share() {
    let [cubic, cubic_ecn] = [Tcp::CubicNotEct, Tcp::CubicEcn].map(|kind| Load::Tcp(kind, 1));
    let flood = |ecn, times| (Forwarded, Load::Flood(ecn, times));
    let cases = [
        (true, cubic, (Forwarded, Load::Tcp(Tcp::BbrEcn, 1))),
        (true, cubic_ecn, flood(Ecn::NotEct, 2.0)),
        (true, Load::Scalable, flood(Ecn::Ect1, 0.95)),
        (true, cubic, (Local, Load::Blocking(Ecn::NotEct))),
        (true, cubic, (Local, Load::SlowFlows(10_000, 25_000))),
        (false, cubic_ecn, flood(Ecn::Ect0, 2.0)),
    ];
    side_by_side(cases, |case @ (is_shaped, flow, rival)| {
        let link = match is_shaped {
            true => Uplink::new(10_000).shaped(""),
            false => Uplink::new(10_000).attached("--queue virtual --rate 10mbit"),
        };
        let span = Duration::from_secs(3);
        let outcome = link.watch(&[(Forwarded, flow), rival], span, span);
        // Under the plain AQM it has a twentieth.
        assert!(outcome.loads[0].share > 0.25, "{case:?}: {outcome}");
        assert_eq!(outcome.light_loss, 0.0, "{case:?}: {outcome}");
    });
}

fn a_hosts_flows_count_together_if_asked() {
    let cases = [
        (Family::V4, "flows", false),
        (Family::V4, "hosts", false),
        (Family::V6, "hosts", false),
        (Family::V4, "hosts", true),
        (Family::V6, "hosts", true),
    ];
    side_by_side(cases, |case @ (family, share, is_download)| {
        // Only a full queue drops, and then only what has weight.
        let settings = "target = '1s'\nalpha = 0.0\nbeta = 0.0";
        let (key, queue) = match is_download {
            true => ("download-rate", "download_queue"),
            false => ("rate", "queue"),
        };
        let link = Link::new(&format!("{key} = '256kbit'\nshare = '{share}'\n{settings}"));
        let input = if is_download {
            &link.output
        } else {
            &link.input
        };
        let send = |host, ecn, port, frames| {
            let mut packet = Ip::new(family, ecn).udp(port, 9).sized(1000);
            let address = if is_download {
                &mut packet.dst
            } else {
                &mut packet.src
            };
            *address = family.host(host);
            (0..frames).for_each(|_| input.send(&ethernet().ip(&packet)));
        };
        // One flow of host 10 fills the queue. Is a new flow of this host then dropped?
        let pays = |host, port| {
            send(10, Ecn::NotEct, 1, 200);
            send(host, Ecn::Ect0, port, 20);
            link.node()
                .stats("eth0")
                .count(&format!("{queue}.classic.dropped_ecn"))
                > 0
        };
        assert!(!pays(11, 2), "{case:?}: another host");
        assert_eq!(pays(10, 3), share == "hosts", "{case:?}: the same host");
    });
}
