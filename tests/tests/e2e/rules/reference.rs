//! A plain matcher, written from RFC 8955 and RFC 8956. It shares no code with the product.

use std::cmp::Ordering;
use std::net::{Ipv4Addr, Ipv6Addr};

use ecnctl_tests::frame::Family;

pub const ECN: u8 = 254;

/// What a packet holds. `None` is a field that it lacks.
#[derive(Debug, Default)]
pub struct Fields {
    /// Left-aligned.
    pub dst: u128,
    pub src: u128,
    pub protocol: u64,
    pub ports: Option<(u64, u64)>,
    pub icmp: Option<(u64, u64)>,
    pub tcp_flags: Option<u64>,
    pub length: u64,
    pub dscp: u64,
    pub fragment: u64,
    pub flow_label: u64,
    pub ecn: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub and: bool,
    /// The operator's three low bits.
    pub test: u8,
    pub value: u64,
}

#[derive(Clone, Debug)]
pub enum Operand {
    Prefix {
        bits: u128,
        offset: u32,
        length: u32,
    },
    Terms(Vec<Term>),
}

#[derive(Clone, Debug)]
pub struct Component {
    pub kind: u8,
    pub operand: Operand,
}

fn bit(address: u128, position: u32) -> u128 {
    address >> (127 - position) & 1
}

impl Component {
    fn is_bitmask(&self) -> bool {
        matches!(self.kind, 9 | 12)
    }

    pub fn matches(&self, packet: &Fields) -> bool {
        let terms = match &self.operand {
            Operand::Terms(terms) => terms,
            &Operand::Prefix {
                bits,
                offset,
                length,
            } => {
                let address = if self.kind == 1 {
                    packet.dst
                } else {
                    packet.src
                };
                return (offset..length)
                    .all(|position| bit(address, position) == bit(bits, position));
            }
        };
        let (sport, dport) = packet.ports.unzip();
        let (icmp_type, icmp_code) = packet.icmp.unzip();
        let holds = |data: Option<u64>| data.is_some_and(|data| self.terms_hold(terms, data));
        match self.kind {
            3 => holds(Some(packet.protocol)),
            4 => holds(sport) || holds(dport),
            5 => holds(dport),
            6 => holds(sport),
            7 => holds(icmp_type),
            8 => holds(icmp_code),
            9 => holds(packet.tcp_flags),
            10 => holds(Some(packet.length)),
            11 => holds(Some(packet.dscp)),
            12 => holds(Some(packet.fragment)),
            13 => holds(Some(packet.flow_label)),
            _ => holds(Some(packet.ecn)),
        }
    }

    fn terms_hold(&self, terms: &[Term], data: u64) -> bool {
        let (mut earlier, mut current) = (false, false);
        for &Term { and, test, value } in terms {
            let holds = if self.is_bitmask() {
                (if test & 1 != 0 {
                    data & value == value
                } else {
                    data & value != 0
                }) ^ (test & 2 != 0)
            } else {
                (test & 4 != 0 && data < value)
                    || (test & 2 != 0 && data > value)
                    || (test & 1 != 0 && data == value)
            };
            (earlier, current) = if and {
                (earlier, current && holds)
            } else {
                (earlier || current, holds)
            };
        }
        earlier || current
    }

    /// Operators and values as sent: the smallest width, but four bytes for a flow label.
    fn wire(&self, terms: &[Term]) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (index, term) in terms.iter().enumerate() {
            let size = if self.kind == 13 {
                2
            } else {
                u8::from(term.value > 255)
            };
            bytes.push(
                u8::from(index == terms.len() - 1) << 7
                    | u8::from(term.and) << 6
                    | size << 4
                    | term.test,
            );
            bytes.extend(&term.value.to_be_bytes()[8 - (1 << size)..]);
        }
        bytes
    }

    /// The entry in a `match` table.
    pub fn toml(&self, family: Family) -> String {
        const KEYS: [&str; 14] = [
            "dst",
            "src",
            "proto",
            "port",
            "dport",
            "sport",
            "icmp-type",
            "icmp-code",
            "tcp-flags",
            "length",
            "dscp",
            "fragment",
            "flow-label",
            "ecn",
        ];
        let text = match (&self.operand, family) {
            (Operand::Prefix { bits, length, .. }, Family::V4) => {
                format!("{}/{length}", Ipv4Addr::from((bits >> 96) as u32))
            }
            (
                Operand::Prefix {
                    bits,
                    offset,
                    length,
                },
                Family::V6,
            ) => format!("{}/{offset}-{length}", Ipv6Addr::from(*bits)),
            (Operand::Terms(terms), _) => terms
                .iter()
                .map(|term| self.term_text(term))
                .collect::<String>()[1..]
                .into(),
        };
        format!("{} = \"{text}\"", KEYS[usize::from(self.kind.min(14)) - 1])
    }

    fn term_text(&self, &Term { and, test, value }: &Term) -> String {
        let join = if and { '&' } else { ',' };
        match test {
            _ if self.is_bitmask() => {
                format!("{join}{}{value}", ["", "=", "!", "!="][usize::from(test)])
            }
            0 => format!("{join}false"),
            7 => format!("{join}true"),
            _ => format!(
                "{join}{}{value}",
                ["=", ">", ">=", "<", "<=", "!="][usize::from(test) - 1]
            ),
        }
    }
}

/// RFC 8955 5.1 and RFC 8956 4. The lesser is evaluated first.
pub fn order(first: &[Component], second: &[Component]) -> Ordering {
    for (a, b) in first.iter().zip(second) {
        let order = match (&a.operand, &b.operand) {
            _ if a.kind != b.kind => a.kind.cmp(&b.kind),
            (
                Operand::Prefix {
                    bits,
                    offset,
                    length,
                },
                Operand::Prefix {
                    bits: other,
                    offset: other_offset,
                    length: other_length,
                },
            ) => {
                let overlap = (0..*length.min(other_length))
                    .all(|position| bit(*bits, position) == bit(*other, position));
                offset.cmp(other_offset).then(if overlap {
                    other_length.cmp(length)
                } else {
                    bits.cmp(other)
                })
            }
            (Operand::Terms(ours), Operand::Terms(theirs)) => {
                let (ours, theirs) = (a.wire(ours), b.wire(theirs));
                let common = ours.len().min(theirs.len());
                ours[..common]
                    .cmp(&theirs[..common])
                    .then(theirs.len().cmp(&ours.len()))
            }
            _ => unreachable!("one type has one kind of operand"),
        };
        if order.is_ne() {
            return order;
        }
    }
    second.len().cmp(&first.len())
}
