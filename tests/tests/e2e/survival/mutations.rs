//! Mutated frames through the loaded programs, against the host build of the same decisions.
//!
//! Other tests hold `common` to the specifications. This one holds the compiler, the packet access
//! and the edits to `common`.

use std::collections::BTreeMap;
use std::ops::Range;

use bytemuck::Zeroable;
use ecnctl_common::aqm::Signal;
use ecnctl_common::frame::{Bytes, Frame, Payload, VID_MASK};
use ecnctl_common::mpls::classes::Class;
use ecnctl_common::reason::Reason;
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::traffic::{is_markable, payload_ecn};
use ecnctl_common::trill::receive::{Outer, Path, check_egress, receive};
use ecnctl_common::trill::rfc9600;
use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Label, Mac, Trill, flags, label_stack};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Hook, Node, Run, Verdict, emulated};

ecnctl_tests::tests! {
    received_frames_get_the_verdict_that_common_gives_them,
    sent_frames_get_the_marks_that_common_gives_them,
}

const CONFIG: &str = r#"
interfaces.eth0 = { trill = "access", queue = "off" }
interfaces.eth1 = { trill = "trunk", queue = "off" }
interfaces.eth2 = { trill = "trunk", queue = "virtual", rate = "100gbit", probability = 1.0, coupling-factor = 1 }
[trill]
nickname = 1
routes = [{ nickname = 2, dev = "eth1", via = "02:00:00:00:00:02" }, { nickname = 3, dev = "eth2", via = "02:00:00:00:00:03" }]
tree = { root = 2, devs = ["eth1"] }
[mpls]
classes = [{ unmarked = 2, marked = 3 }]
time-exceeded = false
labels = [{ label = 100, swap = 101, dev = "eth2", via = "02:00:00:00:00:03" }, { label = 200, pop = "ip" }, { label = 300, pop = "label" }]
"#;

/// The part of [`CONFIG`] that `common` is asked about, and a trunk.
fn host_tables() -> (Box<Tables>, Port) {
    let mut tables: Box<Tables> = bytemuck::allocation::zeroed_box();
    (
        tables.trill.nickname,
        tables.trill.root,
        tables.trill.ecn_egress,
    ) = (1, 2, 1);
    assert!(tables.trill.route_index.fill(&[(2, 0), (3, 1)]));
    for (value, class) in (0..).zip(&mut tables.marking.classes.by_value) {
        let kind = if matches!(value, 2 | 3) {
            Class::RFC_5129
        } else {
            Class::UNCONFIGURED
        };
        *class = Class {
            kind,
            value,
            unmarked: 2,
            threshold_marked: 2,
            marked: 3,
            ..Class::default()
        };
    }
    let mut port = Port {
        on_tree: 1,
        ..Port::zeroed()
    };
    port.aqm.l4s = 1;
    (tables, port)
}

fn sound_frames(to: Mac) -> Vec<Vec<u8>> {
    let (link, all) = (
        Ethernet::new(to, Mac::local(2)),
        Ethernet::new(Mac::ALL_RBRIDGES, Mac::local(2)),
    );
    let hosts = Ethernet::new(Mac::local(0xa), Mac::local(0xb));
    let mut frames = Vec::new();
    for packet in [Family::V4, Family::V6]
        .into_iter()
        .flat_map(|family| (0..4).map(move |bits| Ip::new(family, Ecn::from_bits(bits))))
    {
        let labelled = |labels: &[(u32, u8)]| {
            let labels: Vec<Label> = labels
                .iter()
                .map(|&(label, class)| Label::new(label, class, 9))
                .collect();
            [label_stack(&labels), packet.bytes()].concat()
        };
        frames.extend([link.ip(&packet), link.vlan(5).ip(&packet)]);
        frames.extend([link.pppoe_ip(&packet), link.vlan(5).pppoe_ip(&packet)]);
        for stack in [
            &[(100, 2)][..],
            &[(200, 3)],
            &[(200, 2)],
            &[(300, 3), (7, 0), (99, 0), (200, 2)],
            &[(999, 6), (0, 0)],
        ] {
            frames.push(link.payload(0x8847, &labelled(stack)));
        }
        let fine_grained = hosts.tag(0x893b, 1).tag(0x893b, 2).ip(&packet);
        for inner in [
            hosts.vlan(1).ip(&packet),
            hosts.vlan(7).vlan(8).ip(&packet),
            hosts.vlan(1).payload(0x8847, &labelled(&[(50, 2)])),
            hosts.vlan(1).pppoe_ip(&packet),
            fine_grained,
        ] {
            frames.extend([
                link.trill(&Trill::unicast(2, 1), &inner),
                link.trill(&Trill::unicast(2, 1).flags(flags::ecn(Ecn::Ect1)), &inner),
                link.vlan(9)
                    .trill(&Trill::unicast(2, 1).flags(0x4000_0020), &inner),
                link.trill(&Trill::unicast(2, 3).flags(flags::ecn(Ecn::Ect0)), &inner),
                all.trill(&Trill::multicast(2, 2).flags(0), &inner),
            ]);
        }
    }
    frames
}

/// Cuts a frame short, or damages it within `span`.
pub fn mutate(random: &mut fastrand::Rng, sound: &[Vec<u8>], span: Range<usize>) -> Vec<u8> {
    loop {
        let mut frame = sound[random.usize(..sound.len())].clone();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(span.start.min(frame.len() - 1)..frame.len().min(span.end));
            match random.u8(..8) {
                0 => frame.truncate(random.usize(14..=frame.len())),
                1 => frame[at] = [0, 0xff, 0x81, 0x88][random.usize(..4)],
                2 => frame[at] = random.u8(..),
                _ => frame[at] ^= 1 << random.u8(..8),
            }
        }
        // Test-run itself refuses a frame that is too short for the IP header that it announces.
        if !matches!(
            (frame.u16_at(12), frame.len()),
            (Some(0x0800), ..34) | (Some(0x86dd), ..54)
        ) {
            return frame;
        }
    }
}

pub fn describe(bytes: &[u8]) -> Frame {
    let mut frame = Frame::default();
    frame.parse(bytes);
    frame
}

/// Has every flood come from one neighbour, and each station's from one nickname. Otherwise the
/// verdict would depend on the frames before.
fn from_one_place(mut bytes: Vec<u8>) -> Vec<u8> {
    let frame = describe(&bytes);
    if frame.trill_fault.is_none() && frame.first_word.is_multi_destination() {
        bytes[6..12].copy_from_slice(&[2, 0, 0, 0, 0, 2]);
        let source_end = usize::from(frame.inner_at) + 12;
        bytes[source_end - 2..source_end].copy_from_slice(&frame.ingress_nickname.to_be_bytes());
    }
    bytes
}

/// Runs half a million mutated frames, or 50 million in the soak, or a few under emulation. Returns how many.
fn run_mutations(node: &Node, dev: &str, hook: Hook, mut check: impl FnMut(&[u8], &Run)) -> u64 {
    const BATCH: usize = 5000;
    let batches = if emulated() {
        1
    } else {
        super::rounds(100, 10_000)
    };
    let (program, sound) = (node.program(dev, hook), sound_frames(node.mac(dev)));
    let mut random = fastrand::Rng::with_seed(9600);
    for _ in 0..batches {
        let frames: Vec<Vec<u8>> = (0..BATCH)
            .map(|_| from_one_place(mutate(&mut random, &sound, 0..56)))
            .collect();
        frames
            .iter()
            .zip(program.run_all(&frames))
            .for_each(|(frame, run)| check(frame, &run));
    }
    println!("{} mutated frames at {hook:?}", batches * BATCH);
    (batches * BATCH) as u64
}

/// Checks a TRILL frame that `common` accepts, or gives the reason why it does not.
fn check_trill(
    input: &[u8],
    run: &Run,
    own: Mac,
    tables: &Tables,
    port: &Port,
) -> Result<(), Reason> {
    let frame = describe(input);
    let outer = Outer {
        destination: input.mac_at(0).unwrap(),
        source: input.mac_at(6).unwrap(),
        to_this_port: input[..6] == own.0,
        vid: if frame.trill_at > 14 {
            input.u16_at(14).unwrap() & VID_MASK
        } else {
            0
        },
    };
    let (inner_at, case) = (usize::from(frame.inner_at), hex::encode(input));
    if let Path::Transit(_) = receive(&frame, outer, port, &tables.trill)? {
        let sent = describe(&run.frame);
        assert_eq!(
            (run.verdict, sent.first_word),
            (Verdict::Redirect, frame.first_word.after_hop()),
            "{case}"
        );
        assert_eq!(
            run.frame[16..],
            input[usize::from(frame.trill_at) + 2..],
            "{case}"
        );
        return Ok(());
    }
    check_egress(&frame, input.mac_at(inner_at).unwrap(), &tables.trill)?;
    let inner = payload_ecn(&frame, &tables.marking);
    let outgoing = rfc9600::table_3(inner, rfc9600::table_2(frame.flags))
        .outgoing
        .ok_or(Reason::MarkedNotCapable)?;
    assert_eq!(
        (run.verdict, &run.frame[..12]),
        (Verdict::Stolen, &input[inner_at..][..12]),
        "{case}"
    );
    // A tag that the payload starts with is now in the metadata.
    let sent = describe(&run.frame);
    let (sent_payload, payload) = (
        &run.frame[sent.payload_at.into()..],
        &input[frame.payload_at.into()..],
    );
    if frame.has_ip() {
        assert_eq!(
            (sent.ip_ecn(), &sent_payload[12..]),
            (outgoing, &payload[12..]),
            "{case}"
        );
    } else if frame.payload == Payload::Mpls {
        assert_eq!(
            sent.top.class(),
            tables
                .marking
                .classes
                .get(frame.top.class())
                .taking(outgoing),
            "{case}"
        );
    } else {
        assert!(run.frame.ends_with(payload), "{case}");
    }
    Ok(())
}

fn received_frames_get_the_verdict_that_common_gives_them() {
    let Bench { node, .. } = &Bench::new(3);
    node.apply(CONFIG);
    let (own, (tables, port)) = (node.mac("eth1"), host_tables());
    let mut verdicts = [0; 3];
    let mut reasons: BTreeMap<&str, u64> = BTreeMap::new();
    let total = run_mutations(node, "eth1", Hook::Ingress, |input, run| {
        let frame = describe(input);
        let is_our_label = frame.depth > 0
            && input[..6] == own.0
            && [0, 2, 7, 100, 200, 300].contains(&frame.top.label());
        if frame.is_trill() {
            if let Err(reason) = check_trill(input, run, own, &tables, &port) {
                assert_eq!(
                    run.verdict,
                    Verdict::Drop,
                    "{reason:?}: {}",
                    hex::encode(input)
                );
                *reasons.entry(reason.name()).or_default() += 1;
            }
        } else if !is_our_label {
            assert_eq!((run.verdict, run.frame.as_slice()), (Verdict::Pass, input));
        } else if frame.payload_at == 14 && input[13] == 0x47 {
            let class = tables.marking.classes.get(frame.top.class());
            match (frame.payload, frame.top.label(), run.verdict) {
                (_, 7, _) => {}
                (Payload::Other, _, verdict) => {
                    assert_eq!(verdict, Verdict::Drop, "{}", hex::encode(input))
                }
                (_, 100, Verdict::Redirect) => assert_eq!(
                    (describe(&run.frame).top.class(), &run.frame[18..]),
                    (class.value, &input[18..])
                ),
                (_, 200, Verdict::Pass) if frame.depth == 1 => {
                    let inner = describe(&[&run.frame[..14], &input[18..]].concat()).ip_ecn();
                    assert_eq!(
                        Some(describe(&run.frame).ip_ecn()),
                        class.pop_to_payload(true, Some(inner)).0.outgoing
                    );
                }
                _ => {}
            }
        }
        verdicts[match run.verdict {
            Verdict::Pass => 0,
            Verdict::Drop => 2,
            _ => 1,
        }] += 1;
    });

    let stats = node.stats("eth1");
    assert_eq!(stats.count("ingress.arrived"), total);
    assert_eq!(
        ["passed", "forwarded", "dropped"]
            .map(|verdict| stats.count(&format!("ingress.{verdict}"))),
        verdicts
    );
    assert!(reasons.len() >= 14, "the mutations reach only {reasons:?}");
    for (reason, expected) in reasons {
        let counted = stats.count(&format!("ingress.drops.{}", reason.replace('-', "_")));
        // MPLS adds to the reasons that are not TRILL's own.
        assert!(
            counted == expected || (counted > expected && !reason.starts_with("trill")),
            "{reason}: {counted}, not {expected}"
        );
    }
}

fn sent_frames_get_the_marks_that_common_gives_them() {
    let Bench { node, .. } = &Bench::new(3);
    node.apply(CONFIG);
    let (tables, port) = host_tables();
    let mut dropped = 0;
    let total = run_mutations(node, "eth2", Hook::Egress, |input, run| {
        let frame = describe(input);
        if !frame.is_trill() && frame.payload == Payload::Other {
            return assert_eq!((run.verdict, run.frame.as_slice()), (Verdict::Pass, input));
        }
        if !is_markable(&frame, &port, &tables.marking, true) {
            dropped += 1;
            return assert_eq!(run.verdict, Verdict::Drop, "{}", hex::encode(input));
        }
        let marked = match frame.payload {
            _ if frame.is_trill() => Frame {
                flags: rfc9600::transit(frame.flags, Signal::Critical),
                ..frame
            },
            Payload::Mpls => Frame {
                top: frame.top.with_class(3),
                ..frame
            },
            _ => Frame {
                tos: frame.tos | 3,
                ..frame
            },
        };
        assert_eq!(
            (run.verdict, describe(&run.frame), run.frame.len()),
            (Verdict::Pass, marked, input.len()),
            "{}",
            hex::encode(input)
        );
        let changed = input
            .iter()
            .zip(&run.frame)
            .filter(|(old, new)| old != new)
            .count();
        assert!(
            changed <= 3,
            "{changed} bytes changed in {}",
            hex::encode(input)
        );
    });
    let stats = node.stats("eth2");
    assert_eq!(
        ["in", "out", "dropped"].map(|what| stats.count(&format!("totals.{what}"))),
        [total, total - dropped, dropped]
    );
}
