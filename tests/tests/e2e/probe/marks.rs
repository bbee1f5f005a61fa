//! What `stats` says of where marks were made.

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Label};
use ecnctl_tests::topology::{Bench, Campus, CampusSettings, receiver_address};
use ecnctl_tests::traffic::{Flow, UdpFlow};
use ecnctl_tests::wait_until;
use serde_json::json;

ecnctl_tests::tests! {
    a_label_paths_marks_are_split_by_where_they_were_made,
    a_campus_tells_its_own_marks_from_older_ones: [NativeSpeed],
}

fn a_label_paths_marks_are_split_by_where_they_were_made() {
    for (scheme, class_over_ce) in [("rfc5129", 3), ("one-bit", 2)] {
        let Bench { node, peer } = Bench::new(1);
        node.apply(&format!(
            "[interfaces.eth0]\n[mpls]\nscheme = '{scheme}'\nclasses = [{{ unmarked = 2, marked = 3 }}]\n\
             labels = [{{ label = 100, pop = 'label' }}, {{ label = 200, pop = 'ip' }}]"
        ));
        let (header, tap) = (
            Ethernet::new(node.mac("eth0"), peer.mac("eth0")),
            peer.tap("eth0"),
        );
        // The classes of the top label and of the bottom one.
        for (top, bottom, ecn) in [
            (2, 2, Ecn::Ect0),
            (class_over_ce, class_over_ce, Ecn::Ce),
            (3, 2, Ecn::Ect0),
            (3, 2, Ecn::Ect1),
            (3, 3, Ecn::Ect1),
        ] {
            let stack = [Label::new(100, top, 64), Label::new(200, bottom, 64)];
            tap.send(&header.mpls(&stack, &Ip::new(Family::V4, ecn).bytes()));
        }
        let expected = json!({ "before_domain": 1, "inside_domain": 3, "before_share": 0.25, "inside_share": 0.75 });
        wait_until(scheme, || *node.stats("eth0").get("marks") == expected);
        assert!(
            node.ecnctl("stats")
                .contains("inside this domain        3  75.0%")
        );
    }
}

fn a_campus_tells_its_own_marks_from_older_ones() {
    let campus = Campus::new(CampusSettings {
        bottleneck: "rate = '1gbit'\nprobability = 0.25",
        ..CampusSettings::default()
    });
    let arrived_as_ce = |ecn| {
        let address = receiver_address(Family::V4);
        let mut flow = UdpFlow::fixed(&campus.sender, &campus.receiver, address, ecn, 100, 200);
        wait_until("marks", || flow.sample().marks >= 10);
        flow.finish().marks
    };
    let (inside, before) = (arrived_as_ce(Ecn::Ect1), arrived_as_ce(Ecn::Ce));
    let stats = campus.egress.stats("eth0");
    // A frame that was not IP, or not capable, may have been marked and dropped as well.
    let dropped = stats.count("ingress.drops.marked_not_capable");
    assert_eq!(stats.count("marks.inside_domain"), inside + dropped);
    assert_eq!(stats.count("marks.before_domain"), before);
}
