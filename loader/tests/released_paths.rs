//! Every item that a release of the libraries exported keeps its path, or this does not compile.
//! When you move or rename one, re-export it.
#![allow(unused_imports)]

const _: () = {
    use ecnctl_common::aqm::{Aqm, CERTAIN, Probability, Signal, ramp, time_for};
};

const _: () = {
    use ecnctl_common::bounds::{add, at, at_mut, opaque};
};

const _: () = {
    use ecnctl_common::carry::Carry;
};

const _: () = {
    use ecnctl_common::counters::{
        Codepoint, Counters, HookCounters, MplsRow, Note, QueueCounters,
    };
};

const _: () = {
    use ecnctl_common::ecn::{Cell, Ecn, updated_checksum};
};

const _: () = {
    use ecnctl_common::event::{Event, EventKind, LOG_BURST, Record};
};

const _: () = {
    use ecnctl_common::frame::{
        Bytes, ETHERNET_LEN, Frame, MAX_HEADERS_LEN, MAX_STACK_DEPTH, Payload, TAG_LEN, VID_MASK,
    };
};

const _: () = {
    use ecnctl_common::frame::ethertype::{
        C_TAG, FINE_GRAINED_LABEL, IPV4, IPV6, MPLS, MPLS_MULTICAST, S_TAG, TRILL, is_tag,
    };
};

const _: () = {
    use ecnctl_common::histogram::{BUCKETS, bucket, lower_edge_ns};
};

const _: () = {
    use ecnctl_common::index::Index;
};

const _: () = {
    use ecnctl_common::mac::Mac;
};

const _: () = {
    use ecnctl_common::mpls::{
        ENTROPY_LABEL_INDICATOR, Entry, FIRST_ORDINARY_LABEL, IPV4_EXPLICIT_NULL,
        IPV6_EXPLICIT_NULL, MAX_LABEL,
    };
};

const _: () = {
    use ecnctl_common::mpls::classes::{Class, Classes};
};

const _: () = {
    use ecnctl_common::mpls::one_bit::{
        CongestionRow, EgressRow, IngressRow, congestion, egress, ingress,
    };
};

const _: () = {
    use ecnctl_common::mpls::rfc5129::{Exposed, pop, pop_pcn, push};
};

const _: () = {
    use ecnctl_common::pcn::{
        EXCESS_MARKED, Meter, Meters, NOT_MARKED, PcnTraffic, THRESHOLD_MARKED, marked,
    };
};

const _: () = {
    use ecnctl_common::queue::{
        OVERLOAD_HYSTERESIS_NS, Overload, Queue, QueueState, ShapedQueue, VirtualShare, VirtualView,
    };
};

const _: () = {
    use ecnctl_common::reason::{Fault, Reason};
};

const _: () = {
    use ecnctl_common::rules::cnp::{Cnp, UDP_LEN, crc_word};
};

const _: () = {
    use ecnctl_common::rules::image::{
        Action, BLOCKS, Block, CELL_LEN, CELLS_PER_PAGE, Cell, Classifier, Dimension,
        ENTRIES_PER_TABLE_CELL, HEADER_CELLS, Header, Image, MAX_DIMENSIONS, MAX_QUEUE_THRESHOLDS,
        MAX_RULES, Page, Policy, Row, TableCell, Threshold, WORDS, WORDS_PER_BLOCK,
    };
};

const _: () = {
    use ecnctl_common::rules::key::{Key, MAX_EXTENSION_HEADERS, MAX_LENGTH, Source, UDP};
};

const _: () = {
    use ecnctl_common::rules::key::word::{
        DESTINATION, DESTINATION_PORT, DSCP, ECN, FLOW_LABEL, FRAGMENT, ICMP_CODE, ICMP_TYPE,
        LENGTH, PROTOCOL, SOURCE, SOURCE_PORT, TCP_FLAGS,
    };
};

const _: () = {
    use ecnctl_common::rules::roce::{
        Bth, CNP_OPCODE, Flow, FlowKey, LEARNED_LIFETIME_NS, MAX_CONFIGURED, MAX_TRACKED, Request,
        UDP_PORT,
    };
};

const _: () = {
    use ecnctl_common::rules::search::Search;
};

const _: () = {
    use ecnctl_common::rules::state::{
        Bucket, Effect, Effects, Hits, MAX_RULE_IDS, Meter, RateEstimate, safe_rewrite,
    };
};

const _: () = {
    use ecnctl_common::state::{
        FIRST_QUEUE_CLASS, MAX_STATIONS, MAX_STORE_CHUNKS, SCHEDULER_MAJOR, STATE_VERSION,
        STORE_CHUNK_LEN, Station, StationKey, StoreKey,
    };
};

const _: () = {
    use ecnctl_common::state::feature::{FORWARDING, MPLS, PCN, RULES, SHAPED, TRILL};
};

const _: () = {
    use ecnctl_common::tables::{
        Lsp, MAX_FLOOD_PORTS, MAX_LABELS, MAX_NEIGHBORS, MAX_PORTS, MAX_PUSHED_LABELS, MAX_PUSHES,
        MAX_ROUTES, Marking, Mpls, NO_SLOT, Port, PortList, PushKey, Route, Slot, Tables, Trill,
    };
};

const _: () = {
    use ecnctl_common::traffic::{is_markable, payload_ecn, pcn_state, queue_of};
};

const _: () = {
    use ecnctl_common::trill::header::{
        ALL_EGRESS_RBRIDGES, ALL_RBRIDGES, FirstWord, Flags, OVERHEAD, is_usable_nickname,
    };
};

const _: () = {
    use ecnctl_common::trill::receive::{Outer, Path, check_egress, receive};
};

const _: () = {
    use ecnctl_common::trill::rfc9600::{ingress, table_2, table_3, transit};
};

const _: () = {
    use ecnctl_flowspec::{
        Actions, ByteRate, CnpSettings, CodePoints, Communities, Condition, EcnRewrite, EcnValue,
        Family, Field, MAX_NLRI_BYTES, MAX_QUEUE_PAIRS, Match, Nlri, NlriList, Origin, ParseError,
        Prefix, QueuePair, Rule, RuleConfig, RuleText, Settings, SourcedRule, Term, Threshold,
        ThresholdUnit, WireError,
    };
};

const _: () = {
    use ecnctl_flowspec::bgp::{
        BgpConfig, BgpConfigError, CapturedUpdate, MAX_PEERS, MAX_RULES_PER_PEER, PeerConfig,
        PeerState, PeerStatus, Rib, Seconds, Speaker, SpeakerError, SpeakerSetup,
    };
};

const _: () = {
    use ecnctl_flowspec::compile::{Compiled, Entry, MAX_IMAGE_BYTES, compile};
};

const _: () = {
    use ecnctl_loader::{
        Error, Event, Mode, Node, Outcome, Status, Step, apply, change, restore, set_peer_rules,
    };
};

const _: () = {
    use ecnctl_loader::config::{
        Aqm, AqmSettings, Class, Config, ConfigError, DEFAULT_PATH, Depth, DualPi2, ExcessMeter,
        Hook, Interface, Key, Label, LabelAction, LabelEntry, Log, Mac, Metrics, Mpls, NextHop,
        Nickname, NoFlagsWord, Pcn, PcnClass, PcnMeters, Pop, Push, PushSource, Queue, Rate, Red,
        Route, Scheme, Size, Source, StepThresh, ThresholdMeter, Time, TrafficClass, Tree, Trill,
        TrillRole, Vlan, VlanRange, printable,
    };
};

const _: () = {
    use ecnctl_loader::config::limits::{
        ACCESS_PORTS, FILE_BYTES, INTERFACES, LABELS, NEIGHBORS, PUSHES, ROUTES, RULES,
        STACK_ENTRIES, TREE_DEVS,
    };
};

const _: () = {
    use ecnctl_loader::domain::{Finding, Kind, Member, Severity, check};
};

const _: () = {
    use ecnctl_loader::rules::{RuleList, RuleRow, set_peer_rules};
};

const _: () = {
    use ecnctl_loader::stats::{
        Bucket, Cell, Codepoints, Delay, DualQueueStats, HookStats, InterfaceStats, IpCodepoints,
        MplsTables, OverloadStats, PcnStats, QdiscReading, QueueStats, Reading, Row, Stats, Totals,
        TrillCodepoints,
    };
};

const _: () = {
    use ecnctl_loader::status::{Finding, InterfaceStatus, Severity, Status};
};
