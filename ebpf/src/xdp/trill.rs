//! Known unicast for this RBridge, with a flags word and IP inside.

use ecnctl_common::counters::Codepoint;
use ecnctl_common::frame::{Bytes, ETHERNET_LEN, Frame};
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::trill::header::{OVERHEAD, is_usable_nickname};
use ecnctl_common::trill::receive::{Outer, Path, check_egress, receive};
use ecnctl_common::trill::rfc9600;

use super::buffer::Buffer;
use super::ending::Ending;
use crate::origins::Origin;
use crate::trill::{Stations, tag_on};

const IP_AT: usize = ETHERNET_LEN + OVERHEAD as usize;
const INNER_AT: usize = IP_AT - 18;

#[inline(always)]
pub fn strip(buffer: Buffer, port: &Port, tables: &Tables) -> Option<()> {
    let mut frame = Frame::default();
    if port.role != Port::TRUNK || tables.trill.ecn_egress == 0 || !frame.parse_usual(&buffer) {
        return None;
    }
    let outer = Outer {
        destination: port.mac,
        source: buffer.mac_at(6)?,
        to_this_port: true,
        vid: 0,
    };
    let Ok(Path::Egress) = receive(&frame, outer, port, &tables.trill) else {
        return None;
    };
    let (destination, source) = (buffer.mac_at(INNER_AT)?, buffer.mac_at(INNER_AT + 6)?);
    check_egress(&frame, destination, &tables.trill).ok()?;
    let (inner, outer) = (frame.ip_ecn(), rfc9600::table_2(frame.flags));
    let cell = rfc9600::table_3(inner, outer);
    if cell.log || frame.flags.has_cce_without_summary() {
        return None;
    }
    let outgoing = cell.outgoing?;

    let stations = Stations::in_vlan(frame.inner_tci);
    let location = stations.locate(destination, tables);
    let out = location.port(tables)?;
    if !source.is_group()
        && is_usable_nickname(frame.ingress_nickname)
        && (stations.learn(source, frame.ingress_nickname, location, false, tables)).is_known()
    {
        return None;
    }
    let ending = Ending {
        addresses_at: INNER_AT,
        ip_at: IP_AT,
        outgoing,
        out,
        tci: tag_on(out, frame.inner_tci).unwrap_or(0),
        codepoint: Codepoint::of(&frame),
        cell: 4 * inner as usize + outer as usize,
        origin: Origin::nickname(&frame),
    };
    ending.carry_out(buffer)
}
