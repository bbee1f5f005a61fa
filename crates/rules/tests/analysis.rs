//! The analysis against brute force: every rule is tried on every packet of a small world.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ecnctl_rules::analysis::{Abilities, Analysis, Packet, WarningKind};
use ecnctl_rules::{NodeFacts, Origin, RuleText, Settings, SourcedRule};
use fastrand::Rng;

struct Able;

impl Abilities for Able {
    fn has_interface(&self) -> bool {
        true
    }

    fn has_ethernet(&self) -> bool {
        true
    }

    fn has_queue(&self) -> bool {
        true
    }

    fn next_hop_fault(&self, _: IpAddr) -> Option<String> {
        None
    }
}

const CONDITIONS: [&[&str]; 5] = [
    &[
        "dst 10.0.0.0/8",
        "dst 10.1.0.0/16",
        "dst 10.2.0.0/16",
        "dst 0.0.0.0/0",
    ],
    &[
        "proto tcp",
        "proto udp",
        "proto tcp,udp",
        "proto !=udp",
        "proto icmp",
    ],
    &[
        "dport 1",
        "dport 1,3",
        "dport 1-3",
        "dport !=2",
        "dport 1&3",
    ],
    &["ecn ce", "ecn >0", "ecn <=3"],
    &[
        "fragment is-fragment",
        "fragment !is-fragment",
        "fragment first-fragment",
    ],
];

/// One of each kind that the conditions can tell apart.
fn packets() -> Vec<Packet> {
    let mut upper_layers = Vec::new();
    for protocol in ["tcp", "udp", "icmp", "gre"] {
        upper_layers.push(format!("proto {protocol} fragment is-fragment"));
        for fragment in ["", "fragment first-fragment"] {
            upper_layers.extend((0..5).map(|port| match protocol {
                "tcp" | "udp" => format!("proto {protocol} dport {port} {fragment}"),
                _ => format!("proto {protocol} {fragment}"),
            }));
        }
    }
    let mut packets = Vec::new();
    for dst in ["10.1.0.1", "10.2.0.1", "10.3.0.1", "11.0.0.1"] {
        for ecn in [0, 1, 3] {
            let packet = |upper| {
                format!("dst {dst} ecn {ecn} {upper}")
                    .parse::<Packet>()
                    .unwrap()
            };
            packets.extend(upper_layers.iter().map(packet));
        }
    }
    packets
}

fn random_rule(random: &mut Rng, number: usize) -> SourcedRule {
    let mut words = vec![*random.choice(CONDITIONS[0]).unwrap()];
    for choices in &CONDITIONS[1..] {
        let choice = random.choice(*choices).copied();
        words.extend(choice.filter(|_| random.u8(..3) > 0));
    }
    let then = if random.u8(..4) == 0 {
        "continue"
    } else {
        "accept"
    };
    let text = format!("{} then {then}", words.join(" "));
    SourcedRule {
        origin: Origin::Local(number.to_string()),
        rule: text
            .parse::<RuleText>()
            .unwrap()
            .rules(&Default::default())
            .remove(0),
    }
}

#[test]
fn a_rule_is_called_hidden_or_unmatchable_exactly_when_it_is() {
    let (mut random, packets, settings) = (Rng::with_seed(8955), packets(), Settings::default());
    let (no_obstacle, facts) = ([None], NodeFacts::default());
    let mut kinds = BTreeSet::new();
    for count in [5, 20, 70, 200] {
        let mut rules: Vec<_> = (0..count).map(|n| random_rule(&mut random, n)).collect();
        rules.sort_by(|a, b| settings.order(a, b));
        let matched_by = |rule: &SourcedRule| -> BTreeSet<usize> {
            let alone = Analysis::new(std::slice::from_ref(rule), &no_obstacle, &settings, &Able);
            let evaluate = alone.evaluator(&facts);
            (0..packets.len())
                .filter(|&n| !evaluate(&packets[n]).rules.is_empty())
                .collect()
        };
        let matched: Vec<_> = rules.iter().map(matched_by).collect();
        let warnings = Analysis::new(&rules, &vec![None; count], &settings, &Able).warnings();
        for (rank, own) in matched.iter().enumerate() {
            let hides = |other: usize| {
                !rules[other].rule.actions.continues && own.is_subset(&matched[other])
            };
            let expected = if own.is_empty() {
                Some(WarningKind::NeverMatches)
            } else {
                (0..rank).any(hides).then_some(WarningKind::Hidden)
            };
            let found = warnings[rank].as_ref().map(|warning| warning.kind);
            assert_eq!(found, expected, "{}", rules[rank].rule);
            kinds.insert(found);
        }
    }
    assert_eq!(kinds.len(), 3);
}
