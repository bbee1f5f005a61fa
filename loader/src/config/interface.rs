//! `[interfaces.NAME]`: every key of an interface, declared once.

use super::keyword::keywords;
use super::setting::{Need, settings};
use super::{Depth, Framing, LinkPreset, Mac, PcnMeters, Rate, StepThresh, Time, Vlan, VlanRange};

keywords! {
    /// What an interface is to the TRILL campus.
    TrillRole {
        /// Faces hosts, and carries native frames.
        Access = "access",
        /// Faces other RBridges, and carries TRILL frames.
        Trunk = "trunk",
    }
}

keywords! {
    /// RFC 9600 3.2: how to signal congestion on a TRILL frame that has no flags word.
    NoFlagsWord {
        Drop = "drop",
        Insert = "insert",
    }
}

keywords! {
    /// Where the programs attach.
    Hook {
        Clsact = "clsact",
        Tcx = "tcx",
    }
}

keywords! {
    /// Where the AQM learns the queue's delay.
    Queue {
        /// Two real queues on a device of their own.
        Shaped = "shaped",
        /// A model of queues that drain a little slower than the link.
        Virtual = "virtual",
        Off = "off",
    }
}

keywords! {
    /// The marking discipline.
    Aqm {
        DualPi2 = "dualpi2",
        Red = "red",
        Step = "step",
    }
}

keywords! {
    /// Who gets an equal share of a queue.
    Share {
        Flows = "flows",
        /// By source address, and in a download by destination.
        Hosts = "hosts",
    }
}

const TRILL_PORT: Need<Interface> = Need {
    text: "trill = \"access\" or \"trunk\"",
    hint: "",
    is_met: |interface| interface.trill.is_some(),
};
const ACCESS_PORT: Need<Interface> = Need {
    text: "trill = \"access\"",
    hint: "",
    is_met: |interface| interface.trill == Some(TrillRole::Access),
};
const TRUNK: Need<Interface> = Need {
    text: "trill = \"trunk\"",
    hint: "",
    is_met: |interface| interface.trill == Some(TrillRole::Trunk),
};
const QUEUE: Need<Interface> = Need {
    text: "a queue",
    hint: ", and queue is \"off\"",
    is_met: |interface| interface.queue() != Queue::Off || interface.download_rate.is_some(),
};
const UPLOAD_QUEUE: Need<Interface> = Need {
    is_met: |interface| interface.queue() != Queue::Off,
    ..QUEUE
};
const PROTECTED: Need<Interface> = Need {
    text: "protect = true",
    hint: "",
    is_met: Interface::protect,
};
const SHAPED: Need<Interface> = Need {
    text: "queue = \"shaped\"",
    hint: ", the default with a rate",
    is_met: |interface| interface.queue() == Queue::Shaped || interface.download_rate.is_some(),
};
const VIRTUAL: Need<Interface> = Need {
    text: "queue = \"virtual\"",
    hint: "",
    is_met: |interface| interface.queue() == Queue::Virtual,
};
const DUALPI2: Need<Interface> = Need {
    text: "aqm = \"dualpi2\"",
    hint: "",
    is_met: |interface| interface.aqm() == Aqm::DualPi2,
};
const RED: Need<Interface> = Need {
    text: "aqm = \"red\"",
    hint: "",
    is_met: |interface| interface.aqm() == Aqm::Red,
};
const STEP: Need<Interface> = Need {
    text: "aqm = \"step\"",
    hint: "",
    is_met: |interface| interface.aqm() == Aqm::Step,
};

const MICROSECOND: Time = Time::from_micros(1);
const SECOND: Time = Time::from_secs(1);

const fn millis(millis: u64) -> Depth {
    Depth::Time(Time::from_millis(millis))
}

settings! {
    /// The settings of one interface.
    pub struct Interface, flags "" {
        "TRILL and MPLS" {
            /// Role in the campus; needs a nickname under `[trill]`
            ///
            /// An access port faces hosts, a trunk other RBridges. TRILL frames that only pass
            /// through, as on a Linux bridge, are marked without any role
            trill: Option<TrillRole> {
                value_name: "ROLE",
            }
            /// The inner label of an access port's untagged frames, or a trunk's outer tag
            ///
            /// From 1 to 4094
            vlan: Option<Vlan> {
                default_text: "1 on an access port, no tag on a trunk",
                needs: [TRILL_PORT],
            }
            /// An access port's tagged VLANs, such as `20,30-39`
            ///
            /// In a file, `[20, "30-39"]`. A port with neither `vlan` nor `vlans` carries all
            vlans: Vec<VlanRange> {
                needs: [ACCESS_PORT],
            }
            /// The only senders that a trunk accepts
            neighbors: Vec<Mac> {
                default_text: "any",
                needs: [TRUNK],
            }
            /// How to signal congestion on a TRILL frame that has no flags word (RFC 9600 3.2)
            no_flags_word: Option<NoFlagsWord> {
                default: NoFlagsWord::Drop,
                value_name: "HOW",
            }
            /// Whether frames that arrive here are looked up in `[mpls] labels`
            mpls_input: Option<bool> {
                default: true,
            }
            /// Leave checksums to the NIC on a trunk or the `dev` of a push
            ///
            /// Only for a NIC that sums from any offset. Others corrupt encapsulated TCP and UDP
            checksum_offload: Option<bool> {
                default: false,
            }
            /// Decapsulate in the driver, so that the kernel can merge TCP segments again
            ///
            /// See [bulk TCP](xdp.md)
            xdp: Option<bool> {
                default: false,
            }
        }
        "Interfaces that come and go" {
            /// The interface may be absent, and is attached when it comes
            optional: Option<bool> {
                default: false,
            }
            /// Leave the interface alone, though a pattern matches it
            exclude: Option<bool> {
                default: false,
            }
        }
        "Among other tc programs" {
            /// Where the programs attach
            ///
            /// `tcx` needs Linux 6.6, and runs ahead of every clsact filter
            hook: Option<Hook> {
                default: Hook::Clsact,
            }
            /// The tc filter priority; lower runs first
            priority: Option<u16> {
                default: 100,
                range: 1..=65_000,
            }
        }
        "Queue" {
            /// What a shaped queue sends, or a virtual queue models, such as `100mbit`
            rate: Option<Rate> {
                default_text: "the link's speed",
                needs: [UPLOAD_QUEUE],
            }
            /// Shapes what arrives to this rate, with the same discipline
            download_rate: Option<Rate> {
                default_text: "not shaped",
            }
            /// Where the AQM learns the delay
            ///
            /// `shaped` holds packets in two real queues and needs a rate. `virtual` adds no delay,
            /// and marks before a real queue builds. `off` only counts and forwards
            queue: Option<Queue> {
                default_from: |interface| interface.rate.map_or(Queue::Virtual, |_| Queue::Shaped),
                default_text: "shaped with a rate, virtual without",
            }
            /// The marking discipline
            aqm: Option<Aqm> {
                default: Aqm::DualPi2,
                needs: [QUEUE],
            }
            /// Packets that each shaped queue holds
            limit: Option<u32> {
                default: 10_000,
                range: 1..=1_000_000,
                needs: [SHAPED],
                value_name: "PACKETS",
            }
            /// With `false`, ECT(1) is treated as Not-ECT (RFC 9331 5.1)
            l4s: Option<bool> {
                default: true,
            }
            /// Aims the AQM's signals at the flows that send most, and spares light flows and link control
            ///
            /// `false` gives RFC 9332's plain dual queue
            protect: Option<bool> {
                default: true,
                needs: [QUEUE],
            }
            /// Who gets an equal share of the link
            ///
            /// `hosts` goes by the source address, and in a download by the destination
            share: Option<Share> {
                default: Share::Flows,
                needs: [QUEUE, PROTECTED],
            }
            /// The DSCPs that ask for the L4S queue (RFC 9956), or `none`
            nqb_dscp: Option<Vec<u8>> {
                default: vec![45],
                range: 0..=63,
                needs: [QUEUE, PROTECTED],
                value_name: "DSCP",
            }
            /// Percent of a shaped rate that L4S cannot take from Classic
            classic_protection: Option<u8> {
                default: 10,
                range: 1..=99,
                needs: [SHAPED],
                value_name: "PERCENT",
            }
            /// Percent of the rate at which a virtual queue drains
            drain: Option<f64> {
                default: 97.0,
                range: 1.0..=100.0,
                needs: [VIRTUAL],
                value_name: "PERCENT",
            }
            /// How long a virtual queue is busy before it signals
            burst: Option<Time> {
                default: Time::from_millis(10),
                range: Time::from_nanos(0)..=SECOND,
                needs: [VIRTUAL],
            }
        }
        "The real link" {
            /// Sets `overhead`, `mpu` and `framing` by one of tc-cake's names
            link: Option<LinkPreset> {
                needs: [QUEUE],
                value_name: "PRESET",
            }
            /// Bytes that the link adds to each frame
            ///
            /// A frame counts from its Ethernet header, if it has one, without the checksum
            overhead: Option<i16> {
                default_text: "0 with a rate, and Ethernet's 24 with a NIC's own speed",
                range: -64..=256,
                needs: [QUEUE],
                value_name: "BYTES",
            }
            /// The least that a frame is charged, with its overhead
            mpu: Option<u16> {
                default_text: "0 with a rate, and Ethernet's 84 with a NIC's own speed",
                range: 0..=256,
                needs: [QUEUE],
                value_name: "BYTES",
            }
            /// How a DSL line cuts frames up
            framing: Option<Framing> {
                default_text: "none",
                needs: [QUEUE],
            }
        }
        "DualPI2" {
            /// The Classic delay to aim for
            ///
            /// On a link too slow to send four full frames in this time, the defaults of the AQM stretch to fit
            target: Option<Time> {
                default_from: |interface| interface.controller().target,
                range: MICROSECOND..=SECOND,
                needs: [QUEUE, DUALPI2],
            }
            /// Time between updates of the base probability p'
            tupdate: Option<Time> {
                default_from: |interface| interface.controller().tupdate,
                range: MICROSECOND..=SECOND,
                needs: [QUEUE, DUALPI2],
            }
            /// The integral gain, in Hz
            alpha: Option<f64> {
                default_from: |interface| interface.controller().alpha,
                range: 0.0..=2000.0,
                needs: [QUEUE, DUALPI2],
                value_name: "HZ",
            }
            /// The proportional gain, in Hz
            beta: Option<f64> {
                default_from: |interface| interface.controller().beta,
                range: 0.0..=2000.0,
                needs: [QUEUE, DUALPI2],
                value_name: "HZ",
            }
            /// L4S marking as a multiple k of the base probability
            ///
            /// L4S is marked with k·p', Classic with p'²
            coupling_factor: Option<u8> {
                default: 2,
                range: 1..=u8::MAX,
                needs: [QUEUE, DUALPI2],
                value_name: "K",
            }
            /// The delay or backlog above which every L4S packet is marked, or `off`
            step_thresh: Option<StepThresh> {
                default: StepThresh::At(millis(1)),
                default_text: "1ms, or two full frames if that is longer",
                needs: [QUEUE, DUALPI2],
            }
            /// The typical round trip, from which `target`, `tupdate`, `alpha` and `beta` follow
            typical_rtt: Option<Time> {
                default_text: "a sixth of max-rtt, if that is given",
                range: Time::from_micros(50)..=SECOND,
                needs: [QUEUE, DUALPI2],
            }
            /// The longest round trip, likewise
            max_rtt: Option<Time> {
                default_text: "six times typical-rtt, if that is given",
                range: Time::from_micros(300)..=Time::from_secs(6),
                needs: [QUEUE, DUALPI2],
            }
            /// Pins the base probability, to try a path without congesting it
            probability: Option<f64> {
                range: 0.0..=1.0,
                needs: [QUEUE, DUALPI2],
                value_name: "0..1",
            }
        }
        "RED and step" {
            /// Where RED starts to mark
            ///
            /// `min` and `max` are two times or two sizes
            min: Option<Depth> {
                default: millis(5),
                needs: [QUEUE, RED],
            }
            /// Above this, RED marks every packet
            max: Option<Depth> {
                default: millis(15),
                needs: [QUEUE, RED],
            }
            /// RED's probability at `max`, to which it rises from 0 at `min`
            max_probability: Option<f64> {
                default: 0.1,
                range: 0.0..=1.0,
                needs: [QUEUE, RED],
                value_name: "0..1",
            }
            /// Above this, the step marks every packet, as DCTCP expects
            threshold: Option<Depth> {
                default: millis(1),
                needs: [QUEUE, STEP],
            }
        }
    }
    tables {
        /// The meters of RFC 5670.
        pcn: Option<PcnMeters>,
    }
}

impl Interface {
    /// Whether its queue takes its rate from the link.
    pub fn follows_speed(&self) -> bool {
        self.queue() == Queue::Virtual && self.rate.is_none()
    }

    /// The settings of the queue for what arrives, as if that were an interface of its own.
    pub fn download(&self) -> Option<Self> {
        Some(Self {
            rate: Some(self.download_rate?),
            queue: Some(Queue::Shaped),
            download_rate: None,
            trill: None,
            pcn: None,
            ..self.clone()
        })
    }

    /// The inner label that an access port gives untagged frames.
    pub fn untagged_vlan(&self) -> Vlan {
        self.vlan.unwrap_or(Vlan::DEFAULT)
    }

    /// Whether an access port carries VLAN `id`. One that names no VLAN carries all.
    pub fn carries_vlan(&self, id: u16) -> bool {
        if self.vlan.is_none() && self.vlans.is_empty() {
            return Vlan::new(id).is_some();
        }
        self.untagged_vlan().get() == id || self.vlans.iter().any(|range| range.ids().contains(&id))
    }
}
