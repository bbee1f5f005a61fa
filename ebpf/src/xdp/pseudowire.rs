//! Untagged IP in a pseudowire that ends here, under that pseudowire's label alone.

use ecnctl_common::bounds;
use ecnctl_common::counters::Codepoint;
use ecnctl_common::frame::{Bytes, ETHERNET_LEN, Frame};
use ecnctl_common::mpls::Entry;
use ecnctl_common::tables::{Lsp, Port, Tables};

use super::buffer::Buffer;
use super::ending::Ending;
use crate::maps::label_table;
use crate::origins::Origin;

const AFTER_LABEL: usize = ETHERNET_LEN + 4;

#[inline(always)]
pub fn strip(buffer: Buffer, port: &Port, tables: &Tables) -> Option<()> {
    let top = Entry(buffer.u32_at(ETHERNET_LEN)?);
    let takes_labels = matches!(port.role, Port::PLAIN | Port::TRUNK) && port.mpls_input != 0;
    if !takes_labels || !top.is_bottom() || top.ttl() == 0 {
        return None;
    }
    let labels = label_table(tables)?;
    let lsp = bounds::at(&labels.entries, labels.index.get(top.label())?)?;
    if lsp.operation != Lsp::POP_ETHERNET {
        None
    } else if lsp.control_word == 0 {
        strip_before::<AFTER_LABEL>(buffer, top, lsp, tables)
    } else if buffer.u32_at(AFTER_LABEL)? >> 28 == 0 {
        strip_before::<{ AFTER_LABEL + 4 }>(buffer, top, lsp, tables)
    } else {
        None
    }
}

#[inline(always)]
fn strip_before<const INNER_AT: usize>(
    buffer: Buffer,
    top: Entry,
    lsp: &Lsp,
    tables: &Tables,
) -> Option<()> {
    let mut inner = Frame::default();
    let head = buffer.view::<{ ETHERNET_LEN + 40 }>(INNER_AT)?;
    if !inner.parse_usual(head.as_slice()) || !inner.has_ip() {
        return None;
    }
    let class = tables.marking.classes.get(top.class());
    let ip = class
        .ends_in_bridged_ip(lsp.inner_ecn != 0)
        .then_some(inner.ip_ecn());
    let (cell, row) = class.pop_to_payload(lsp.ecn != 0, ip);
    let outgoing = cell.outgoing.filter(|_| !cell.log)?;
    let ending = Ending {
        addresses_at: INNER_AT,
        ip_at: INNER_AT + ETHERNET_LEN,
        outgoing: if ip.is_some() {
            outgoing
        } else {
            inner.ip_ecn()
        },
        out: tables.port_in(lsp.next.slot)?,
        tci: 0,
        codepoint: Codepoint::mpls(top.class()),
        cell: row.0,
        origin: Origin::label(top, tables),
    };
    ending.carry_out(buffer)
}
