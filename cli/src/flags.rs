//! A flag for each key of `[interfaces.NAME]`.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use ecnctl_loader::config::{
    Aqm, Depth, Hook, Interface, Mac, NoFlagsWord, PcnMeters, Queue, Rate, Size, StepThresh, Time,
    TrillRole, Vlan, VlanRange,
};

/// Lets help and shell completion list a keyword's words.
macro_rules! words {
    ($keyword:ty) => {
        PossibleValuesParser::new(<$keyword>::WORDS).try_map(|word| word.parse::<$keyword>())
    };
}

/// Settings are merged as JSON, in which NaN and infinity would vanish.
fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
        .ok_or("not a number")
}

#[derive(clap::Args)]
pub struct InterfaceFlags {
    /// Rate to shape to, or to model, such as 100mbit
    #[arg(long, help_heading = "Queue")]
    rate: Option<Rate>,
    /// Where the AQM learns the delay [default: shaped with a rate, virtual without]
    #[arg(long, help_heading = "Queue", ignore_case = true, value_parser = words!(Queue))]
    queue: Option<Queue>,
    /// Marking discipline [default: dualpi2]
    #[arg(long, help_heading = "Queue", ignore_case = true, value_parser = words!(Aqm))]
    aqm: Option<Aqm>,
    /// With false, ECT(1) is treated as Not-ECT [default: true]
    #[arg(long, help_heading = "Queue", value_name = "BOOL")]
    l4s: Option<bool>,
    /// Room in each shaped queue [default: 10000]
    #[arg(long, help_heading = "Queue", value_name = "PACKETS")]
    limit: Option<u32>,
    /// Share of a shaped rate that L4S cannot take [default: 10]
    #[arg(long, help_heading = "Queue", value_name = "PERCENT")]
    classic_protection: Option<u8>,
    /// Share of the rate at which a virtual queue drains [default: 97]
    #[arg(long, help_heading = "Queue", value_name = "PERCENT", value_parser = finite)]
    drain: Option<f64>,
    /// How long a virtual queue is busy before it signals [default: 10ms]
    #[arg(long, help_heading = "Queue", value_name = "TIME")]
    burst: Option<Time>,

    /// Classic queue delay to aim for [default: 15ms]
    #[arg(long, help_heading = "DualPI2", value_name = "TIME")]
    target: Option<Time>,
    /// Time between updates of the probability [default: 16ms]
    #[arg(long, help_heading = "DualPI2", value_name = "TIME")]
    tupdate: Option<Time>,
    /// Integral gain [default: 0.16]
    #[arg(long, help_heading = "DualPI2", value_name = "HZ", value_parser = finite)]
    alpha: Option<f64>,
    /// Proportional gain [default: 3.2]
    #[arg(long, help_heading = "DualPI2", value_name = "HZ", value_parser = finite)]
    beta: Option<f64>,
    /// L4S marking as a multiple of the base probability [default: 2]
    #[arg(long, help_heading = "DualPI2", value_name = "K")]
    coupling_factor: Option<u8>,
    /// L4S delay or backlog above which all is marked, or off [default: 1ms]
    #[arg(long, help_heading = "DualPI2", value_name = "TIME|SIZE")]
    step_thresh: Option<StepThresh>,
    /// Typical round trip, from which target, tupdate, alpha and beta follow
    #[arg(long, help_heading = "DualPI2", value_name = "TIME")]
    typical_rtt: Option<Time>,
    /// Longest round trip, likewise
    #[arg(long, help_heading = "DualPI2", value_name = "TIME")]
    max_rtt: Option<Time>,
    /// Pin the base probability, to try a path
    #[arg(long, help_heading = "DualPI2", value_name = "0..1", value_parser = finite)]
    probability: Option<f64>,

    /// Where RED starts to mark [default: 5ms]
    #[arg(long, help_heading = "RED and step", value_name = "TIME|SIZE")]
    min: Option<Depth>,
    /// Above this RED marks all [default: 15ms]
    #[arg(long, help_heading = "RED and step", value_name = "TIME|SIZE")]
    max: Option<Depth>,
    /// RED's probability at --max [default: 0.1]
    #[arg(long, help_heading = "RED and step", value_name = "0..1", value_parser = finite)]
    max_probability: Option<f64>,
    /// Above this the step marks all [default: 1ms]
    #[arg(long, help_heading = "RED and step", value_name = "TIME|SIZE")]
    threshold: Option<Depth>,

    /// Rate of the threshold meter
    #[arg(long, help_heading = "PCN", value_name = "RATE")]
    pcn_threshold_rate: Option<Rate>,
    /// Its bucket [default: 10ms of the rate]
    #[arg(long, help_heading = "PCN", value_name = "SIZE")]
    pcn_threshold_depth: Option<Size>,
    /// It marks while its bucket holds less [default: half the depth]
    #[arg(long, help_heading = "PCN", value_name = "SIZE")]
    pcn_threshold_level: Option<Size>,
    /// Rate of the excess-traffic meter
    #[arg(long, help_heading = "PCN", value_name = "RATE")]
    pcn_excess_rate: Option<Rate>,
    /// Its bucket [default: 10ms of the rate]
    #[arg(long, help_heading = "PCN", value_name = "SIZE")]
    pcn_excess_depth: Option<Size>,

    /// Role in the campus; needs a nickname under [trill]
    #[arg(long, help_heading = "TRILL and MPLS", ignore_case = true, value_parser = words!(TrillRole))]
    trill: Option<TrillRole>,
    /// VLAN of an access port's untagged frames, or a trunk's outer tag
    #[arg(long, help_heading = "TRILL and MPLS", value_name = "ID")]
    vlan: Option<Vlan>,
    /// An access port's tagged VLANs, such as 20,30-39
    #[arg(
        long,
        help_heading = "TRILL and MPLS",
        value_name = "LIST",
        value_delimiter = ','
    )]
    vlans: Vec<VlanRange>,
    /// The only senders that a trunk accepts
    #[arg(
        long,
        help_heading = "TRILL and MPLS",
        value_name = "MAC,...",
        value_delimiter = ','
    )]
    neighbors: Vec<Mac>,
    /// How to signal on a TRILL frame that has no flags word [default: drop]
    #[arg(long, help_heading = "TRILL and MPLS", value_name = "HOW", ignore_case = true, value_parser = words!(NoFlagsWord))]
    no_flags_word: Option<NoFlagsWord>,
    /// Switch the labelled frames that arrive here [default: true]
    #[arg(long, help_heading = "TRILL and MPLS", value_name = "BOOL")]
    mpls_input: Option<bool>,

    /// Where the programs attach [default: clsact]
    #[arg(long, help_heading = "Among other tc programs", ignore_case = true, value_parser = words!(Hook))]
    hook: Option<Hook>,
    /// Filter priority; lower runs first [default: 100]
    #[arg(long, help_heading = "Among other tc programs")]
    priority: Option<u16>,
}

impl InterfaceFlags {
    /// The keys that were given. Every field is named here, so a key without a flag does not compile.
    pub fn settings(&self) -> Interface {
        let meters = PcnMeters {
            threshold_rate: self.pcn_threshold_rate,
            threshold_depth: self.pcn_threshold_depth,
            threshold_level: self.pcn_threshold_level,
            excess_rate: self.pcn_excess_rate,
            excess_depth: self.pcn_excess_depth,
        };
        Interface {
            trill: self.trill,
            vlan: self.vlan,
            vlans: self.vlans.clone(),
            neighbors: self.neighbors.clone(),
            no_flags_word: self.no_flags_word,
            mpls_input: self.mpls_input,
            hook: self.hook,
            priority: self.priority,
            rate: self.rate,
            queue: self.queue,
            aqm: self.aqm,
            limit: self.limit,
            l4s: self.l4s,
            classic_protection: self.classic_protection,
            target: self.target,
            tupdate: self.tupdate,
            alpha: self.alpha,
            beta: self.beta,
            coupling_factor: self.coupling_factor,
            step_thresh: self.step_thresh,
            typical_rtt: self.typical_rtt,
            max_rtt: self.max_rtt,
            probability: self.probability,
            min: self.min,
            max: self.max,
            max_probability: self.max_probability,
            threshold: self.threshold,
            drain: self.drain,
            burst: self.burst,
            pcn: (meters != PcnMeters::default()).then_some(meters),
        }
    }
}
