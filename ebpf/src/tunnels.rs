//! Folds the outer mark of SRv6 and GTP-U inward (RFC 6040), just before the kernel decapsulates.

use ecnctl_common::address::Address;
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::datagram::{Datagram, protocol};
use ecnctl_common::ecn::Ecn;
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::frame::{Bytes, Frame, Payload};
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::Tables;
use ecnctl_common::trill::rfc9600;
use ecnctl_common::tunnel::{self, Arrival, Endpoints};

use crate::datagram::{Anywhere, checksum_at, read_datagram, update_checksum};
use crate::log;
use crate::maps::count;
use crate::mark::{KEEP_TTL, rewrite_ip_at};
use crate::skb::{Edited, Skb};
use crate::subprogram::Returned;

#[inline(always)]
pub fn fold_tunnel(
    skb: Skb,
    frame: &Frame,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Edited {
    let mut merged = Payloads { at: 0, end: 0 };
    fold_single(skb, frame, &mut merged, tables, counters)?;
    if merged.at == 0 {
        return Ok(());
    }
    fold_each_g_pdu(skb, frame, &mut merged, tables, counters)
}

subprogram! {
    /// Of several G-PDUs that have been merged, it only says where they lie.
    #[feature = TUNNELS]
    fn fold_single(skb: Skb, frame: &Frame, merged: &mut Payloads, tables: &Tables, counters: &Shared<Counters>) -> Edited {
        let Some(destination) = destination(skb, frame) else {
            return Ok(());
        };
        let is_srv6 = frame.payload == Payload::Ipv6 && is_endpoint(&tables.tunnels.srv6, &destination) != 0;
        let is_gtp_u = is_endpoint(&tables.tunnels.gtp_u, &destination) != 0;
        if !is_srv6 && !is_gtp_u {
            return Ok(());
        }
        let (mut outer, mut inner) = (Datagram::default(), Datagram::default());
        let arrival = match read_datagram(skb, frame.payload_at.into(), &mut outer) {
            Err(_) => Arrival::Malformed,
            Ok(()) if is_gtp_u && outer.protocol == protocol::UDP => find_in_gtp_u(skb, &outer, &mut inner),
            Ok(()) if is_srv6 => find_in_srv6(skb, &outer, &mut inner),
            Ok(()) => Arrival::Unrelated,
        };
        // The first G-PDU of several does not fill its datagram.
        let is_merged = skb.gso_size() != 0;
        if is_merged && arrival == Arrival::Malformed && outer.protocol == protocol::UDP {
            *merged = Payloads { at: outer.upper_at + 8, end: outer.end };
            return Ok(());
        }
        let arrived = match arrival {
            Arrival::Ip => Ecn::from_bits(inner.tos),
            Arrival::NotIp => Ecn::NotEct,
            Arrival::Unrelated => return Ok(()),
            Arrival::Fragment | Arrival::Malformed => {
                let is_fragment = arrival == Arrival::Fragment;
                count(skb, counters, if is_fragment { Counter::TunnelFragments } else { Counter::TunnelMalformed });
                return Ok(());
            }
        };
        match look_up(skb, frame, arrived, skb.packets(), tables, counters).ok_or(Reason::MarkedNotCapable)? {
            outgoing if outgoing == arrived => Ok(()),
            outgoing => {
                // Under `rx-gro-list` each packet keeps its own headers, unless they are thrown away.
                // Failing that, the first still gets its mark.
                if is_merged && tables.tunnels.may_linearize != 0 {
                    let _ = skb.linearize();
                }
                set_inner_ecn(skb, &outer, &inner, outgoing)
            }
        }
    }
}

/// Counts and logs a cell of the table, and gives the outgoing codepoint.
#[inline(always)]
fn look_up(
    skb: Skb,
    frame: &Frame,
    arrived: Ecn,
    packets: u64,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Option<Ecn> {
    let cell = rfc9600::table_3(arrived, frame.ip_ecn());
    counters
        .tunnel_egress
        .add_at(4 * arrived as usize + frame.ip_ecn() as usize, packets);
    if cell.log {
        log_unexpected(skb, frame, arrived, tables, counters);
    }
    cell.outgoing
}

subprogram! {
    #[feature = TUNNELS]
    fn log_unexpected(skb: Skb, frame: &Frame, arrived: Ecn, tables: &Tables, counters: &Shared<Counters>) {
        let event = Event::new(EventKind::TunnelUnexpectedEcn, 0, 0);
        log::log(skb, &log::about(frame, event, frame.ip_ecn(), arrived), tables, counters);
    }
}

subprogram! {
    /// UDP's GRO keeps one outer header, and after it each datagram's payload with its own inner header.
    #[feature = TUNNELS]
    fn fold_each_g_pdu(skb: Skb, frame: &Frame, rest: &mut Payloads, tables: &Tables, counters: &Shared<Counters>) -> Edited {
        /// The kernel's `UDP_MAX_SEGMENTS`.
        const MAX_SEGMENTS: usize = 128;
        if tables.tunnels.may_linearize == 0 {
            count(skb, counters, Counter::TunnelMerged);
            return Ok(());
        }
        for _ in 0..MAX_SEGMENTS {
            fold_next_g_pdu(skb, frame, rest, tables, counters)?;
            if rest.at >= rest.end {
                break;
            }
        }
        Ok(())
    }
}

/// Where those that are still to be folded lie in the frame.
#[repr(C)]
struct Payloads {
    at: u32,
    end: u32,
}

subprogram! {
    #[feature = TUNNELS]
    fn fold_next_g_pdu(skb: Skb, frame: &Frame, rest: &mut Payloads, tables: &Tables, counters: &Shared<Counters>) -> Edited {
        let (at, mut inner) = (rest.at, Datagram::default());
        rest.at = rest.end.min(at + skb.gso_size());
        match tunnel::g_pdu(&Anywhere(skb), at, rest.at, &mut inner) {
            Arrival::Ip => {}
            Arrival::Unrelated => return Ok(()),
            _ => {
                counters.named.add_at(Counter::TunnelMalformed as usize, 1);
                return Ok(());
            }
        }
        let arrived = Ecn::from_bits(inner.tos);
        let outgoing = look_up(skb, frame, arrived, 1, tables, counters);
        if outgoing == Some(arrived) {
            return Ok(());
        }
        // A write would pull in only a part, which more kernels cannot split. UDP's checksum is
        // made anew for each datagram.
        skb.linearize()?;
        let Some(outgoing) = outgoing else {
            counters.named.add_at(Counter::TunnelVoided as usize, 1);
            const NO_IP_VERSION: u8 = 0;
            return skb.write(inner.at as usize, &NO_IP_VERSION);
        };
        rewrite_ip_at(skb, inner.at as usize, outgoing.into_tos(inner.tos), KEEP_TTL)
    }
}

/// Of IP that the kernel is about to take in.
#[inline(always)]
fn destination(skb: Skb, frame: &Frame) -> Option<Address> {
    let at = usize::from(frame.payload_at);
    match frame.payload {
        _ if frame.is_trill() || !skb.is_for_this_host() => None,
        Payload::Ipv4 => skb.u32_at(at + 16).map(Address::ipv4),
        Payload::Ipv6 => skb.read_words(at + 24).map(Address),
        _ => None,
    }
}

subprogram! {
    #[feature = TUNNELS]
    fn is_endpoint(endpoints: &Endpoints, address: &Address) -> u32 {
        endpoints.contains(address).into()
    }
}

subprogram! {
    #[feature = TUNNELS]
    fn find_in_srv6(skb: Skb, outer: &Datagram, inner: &mut Datagram) -> Arrival {
        tunnel::srv6(&Anywhere(skb), outer, inner)
    }
}

subprogram! {
    #[feature = TUNNELS]
    fn find_in_gtp_u(skb: Skb, outer: &Datagram, inner: &mut Datagram) -> Arrival {
        tunnel::gtp_u(&Anywhere(skb), outer, inner)
    }
}

subprogram! {
    #[feature = TUNNELS]
    fn set_inner_ecn(skb: Skb, outer: &Datagram, inner: &Datagram, ecn: Ecn) -> Edited {
        let tos = ecn.into_tos(inner.tos);
        rewrite_ip_at(skb, inner.at as usize, tos, KEEP_TTL)?;
        // IPv4's own checksum makes up for the change. IPv6 has none, so UDP's around it must.
        let (true, Some(at)) = (inner.is_ipv6, checksum_at(outer)) else {
            return Ok(());
        };
        let field = || skb.read::<2>(at as usize);
        let old = field()?;
        update_checksum(skb, at, u16::from(inner.tos) << 4, u16::from(tos) << 4)?;
        // That helper leaves a receive checksum alone, which the rewrite has not.
        let new = field()?;
        skb.write_link(at as usize, &old)?;
        skb.write(at as usize, &new)
    }
}

impl Returned for Arrival {
    const SKIPPED: Self = Self::Unrelated;

    #[inline(always)]
    fn into_raw(self) -> u32 {
        self as u32
    }

    #[inline(always)]
    fn from_raw(raw: u32) -> Self {
        match raw {
            1 => Self::Fragment,
            2 => Self::Malformed,
            3 => Self::Ip,
            4 => Self::NotIp,
            _ => Self::Unrelated,
        }
    }
}
