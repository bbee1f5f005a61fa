//! What `attach` and `doctor` make of each kind of device.

use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Node, Tun};

ecnctl_tests::tests! {
    a_made_up_speed_is_not_believed,
    what_cannot_work_is_refused_with_the_way_out: [NativeSpeed],
    a_bridge_with_a_rate_names_its_ports: [NativeSpeed],
    a_port_of_an_attached_bond_draws_a_warning: [Device("bond")],
}

fn a_made_up_speed_is_not_believed() {
    let (Bench { node, .. }, elsewhere) = (&Bench::new(1), Node::new("elsewhere"));
    let _tap = Tun::of_a_guest(node, "tap0");
    node.run("ip link add link eth0 name here up type macvlan");
    node.run(format!(
        "ip link add link tap0 name away netns {} type macvlan",
        elsewhere.name()
    ));
    for (node, dev, inventor) in [
        (node, "eth0", "veth"),
        (node, "tap0", "tap"),
        (node, "here", "veth"),
        (&elsewhere, "away", "tap"),
    ] {
        let warnings = node.ecnctl_json(["attach", dev])["warnings"].to_string();
        assert!(
            warnings.contains(&format!("{inventor} makes up")) && warnings.contains("--rate"),
            "{dev}: {warnings}"
        );
        let status = &node.ecnctl_json("status")["interfaces"][dev];
        assert_eq!(status["marking"], false, "{dev}");
    }
}

fn what_cannot_work_is_refused_with_the_way_out() {
    let Bench { node, .. } = &Bench::new(1);
    let _tun = Tun::new(node, "tun0");
    node.run("ip link add ifb9 up type ifb");
    node.ecnctl("attach eth0 --rate 10mbit");
    let shown = node.ecnctl("show");
    for (refused, cause) in [
        (node.try_ecnctl("attach ifb9 --rate 10mbit"), "--download-rate"),
        (node.try_apply("trill.nickname = 1\ninterfaces.tun0.trill = 'trunk'"), "TRILL needs Ethernet"),
        (node.try_apply("interfaces.tun0 = {}\nmpls.push = [{ prefix = '10.0.0.0/8', dev = 'tun0', labels = [100] }]"), "needs Ethernet"),
    ] {
        assert!(refused.code == Some(2) && refused.stderr.contains(cause), "{refused:?}");
        assert_eq!(node.ecnctl("show"), shown);
    }
    for dev in [
        "tun0",
        "ifb9",
        "ecnctl",
        &format!("ecn{}", node.ifindex("eth0")),
    ] {
        let (doctor, attach) = (
            node.try_ecnctl(["doctor", dev]),
            node.try_ecnctl(["attach", dev]),
        );
        assert_eq!(
            doctor.succeeded(),
            attach.succeeded(),
            "{doctor:?}\n{attach:?}"
        );
        assert_eq!(attach.succeeded(), !dev.starts_with("ecn"), "{attach:?}");
    }
}

fn a_bridge_with_a_rate_names_its_ports() {
    let Bench { node, .. } = &Bench::new(2);
    node.bridge(&["eth0", "eth1"]);
    let warnings = node.ecnctl_json("attach br0 --rate 5mbit")["warnings"].to_string();
    assert!(
        warnings.contains("attach its ports instead (eth0, eth1)"),
        "{warnings}"
    );
    assert!(node.ecnctl("status").contains("bridged frames go past it"));
}

fn a_port_of_an_attached_bond_draws_a_warning() {
    let Bench { node, .. } = &Bench::new(1);
    node.run("ip link add bond0 up type bond");
    node.run("ip link set eth0 down");
    node.run("ip link set eth0 master bond0");
    let warnings = node.ecnctl_json("attach bond0")["warnings"].to_string();
    assert!(warnings.contains("no speed"), "{warnings}");
    let warnings = node.ecnctl_json("attach eth0 --rate 5mbit")["warnings"].to_string();
    assert!(
        warnings.contains("its bond bond0 is attached too"),
        "{warnings}"
    );
}
