//! Unauthenticated STAMP packets (RFC 8762 section 4) and their TLVs (RFC 8972 section 4).
//!
//! ```text
//! offset  request          reply
//!      0  sequence         sequence
//!      4  time sent        time sent
//!     12  error estimate   error estimate
//!     14  session          session
//!     16  zero             time received
//!     24  zero             the request's first 14 bytes
//!     40  zero             the request's TTL
//!     44  TLVs             the same TLVs
//! ```

use std::ops::Range;
use std::time::{Duration, SystemTime};

use ecnctl_common::ecn::Ecn;
use ecnctl_common::frame::Bytes;

use crate::Tos;

/// The well-known UDP port.
pub const PORT: u16 = 862;
/// A request with the Class of Service TLV and no padding.
pub const SHORTEST_REQUEST: usize = BASE_LEN + TLV_HEADER_LEN + 4;
/// The shortest request with padding, which takes a TLV of its own.
pub const SHORTEST_PADDED_REQUEST: usize = SHORTEST_REQUEST + TLV_HEADER_LEN;

const BASE_LEN: usize = 44;
/// TWAMP Light's reply ends with the TTL (RFC 5357 section 4.2.1).
const SHORTEST_REPLY: usize = TTL_AT + 1;
const SENT_AT: usize = 4;
pub(crate) const ERROR_ESTIMATE_AT: usize = 12;
const SESSION_AT: usize = 14;
const RECEIVED_AT: usize = 16;
const ECHO_AT: usize = 24;
const TTL_AT: usize = 40;

/// NTP's format, not synchronised, and good to a second. Only differences of one clock are used.
const ERROR_ESTIMATE: u16 = 32 << 8 | 1;
const PTP_FORMAT: u16 = 0x4000;

const TLV_HEADER_LEN: usize = 4;
const UNRECOGNIZED: u8 = 0x80;
const MALFORMED: u8 = 0x40;
const INTEGRITY_FAILED: u8 = 0x20;
const EXTRA_PADDING: u8 = 1;
const CLASS_OF_SERVICE: u8 = 4;

/// Seconds since 1900 in the high half, and their fraction in the low half.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timestamp(pub u64);

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        const SECONDS_TO_1970: u64 = 2_208_988_800;
        let since = time
            .duration_since(SystemTime::UNIX_EPOCH)
            .unwrap_or_default();
        let fraction = (u64::from(since.subsec_nanos()) << 32) / 1_000_000_000;
        Self((since.as_secs() + SECONDS_TO_1970) << 32 | fraction)
    }
}

impl Timestamp {
    fn at(packet: &[u8], at: usize) -> Option<Self> {
        packet
            .view(at)
            .map(|bytes| Self(u64::from_be_bytes(*bytes)))
    }

    /// In PTP's format the low half counts nanoseconds.
    fn since_epoch(self, is_ptp: bool) -> Duration {
        let low = self.0 & 0xffff_ffff;
        let nanos = if is_ptp {
            low
        } else {
            (low * 1_000_000_000) >> 32
        };
        Duration::from_secs(self.0 >> 32) + Duration::from_nanos(nanos)
    }

    /// Whether it is set, and within a minute of `other`.
    fn is_near(self, other: Self) -> bool {
        self.0 != 0 && (self.0 >> 32).abs_diff(other.0 >> 32) < 60
    }
}

/// The value of the Class of Service TLV (RFC 8972 section 4.4). EC1 and RPE are from
/// draft-ietf-bpm-stamp-cos-ecn.
///
/// ```text
/// | DSCP1 (6) | DSCP2 (6) | EC2 (2) | RPD (2) | EC1 (2) | RPE (2) | reserved (12) |
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClassOfService(u32);

impl ClassOfService {
    const RPD: u32 = 3 << 16;
    /// Both bits set: EC1 was applied.
    const RPE: u32 = 3 << 12;

    const fn asking_for(reply: Tos) -> Self {
        Self((reply.dscp() as u32) << 26 | (reply.ecn() as u32) << 14)
    }

    const fn wanted(self) -> Tos {
        Tos::new((self.0 >> 26) as u8, Ecn::from_bits((self.0 >> 14) as u8))
    }

    const fn granted(self, received: Tos) -> Self {
        Self(Self::asking_for(self.wanted()).0 | (received.0 as u32) << 18 | Self::RPE)
    }

    /// What reached the reflector.
    pub const fn received(self) -> Tos {
        Tos((self.0 >> 18) as u8)
    }

    /// Whether the reply left with the DSCP that was asked for.
    pub const fn confirms_dscp(self) -> bool {
        self.0 & Self::RPD == 0
    }

    /// Whether the reply left with the codepoint that was asked for.
    pub const fn confirms_ecn(self) -> bool {
        self.0 & Self::RPE == Self::RPE
    }
}

struct Tlv {
    flags: u8,
    kind: u8,
    value: Range<usize>,
}

impl Tlv {
    /// `None` if it overruns the packet, or has the wrong length for its type.
    fn at(packet: &[u8], at: usize) -> Option<Self> {
        let &[flags, kind, high, low] = packet.view(at)?;
        let start = at + TLV_HEADER_LEN;
        let value = start..start + usize::from(u16::from_be_bytes([high, low]));
        (value.end <= packet.len() && (kind != CLASS_OF_SERVICE || value.len() == 4))
            .then_some(Self { flags, kind, value })
    }
}

/// As far as they are well formed.
fn tlvs(packet: &[u8]) -> impl Iterator<Item = Tlv> {
    std::iter::successors(Tlv::at(packet, BASE_LEN), |last| {
        Tlv::at(packet, last.value.end)
    })
}

fn put(packet: &mut [u8], at: usize, bytes: &[u8]) {
    packet[at..][..bytes.len()].copy_from_slice(bytes);
}

/// What a Session-Sender sends.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// Counts from zero.
    pub sequence: u32,
    /// The SSID, which is not zero.
    pub session: u16,
    /// When it leaves.
    pub sent: Timestamp,
    /// The DSCP and the codepoint that the reply should have.
    pub reply_tos: Tos,
}

impl Request {
    /// Padded to `len` bytes, where that is at least [`SHORTEST_PADDED_REQUEST`].
    pub fn encode(&self, len: u16) -> Vec<u8> {
        let mut packet = vec![0; BASE_LEN];
        put(&mut packet, 0, &self.sequence.to_be_bytes());
        put(&mut packet, SENT_AT, &self.sent.0.to_be_bytes());
        put(
            &mut packet,
            ERROR_ESTIMATE_AT,
            &signature(self.session).to_be_bytes(),
        );
        packet.extend([UNRECOGNIZED, CLASS_OF_SERVICE, 0, 4]);
        packet.extend(ClassOfService::asking_for(self.reply_tos).0.to_be_bytes());
        if let Some(padding) = len.checked_sub(SHORTEST_PADDED_REQUEST as u16) {
            packet.extend([UNRECOGNIZED, EXTRA_PADDING]);
            packet.extend(padding.to_be_bytes());
            packet.resize(len.into(), 0);
        }
        packet
    }
}

/// The word at [`ERROR_ESTIMATE_AT`], which is the same in every request of a session.
pub(crate) const fn signature(session: u16) -> u32 {
    (ERROR_ESTIMATE as u32) << 16 | session as u32
}

/// What a Session-Sender reads from a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The request's.
    pub sequence: u32,
    /// The request's.
    pub sent: Timestamp,
    /// How long the reflector held the packet.
    pub residence: Duration,
    /// Absent unless the reflector understood the TLV.
    pub class_of_service: Option<ClassOfService>,
}

impl Reply {
    /// `None` if it is too short.
    pub fn decode(packet: &[u8]) -> Option<Self> {
        let is_ptp = packet.u16_at(ERROR_ESTIMATE_AT)? & PTP_FORMAT != 0;
        let time = |at| Some(Timestamp::at(packet, at)?.since_epoch(is_ptp));
        let tlvs = || tlvs(packet).take_while(|tlv| tlv.flags & MALFORMED == 0);
        let class_of_service = tlvs()
            .find(|tlv| tlv.kind == CLASS_OF_SERVICE && tlv.flags & UNRECOGNIZED == 0)
            .filter(|_| tlvs().all(|tlv| tlv.flags & INTEGRITY_FAILED == 0))
            .and_then(|tlv| packet.u32_at(tlv.value.start));
        Some(Self {
            sequence: packet.u32_at(ECHO_AT)?,
            sent: Timestamp::at(packet, ECHO_AT + SENT_AT)?,
            residence: time(SENT_AT)?.saturating_sub(time(RECEIVED_AT)?),
            class_of_service: class_of_service.map(ClassOfService),
        })
    }
}

/// How a request reached the reflector.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// Of its IP header.
    pub tos: Tos,
    /// Or its hop limit.
    pub ttl: u8,
    /// When it arrived.
    pub at: Timestamp,
}

/// Why a packet gets no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It is shorter than a reply would be.
    TooShort,
    /// It is itself a reply. To answer it would start a loop.
    IsReply,
}

/// What is left to know of a reply that [`reflect`] has made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reflected {
    /// For its IP header.
    pub tos: Tos,
    /// A TLV was broken, and goes back with the M flag.
    pub has_malformed_tlv: bool,
}

/// Turns a request into its reply in place, so that the reply is never the longer.
pub fn reflect(packet: &mut [u8], arrival: Arrival, now: Timestamp) -> Result<Reflected, Refusal> {
    let base = *packet.view::<SHORTEST_REPLY>(0).ok_or(Refusal::TooShort)?;
    // The fields that are zero in a request must be ignored, and TWAMP Light fills them at random.
    // A reply is known by having two times of one clock there: its own, or ours.
    let time = |at| Timestamp::at(&base, at).unwrap_or(Timestamp(0));
    if time(RECEIVED_AT).is_near(time(SENT_AT)) || time(ECHO_AT + SENT_AT).is_near(now) {
        return Err(Refusal::IsReply);
    }
    let is_no_accident = |tlv: Tlv| tlv.kind == CLASS_OF_SERVICE || tlv.value.end == packet.len();
    let has_tlvs =
        base[RECEIVED_AT..].iter().all(|byte| *byte == 0) || tlvs(packet).any(is_no_accident);
    let base_len = packet.len().min(BASE_LEN);
    packet[RECEIVED_AT..base_len].fill(0);
    put(packet, SENT_AT, &now.0.to_be_bytes());
    put(packet, ERROR_ESTIMATE_AT, &ERROR_ESTIMATE.to_be_bytes());
    put(packet, RECEIVED_AT, &arrival.at.0.to_be_bytes());
    put(packet, ECHO_AT, &base[..SESSION_AT]);
    packet[TTL_AT] = arrival.ttl;

    // A sender that knows no TLVs pads with zeros or at random, and gets that back as it is.
    let end = packet
        .iter()
        .rposition(|byte| *byte != 0)
        .filter(|_| has_tlvs)
        .unwrap_or(0);
    let (mut at, mut wanted) = (BASE_LEN, None);
    while at <= end {
        let Some(tlv) = Tlv::at(packet, at) else {
            packet[at] |= MALFORMED;
            break;
        };
        let is_known = matches!(tlv.kind, EXTRA_PADDING | CLASS_OF_SERVICE);
        packet[at] = if is_known { 0 } else { UNRECOGNIZED };
        if let (CLASS_OF_SERVICE, Some(word)) = (tlv.kind, packet.u32_at(tlv.value.start)) {
            // One reply has one header, so of several such TLVs the first decides.
            let first = *wanted.get_or_insert(ClassOfService(word));
            put(
                packet,
                tlv.value.start,
                &first.granted(arrival.tos).0.to_be_bytes(),
            );
        }
        at = tlv.value.end;
    }
    let unasked = Tos::new(arrival.tos.dscp(), Ecn::NotEct);
    Ok(Reflected {
        tos: wanted.map_or(unasked, ClassOfService::wanted),
        has_malformed_tlv: at <= end,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp(0xee00_0000_8000_0000);
    const ARRIVAL: Arrival = Arrival {
        tos: Tos::new(45, Ecn::Ce),
        ttl: 61,
        at: Timestamp(0xee00_0000_4000_0000),
    };
    const REQUEST: Request = Request {
        sequence: 7,
        session: 0x1234,
        sent: Timestamp(0x0102_0304_0506_0708),
        reply_tos: Tos::new(45, Ecn::Ect1),
    };

    #[test]
    fn a_request_and_its_reply_are_laid_out_as_the_rfcs_draw_them() {
        let mut packet = REQUEST.encode(58);
        let zeros = "00".repeat(28);
        assert_eq!(
            hex::encode(&packet),
            format!("00000007010203040506070820011234{zeros}80040004b4004000800100020000")
        );
        let reflected = reflect(&mut packet, ARRIVAL, NOW).unwrap();
        assert_eq!(reflected.tos, Tos(0xb5));
        assert_eq!(
            hex::encode(&packet),
            "00000007ee0000008000000020011234ee00000040000000\
             0000000701020304050607082001\
             00003d00000000040004b6dc7000000100020000"
        );
        let reply = Reply::decode(&packet).unwrap();
        assert_eq!(reply.residence, Duration::from_millis(250));
        assert_eq!(reply.class_of_service.unwrap().received(), Tos(0xb7));
    }

    #[test]
    fn a_tlv_is_believed_only_without_flags_and_the_reverse_path_only_with_rpe_3() {
        let read = |tlv: &str| {
            let packet = [vec![0; BASE_LEN], hex::decode(tlv).unwrap()].concat();
            let class = Reply::decode(&packet).unwrap().class_of_service;
            class.map(ClassOfService::confirms_ecn)
        };
        for flags in ["80", "40", "20"] {
            assert_eq!(read(&format!("{flags}040004b6dc7000")), None);
        }
        for (rpe, confirms) in [(4, false), (5, false), (6, false), (7, true)] {
            assert_eq!(read(&format!("00040004b6dc{rpe}000")), Some(confirms));
        }
    }

    #[test]
    fn a_reflector_in_ptp_format_counts_nanoseconds() {
        let mut packet = vec![0; BASE_LEN];
        put(&mut packet, SENT_AT, &(6 << 32 | 1_000u64).to_be_bytes());
        put(&mut packet, ERROR_ESTIMATE_AT, &[0x40, 1]);
        put(
            &mut packet,
            RECEIVED_AT,
            &(5 << 32 | 999_999_000u64).to_be_bytes(),
        );
        assert_eq!(Reply::decode(&packet).unwrap().residence.as_nanos(), 2_000);
    }

    #[test]
    fn tlvs_come_back_flagged_as_rfc_8972_says() {
        for (sent, returned) in [
            ("00630001ff", "80630001ff"),
            ("80040008b4004000", "c0040008b4004000"),
            ("80040002b400", "c0040002b400"),
            ("800100008001", "00010000c001"),
            ("000000000000", "000000000000"),
        ] {
            let mut packet = [vec![0; BASE_LEN], hex::decode(sent).unwrap()].concat();
            let reflected = reflect(&mut packet, ARRIVAL, NOW).unwrap();
            assert_eq!(hex::encode(&packet[BASE_LEN..]), returned);
            assert_eq!(reflected.has_malformed_tlv, returned.contains("c0"));
        }
    }

    #[test]
    fn a_reply_is_never_answered_but_random_padding_is() {
        let mut packet = REQUEST.encode(0);
        packet[RECEIVED_AT..BASE_LEN].fill(0x5a);
        assert!(reflect(&mut packet, ARRIVAL, NOW).is_ok());
        let much_later = Timestamp(NOW.0 + (1000 << 32));
        assert_eq!(
            reflect(&mut packet, ARRIVAL, much_later),
            Err(Refusal::IsReply)
        );
    }
}
