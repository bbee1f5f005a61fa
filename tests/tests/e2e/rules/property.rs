//! For random rule sets and packets, the kernel does what the reference matcher says.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ecnctl_tests::Hook;
use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::oracle::write_pcap;
use ecnctl_tests::topology::Bench;
use fastrand::Rng;

use super::reference::{self, Component, ECN, Fields, Operand, Term};
use super::{PLAIN_PORT, ethernet, listed, outcomes};

ecnctl_tests::tests! {
    small_rule_sets_agree_with_the_reference,
    hashed_rules_agree_with_the_reference,
    thousands_of_rules_agree_with_the_reference: [NativeSpeed],
}

fn small_rule_sets_agree_with_the_reference() {
    let bench = Bench::new(1);
    for (seed, rules) in [3, 20, 70, 200].into_iter().enumerate() {
        compare(&bench, seed as u64, rules, 0, 600);
    }
}

/// Alone, and among rules that cannot be hashed.
fn hashed_rules_agree_with_the_reference() {
    let bench = Bench::new(1);
    for (seed, rules, plain_percent) in [(10, 12, 100), (11, 300, 100), (12, 300, 80)] {
        compare(&bench, seed, rules, plain_percent, 600);
    }
}

/// Enough rules to reach a second summary word.
fn thousands_of_rules_agree_with_the_reference() {
    compare(&Bench::new(1), 99, 5000, 50, 300);
}

struct Rule {
    name: String,
    family: Family,
    components: Vec<Component>,
    /// `None` discards.
    dscp: Option<u8>,
    continues: bool,
    hits: u64,
}

fn compare(
    bench: &Bench,
    seed: u64,
    rules_of_each_family: usize,
    plain_percent: u8,
    packets: usize,
) {
    let mut random = Random(Rng::with_seed(seed));
    let mut rules: Vec<Rule> = Family::ALL
        .into_iter()
        .flat_map(|family| random.rules(family, seed, rules_of_each_family, plain_percent))
        .collect();
    let mut file_order: Vec<&Rule> = rules.iter().collect();
    random.0.shuffle(&mut file_order);
    bench.node.apply(
        &file_order
            .into_iter()
            .fold(PLAIN_PORT.to_owned(), append_entry),
    );

    let packets: Vec<(Ip, Fields)> = (0..packets).map(|_| random.packet()).collect();
    let frames: Vec<Vec<u8>> = packets
        .iter()
        .map(|(packet, _)| ethernet().ip(packet))
        .collect();
    let capture = bench.node.path("packets.pcap");
    write_pcap(capture.as_ref(), &frames);
    let predictions = bench.node.ecnctl_json(["rule", "test", &capture]);
    let actual = outcomes(&bench.node, Hook::Ingress, &frames);
    for (number, (packet, fields)) in packets.iter().enumerate() {
        let (matched, expected) = oracle(&mut rules, packet, fields);
        let expected = expected.map(|packet| ethernet().ip(&packet));
        assert_eq!(actual[number], expected, "seed {seed}: {fields:x?}");
        let predicted = predictions["packets"][number]["rules"].as_array().unwrap();
        let names = predicted.iter().map(|rule| &rule["name"]);
        assert!(
            names.eq(&matched),
            "seed {seed}: {fields:x?}: {predicted:?}"
        );
    }

    let rows = listed(&bench.node);
    let hits: std::collections::HashMap<_, _> = rows
        .iter()
        .map(|row| (row["name"].as_str(), row["packets"].as_u64()))
        .collect();
    for rule in &rules {
        assert_eq!(
            hits[&Some(rule.name.as_str())],
            Some(rule.hits),
            "seed {seed}: {:x?}",
            rule.components
        );
    }
    assert!(
        rules.iter().filter(|rule| rule.hits > 0).count() > rules.len() / 20,
        "seed {seed} matches too little to tell"
    );
}

/// The names of the rules that match, and what leaves.
fn oracle(rules: &mut [Rule], packet: &Ip, fields: &Fields) -> (Vec<String>, Option<Ip>) {
    let (mut matched, mut dscp) = (Vec::new(), None);
    for rule in rules
        .iter_mut()
        .filter(|rule| rule.family == packet.family())
    {
        if rule
            .components
            .iter()
            .all(|component| component.matches(fields))
        {
            rule.hits += 1;
            matched.push(rule.name.clone());
            if rule.dscp.is_none() {
                return (matched, None);
            }
            dscp = dscp.or(rule.dscp);
            if !rule.continues {
                break;
            }
        }
    }
    (
        matched,
        Some(packet.clone().dscp(dscp.unwrap_or(packet.dscp))),
    )
}

fn append_entry(mut file: String, rule: &Rule) -> String {
    let conditions: Vec<String> = rule
        .components
        .iter()
        .map(|component| component.toml(rule.family))
        .collect();
    let family = if rule.family == Family::V4 {
        "ipv4"
    } else {
        "ipv6"
    };
    let action = rule.dscp.map_or("discard = true".into(), |dscp| {
        format!("mark-dscp = {dscp}")
    });
    let (name, conditions, continues) = (&rule.name, conditions.join(", "), rule.continues);
    writeln!(file, "[[rules]]\nname = \"{name}\"\nmatch = {{ family = \"{family}\", {conditions} }}\nthen = {{ {action}, continue = {continues} }}").unwrap();
    file
}

/// Draws rules and packets from the same few values, so that they meet.
struct Random(Rng);

impl Random {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())]
    }

    fn address(&mut self) -> u128 {
        let base = self.pick(&[
            0x2001_0db8_1234_5678_9abc_def0_0fed_cba9,
            0x2001_0db9_ffff_0000_9abc_def0_0000_0001_u128,
        ]);
        if self.0.bool() {
            base
        } else {
            base ^ 1 << self.0.u32(..128)
        }
    }

    fn value(&mut self, kind: u8) -> u64 {
        match kind {
            3 => self.pick(&[1, 6, 6, 17, 17, 58, 132, 255]),
            4..=6 => self.pick(&[0, 1, 80, 255, 256, 4790, 65534, 65535]),
            7 | 8 => self.pick(&[0, 3, 8, 255]),
            9 => self.0.u64(..256) & self.0.u64(..256),
            10 => self.0.u64(40..140),
            11 => self.pick(&[0, 10, 46, 63]),
            12 => self.0.u64(..16),
            13 => self.pick(&[0, 1, 65535, 65536, 0xf_ffff]),
            _ => self.0.u64(..4),
        }
    }

    fn component(&mut self, kind: u8, family: Family) -> Component {
        let operand = if kind <= 2 {
            let length = self.0.u32(..=if family == Family::V4 { 32 } else { 128 });
            let offset = if family == Family::V6 && length > 0 && self.0.bool() {
                self.0.u32(..length)
            } else {
                0
            };
            let mask = (offset..length).fold(0, |mask, position| mask | 1 << (127 - position));
            Operand::Prefix {
                bits: self.address() & mask,
                offset,
                length,
            }
        } else {
            Operand::Terms(
                (0..self.0.usize(1..4))
                    .map(|index| self.term(kind, family, index))
                    .collect(),
            )
        };
        Component { kind, operand }
    }

    /// Prefixes and exact values, in a few shapes.
    fn plain_components(&mut self) -> Vec<Component> {
        let shapes: [&[u8]; 6] = [
            &[1, 3, 5],
            &[1, 2],
            &[2, 4],
            &[3, 11, ECN],
            &[1, 7],
            &[2, 6],
        ];
        let kinds = self.pick(&shapes);
        let component = |&kind: &u8| {
            let operand = if kind <= 2 {
                let length = if kind == 1 { 32 } else { 20 };
                let bits = self.address() & !(u128::MAX >> length);
                Operand::Prefix {
                    bits,
                    offset: 0,
                    length,
                }
            } else {
                let count = self.0.usize(1..3);
                let equal = |_| Term {
                    and: false,
                    test: 1,
                    value: self.value(kind),
                };
                Operand::Terms((0..count).map(equal).collect())
            };
            Component { kind, operand }
        };
        kinds.iter().map(component).collect()
    }

    fn term(&mut self, kind: u8, family: Family, index: usize) -> Term {
        let is_bitmask = matches!(kind, 9 | 12);
        let test = self.0.u8(..if is_bitmask { 4 } else { 8 });
        let value = match self.value(kind) {
            _ if !is_bitmask && matches!(test, 0 | 7) => 0,
            bits if kind == 12 && family == Family::V6 => bits & !1,
            value => value,
        };
        Term {
            and: index > 0 && self.0.bool(),
            test,
            value,
        }
    }

    /// In evaluation order. Few rules end the evaluation, so that late ones are reached too.
    fn rules(&mut self, family: Family, seed: u64, count: usize, plain_percent: u8) -> Vec<Rule> {
        let mut rules = Vec::new();
        while rules.len() < count {
            let mut kinds: Vec<u8> = (1..=13)
                .chain([ECN])
                .filter(|&kind| kind != 13 || family == Family::V6)
                .collect();
            kinds.retain(|&kind| self.0.u8(..100) < if kind <= 2 { 40 } else { 15 });
            let components: Vec<Component> = if self.0.u8(..100) < plain_percent {
                self.plain_components()
            } else {
                kinds
                    .into_iter()
                    .map(|kind| self.component(kind, family))
                    .collect()
            };
            if !components.is_empty() {
                rules.push(Rule {
                    name: format!("{seed}-{family:?}-{}", rules.len()),
                    family,
                    components,
                    dscp: (self.0.usize(..count) > 0).then(|| self.0.u8(..64)),
                    continues: self.0.usize(..count) > 1,
                    hits: 0,
                });
            }
        }
        rules.sort_by(|a, b| reference::order(&a.components, &b.components));
        rules.dedup_by(|a, b| reference::order(&a.components, &b.components).is_eq());
        rules
    }

    fn packet(&mut self) -> (Ip, Fields) {
        let family = self.pick(&Family::ALL);
        let (offset, more) = self.pick(&[
            (0, false),
            (0, false),
            (0, false),
            (0, true),
            (5, true),
            (5, false),
        ]);
        let dont_fragment = family == Family::V4 && self.0.bool();
        let mut fields = Fields {
            dst: self.address(),
            src: self.address(),
            protocol: self.value(3),
            dscp: self.value(11),
            flow_label: self.value(13),
            ecn: self.value(ECN),
            fragment: u64::from(dont_fragment)
                | u64::from(offset != 0) << 1
                | u64::from(offset == 0 && more) << 2
                | u64::from(offset != 0 && !more) << 3,
            ..Fields::default()
        };
        let address = |bits: u128| match family {
            Family::V4 => IpAddr::from(Ipv4Addr::from((bits >> 96) as u32)),
            Family::V6 => Ipv6Addr::from(bits).into(),
        };
        let (icmp, ports, flags) = (
            (self.value(7), self.value(8)),
            (self.value(5), self.value(6)),
            self.value(9),
        );
        let mut payload = vec![icmp.0 as u8, icmp.1 as u8];
        payload.resize(self.0.usize(8..60), 0);
        let mut packet = Ip {
            src: address(fields.src),
            dst: address(fields.dst),
            dscp: fields.dscp as u8,
            flow_label: fields.flow_label as u32,
            fragment: u16::from(dont_fragment) << 14 | u16::from(more) << 13 | offset,
            options: vec![1; self.pick(&[0, 0, 4, 40])],
            protocol: fields.protocol as u8,
            ports: (ports.0 as u16, ports.1 as u16),
            tcp_flags: flags as u8,
            payload,
            ..Ip::new(family, Ecn::from_bits(fields.ecn as u8))
        };
        if family == Family::V6 {
            if offset != 0 || more {
                let [high, low] = (offset << 3 | u16::from(more)).to_be_bytes();
                packet = behind_header(packet, 44, &[0, high, low, 0, 0, 0, 1]);
            }
            for _ in 0..self.pick(&[0, 0, 1, 3]) {
                // Destination options, routing and authentication, each with its own way to count.
                let (kind, units, length) =
                    self.pick(&[(60, 0, 8), (43, 2, 24), (51, 4, 24), (60, 30, 248)]);
                packet = behind_header(packet, kind, &[vec![units], vec![0; length - 2]].concat());
            }
        }
        if offset == 0 {
            fields.ports = matches!(fields.protocol, 6 | 17).then_some(ports);
            fields.tcp_flags = (fields.protocol == 6).then_some(flags);
            fields.icmp =
                (fields.protocol == if family == Family::V4 { 1 } else { 58 }).then_some(icmp);
        }
        fields.length = packet.bytes().len() as u64;
        (packet, fields)
    }
}

/// Puts an extension header first. `rest` is all of it after the next-header byte.
fn behind_header(packet: Ip, kind: u8, rest: &[u8]) -> Ip {
    let payload = [&[packet.protocol], rest, &packet.bytes()[40..]].concat();
    packet.protocol(kind).payload(&payload)
}
