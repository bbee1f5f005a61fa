//! One queue between two taps, and frames to send through it.

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Label, Mac, Trill, flags};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Node, Tap};

pub struct Link {
    bench: Bench,
    pub input: Tap,
    pub output: Tap,
}

impl Link {
    /// `settings` start inside `[interfaces.eth0]`.
    pub fn new(settings: &str) -> Self {
        Self::with_mtu(1500, settings)
    }

    pub fn with_mtu(mtu: u32, settings: &str) -> Self {
        let bench = Bench::new(1);
        bench.set_mtu("eth0", mtu);
        bench.node.apply(&format!("[interfaces.eth0]\n{settings}"));
        Self {
            input: bench.node.tap("eth0"),
            output: bench.peer.tap("eth0"),
            bench,
        }
    }

    pub fn node(&self) -> &Node {
        &self.bench.node
    }
}

pub fn ethernet() -> Ethernet {
    Ethernet::new(Mac::local(2), Mac::local(1))
}

/// The header that a queue writes its marks into.
#[derive(Clone, Copy, Debug)]
pub enum Carrier {
    Ip,
    Trill,
    Mpls,
}

impl Carrier {
    pub const ALL: [Self; 3] = [Self::Ip, Self::Trill, Self::Mpls];
    pub const CLASSES: &str = "[mpls]\nclasses = [{ unmarked = 2, marked = 3 }]\ncompanion = false";

    /// A frame whose outer header says `ecn`. Under TRILL or a label, the packet is ECT(0).
    pub fn frame(self, ecn: Ecn, bytes: usize) -> Vec<u8> {
        let inner = |headers| Ip::new(Family::V4, Ecn::Ect0).sized(bytes - headers);
        match self {
            Self::Ip => ethernet().ip(&inner(14).ecn(ecn)),
            Self::Trill => {
                let word = match ecn {
                    Ecn::Ce => flags::ecn(Ecn::Ect0) | flags::CRITICAL_MARK,
                    _ => flags::ecn(ecn),
                };
                let header = Trill::unicast(1, 2).flags(word);
                ethernet().trill(&header, &ethernet().vlan(1).ip(&inner(42)))
            }
            Self::Mpls => {
                let class = if ecn == Ecn::Ce { 3 } else { 2 };
                ethernet().mpls(&[Label::new(100, class, 64)], &inner(18).bytes())
            }
        }
    }
}
