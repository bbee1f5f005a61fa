//! `[mpls]`: the marking scheme, and the static label switching that ecnctl does itself.

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::keyword::keywords;
use super::{Label, TrafficClass, Via, is_default};

keywords! {
    /// How a label carries congestion.
    Scheme {
        Rfc5129 = "rfc5129",
        /// draft-ietf-mpls-ecn-00.
        OneBit = "one-bit",
    }
}

keywords! {
    /// What lies under a popped label. The stack does not say, and a guess could corrupt the payload.
    Pop {
        Ip = "ip",
        Label = "label",
        Ethernet = "ethernet",
    }
}

/// The node as a label switch. `Config::mpls_companion` gives the effect of `companion`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Mpls {
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub scheme: Option<Scheme>,
    /// The pairs that carry marks. No other traffic class is ever rewritten.
    #[serde(skip_serializing_if = "is_default")]
    pub classes: Vec<Class>,
    /// Whether marks are carried across the kernel's own label switching.
    #[serde(skip_serializing_if = "is_default")]
    pub companion: Option<bool>,
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub propagate_ttl: Option<bool>,
    /// Whether an expired label is answered with ICMP.
    #[serde(skip_serializing_if = "is_default")]
    pub time_exceeded: Option<bool>,
    /// The LSPs that start here.
    #[serde(skip_serializing_if = "is_default")]
    pub push: Vec<Push>,
    /// The labels that are swapped or popped here.
    #[serde(skip_serializing_if = "is_default")]
    pub labels: Vec<LabelEntry>,
}

impl Mpls {
    /// RFC 5129 by default.
    pub fn scheme(&self) -> Scheme {
        self.scheme.unwrap_or(Scheme::Rfc5129)
    }

    /// Whether the TTL is copied at a push and a pop, as in RFC 3443's uniform model.
    pub fn propagate_ttl(&self) -> bool {
        self.propagate_ttl.unwrap_or(true)
    }

    /// Whether an expired label of `labels` is answered with ICMP.
    pub fn time_exceeded(&self) -> bool {
        self.time_exceeded.unwrap_or(true)
    }
}

/// Two traffic classes that differ only in whether they have met congestion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Class {
    /// Not-CM.
    pub unmarked: TrafficClass,
    /// CM.
    pub marked: TrafficClass,
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub l4s: Option<bool>,
}

impl Class {
    /// Whether the pair waits in the L4S queue.
    pub fn l4s(&self) -> bool {
        self.l4s.unwrap_or(false)
    }
}

/// The start of an LSP.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Push {
    /// The destinations of the IP packets that it takes.
    #[serde(skip_serializing_if = "is_default")]
    pub prefix: Option<IpNet>,
    /// Or else the interface whose frames all enter a pseudowire.
    #[serde(skip_serializing_if = "is_default")]
    pub from: Option<String>,
    /// The interface that the labelled frames leave by. If a pseudowire's is empty, the kernel's
    /// route to `via` decides.
    #[serde(default, skip_serializing_if = "is_default")]
    pub dev: String,
    /// A pseudowire's next hop.
    #[serde(skip_serializing_if = "is_default")]
    pub via: Option<Via>,
    /// Top label first.
    pub labels: Vec<Label>,
    /// The traffic class of an unmarked packet. By default each packet gets the pair that suits it.
    #[serde(skip_serializing_if = "is_default")]
    pub class: Option<TrafficClass>,
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub entropy: Option<bool>,
    /// Whether a pseudowire has a control word. It has by default.
    #[serde(skip_serializing_if = "is_default")]
    pub control_word: Option<bool>,
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub ecn: Option<bool>,
    /// Whether a pseudowire takes its class from the IP packet in each frame.
    #[serde(skip_serializing_if = "is_default")]
    pub inner_ecn: Option<bool>,
}

/// The traffic that a push takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PushSource<'a> {
    /// IP that the kernel routes out of the push's `dev`.
    Prefix(IpNet),
    /// Every frame that arrives on `from`.
    Pseudowire {
        /// The attachment circuit.
        from: &'a str,
        /// The next hop.
        via: Via,
        /// Whether a control word follows the labels.
        control_word: bool,
    },
}

impl Push {
    /// Fails only in a configuration that has not been validated.
    pub fn source(&self) -> Result<PushSource<'_>, &'static str> {
        match (self.prefix, self.from.as_deref(), self.via) {
            (Some(_), Some(_), _) => Err("give prefix or from, not both"),
            (None, None, _) => Err("needs prefix (for IP) or from (for a pseudowire)"),
            (Some(_), None, Some(_)) => {
                Err("via is for pseudowires; the kernel's route gives a prefix its next hop")
            }
            (Some(_), None, None) if self.control_word.is_some() => {
                Err("control-word is for pseudowires")
            }
            (Some(_), None, None) if self.inner_ecn.is_some() => {
                Err("inner-ecn is for pseudowires")
            }
            (Some(_), None, None) if self.dev.is_empty() => {
                Err("a prefix needs dev, the interface that it is routed out of")
            }
            (Some(prefix), None, None) => Ok(PushSource::Prefix(prefix)),
            (None, Some(_), None) => {
                Err("a pseudowire needs via, the next hop's IP or MAC address")
            }
            (None, Some(from), Some(via)) => Ok(PushSource::Pseudowire {
                from,
                via,
                control_word: self.control_word.unwrap_or(true),
            }),
        }
    }

    /// Whether an entropy label and its indicator are pushed too.
    pub fn entropy(&self) -> bool {
        self.entropy.unwrap_or(false)
    }

    /// Under the one-bit scheme, whether the LSP is ECN-capable.
    pub fn ecn(&self) -> bool {
        self.ecn.unwrap_or(true)
    }
}

/// What to do with frames whose top label is `label`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct LabelEntry {
    /// The incoming label.
    pub label: Label,
    /// The label that replaces it.
    #[serde(skip_serializing_if = "is_default")]
    pub swap: Option<Label>,
    /// Labels added above `swap`, top label first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub push: Vec<Label>,
    /// Or else what its removal exposes.
    #[serde(skip_serializing_if = "is_default")]
    pub pop: Option<Pop>,
    /// The interface that the frame leaves by.
    #[serde(skip_serializing_if = "is_default")]
    pub dev: Option<String>,
    /// The next hop on that interface.
    #[serde(skip_serializing_if = "is_default")]
    pub via: Option<Via>,
    /// Whether the pseudowire has a control word. It has by default.
    #[serde(skip_serializing_if = "is_default")]
    pub control_word: Option<bool>,
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub ecn: Option<bool>,
    /// Whether the pseudowire's push has `inner_ecn`.
    #[serde(skip_serializing_if = "is_default")]
    pub inner_ecn: Option<bool>,
}

/// Where a frame is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop<'a> {
    /// The interface that it leaves by. If it is empty, the kernel's route to `via` decides.
    pub dev: &'a str,
    /// The neighbour there.
    pub via: Via,
}

/// A label entry's keys, sorted into what they ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LabelAction<'a> {
    /// Replace the top label, and perhaps add others above it.
    Swap {
        /// The outgoing label.
        label: Label,
        /// Top label first.
        push: &'a [Label],
        /// Where the frame goes.
        next_hop: NextHop<'a>,
    },
    /// With a next hop this is penultimate-hop popping; without, the kernel routes the packet.
    PopIp(Option<NextHop<'a>>),
    /// With a next hop this is penultimate-hop popping; without, the exposed label is looked up.
    PopLabel(Option<NextHop<'a>>),
    /// End a pseudowire.
    PopEthernet {
        /// The attachment circuit.
        dev: &'a str,
        /// Whether a control word follows the labels.
        control_word: bool,
    },
}

impl LabelEntry {
    /// Fails only in a configuration that has not been validated.
    pub fn action(&self) -> Result<LabelAction<'_>, &'static str> {
        if self.control_word.is_some() && self.pop != Some(Pop::Ethernet) {
            return Err("control-word is for pop = \"ethernet\"");
        }
        if self.inner_ecn.is_some() && self.pop != Some(Pop::Ethernet) {
            return Err("inner-ecn is for pop = \"ethernet\"");
        }
        match (self.swap, self.pop) {
            (Some(_), Some(_)) => Err("give swap or pop, not both"),
            (None, None) => Err("needs swap or pop"),
            (Some(label), None) => Ok(LabelAction::Swap {
                label,
                push: &self.push,
                next_hop: self.next_hop()?.ok_or("swap needs via")?,
            }),
            (None, Some(_)) if !self.push.is_empty() => Err("push goes with swap, not with pop"),
            (None, Some(Pop::Ip)) => self.next_hop().map(LabelAction::PopIp),
            (None, Some(Pop::Label)) => self.next_hop().map(LabelAction::PopLabel),
            (None, Some(Pop::Ethernet)) if self.via.is_some() => {
                Err("pop = \"ethernet\" takes no via: the frame has its own addresses")
            }
            (None, Some(Pop::Ethernet)) => Ok(LabelAction::PopEthernet {
                dev: self.dev.as_deref().ok_or("pop = \"ethernet\" needs dev")?,
                control_word: self.control_word.unwrap_or(true),
            }),
        }
    }

    /// Under the one-bit scheme, whether the LSP is ECN-capable.
    pub fn ecn(&self) -> bool {
        self.ecn.unwrap_or(true)
    }

    fn next_hop(&self) -> Result<Option<NextHop<'_>>, &'static str> {
        match (self.dev.as_deref(), self.via) {
            (dev, Some(via)) => Ok(Some(NextHop {
                dev: dev.unwrap_or_default(),
                via,
            })),
            (None, None) => Ok(None),
            (Some(_), None) => Err("a next hop needs both dev and via"),
        }
    }
}
