//! Sending on access ports and trunks, to one or to many.

use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::frame::{VID_MASK, ethertype};
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{MAX_FLOOD_PORTS, Port, PortList, Tables};
use ecnctl_common::trill::header::ALL_RBRIDGES;

use crate::carrier;
use crate::forward::{self, GsoSurplus};
use crate::maps::count;
use crate::next_hop::Hop;
use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

/// What each copy of a flooded frame needs to know.
#[repr(C)]
pub struct Flood {
    pub surplus: u32,
    /// The interface that gets no copy.
    pub except: u32,
    pub tci: u16,
    /// Ports that the frame was meant for, whether or not the copy got through.
    pub copies: u16,
}

impl Flood {
    #[inline(always)]
    pub fn new(skb: Skb, surplus: GsoSurplus, tci: u16) -> Self {
        Self {
            surplus: surplus.0,
            except: skb.ifindex(),
            tci,
            copies: 0,
        }
    }

    #[inline(always)]
    pub fn verdict(&self) -> Verdict {
        match self.copies {
            0 => Err(Reason::NoPort),
            _ => Ok(TcAction::Copied),
        }
    }
}

/// The tag that a frame of this inner VLAN and priority wears on a port.
#[inline(always)]
pub fn tag_on(port: &Port, tci: u16) -> Option<u16> {
    if port.role == Port::TRUNK {
        // RFC 6325 section 4.1.3: the outer priority is the inner one.
        (port.vlan != 0).then_some(tci & !VID_MASK | port.vlan)
    } else {
        (tci & VID_MASK != port.vlan).then_some(tci)
    }
}

/// Sends an untagged frame, native or TRILL as the port wants it.
#[inline(always)]
pub fn send(skb: Skb, port: &Port, tci: u16, surplus: GsoSurplus) -> Verdict {
    let verdict = forward::send(skb, port, surplus)?;
    if let Some(tag) = tag_on(port, tci) {
        skb.push_tag(tag)?;
    }
    Ok(verdict)
}

#[inline(always)]
pub fn send_to_next_hop(
    skb: Skb,
    hop: Hop,
    tables: &Tables,
    tci: u16,
    surplus: GsoSurplus,
) -> Verdict {
    let trunk = hop.port(tables)?;
    hop.address(skb, trunk, ethertype::TRILL)?;
    send(skb, trunk, tci, surplus)
}

subprogram! {
    /// Sends a copy on each listed port that wants it.
    #[feature = TRILL]
    pub fn flood_ports(skb: Skb, list: &PortList, flood: &mut Flood, tables: &Tables, counters: &Shared<Counters>) -> Edited {
        for index in 0..MAX_FLOOD_PORTS {
            if index as u64 >= list.len {
                break;
            }
            if let Some(port) = tables.port_in(list.slots[index]) {
                flood_port(skb, port, flood, counters)?;
            }
        }
        Ok(())
    }
}

subprogram! {
    #[feature = TRILL]
    fn flood_port(skb: Skb, port: &Port, flood: &mut Flood, counters: &Shared<Counters>) -> Edited {
        if port.ifindex == flood.except {
            return Ok(());
        }
        if port.role == Port::TRUNK {
            skb.set_ethernet(ALL_RBRIDGES, port.mac, ethertype::TRILL)?;
        } else if !port.carries(flood.tci) {
            return Ok(());
        }
        flood.copies += 1;
        let mut sent = forward::check_fits(skb, port, GsoSurplus(flood.surplus));
        if sent.is_ok() {
            let tag = tag_on(port, flood.tci);
            if let Some(tag) = tag {
                skb.push_tag(tag)?;
            }
            sent = skb.send_copy(port.ifindex);
            if tag.is_some() {
                skb.pop_tag()?;
            }
        }
        count(skb, counters, if sent.is_ok() { Counter::TrillCopies } else { Counter::TrillCopiesLost });
        Ok(())
    }
}

subprogram! {
    #[feature = ROUTES]
    pub fn check_any_carrier(list: &PortList, tables: &Tables) -> Edited {
        for index in 0..MAX_FLOOD_PORTS {
            if index as u64 >= list.len {
                break;
            }
            if tables.port_in(list.slots[index]).is_some_and(carrier::is_on) {
                return Ok(());
            }
        }
        Err(Reason::NoCarrier)
    }
}
