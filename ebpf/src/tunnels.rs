//! Folds the outer mark of SRv6 and GTP-U inward (RFC 6040), just before the kernel decapsulates.

use ecnctl_common::address::Address;
use ecnctl_common::bounds;
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::datagram::{Datagram, protocol};
use ecnctl_common::ecn::Ecn;
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::frame::{Bytes, Frame, Payload};
use ecnctl_common::reason::Reason;
use ecnctl_common::tables::Tables;
use ecnctl_common::trill::rfc9600;
use ecnctl_common::tunnel::{self, Arrival, Endpoints};

use crate::datagram::{Anywhere, checksum_at, read_datagram, update_checksum};
use crate::log;
use crate::maps::count;
use crate::mark::{KEEP_TTL, rewrite_ip_at};
use crate::skb::{Edited, Skb};
use crate::subprogram::Returned;

subprogram! {
    #[feature = TUNNELS]
    pub fn fold_tunnel(skb: Skb, frame: &Frame, tables: &Tables, counters: &mut Counters) -> Edited {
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
        let cell = rfc9600::table_3(arrived, frame.ip_ecn());
        bounds::add(&mut counters.tunnel_egress, 4 * arrived as usize + frame.ip_ecn() as usize, skb.packets());
        if cell.log {
            let event = Event::new(EventKind::TunnelUnexpectedEcn, 0, 0);
            log::log(skb, &log::about(frame, event, frame.ip_ecn(), arrived), tables, counters);
        }
        match cell.outgoing.ok_or(Reason::MarkedNotCapable)? {
            outgoing if outgoing == arrived => Ok(()),
            outgoing => set_inner_ecn(skb, &outer, &inner, outgoing),
        }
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
