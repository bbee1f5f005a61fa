//! IP packets that lie deeper than [`Frame`](ecnctl_common::frame::Frame) looks.

use ecnctl_common::datagram::{Datagram, protocol};
use ecnctl_common::reason::Reason;
use ecnctl_common::rules::key::Source;

use crate::skb::{Edited, Skb, edited};

/// Reads by a helper call alone. The verifier then need not follow offsets, which keeps a walk over
/// many headers quick to load.
pub struct Anywhere(pub Skb);

impl Source for Anywhere {
    #[inline(always)]
    fn words<const N: usize>(&self, at: u32) -> Option<[u32; N]> {
        let mut words = [0_u32; N];
        let (to, len) = (words.as_mut_ptr().cast(), 4 * N as u32);
        let status = helper!(bpf_skb_load_bytes(self.0.raw().cast(), at, to, len));
        (status == 0).then(|| words.map(u32::from_be))
    }
}

subprogram! {
    #[feature = DATAGRAMS]
    pub fn read_datagram(skb: Skb, at: u32, datagram: &mut Datagram) -> Edited {
        datagram.read(&Anywhere(skb), at, skb.len()).ok_or(Reason::BadIpHeader)
    }
}

/// Where the packet's TCP or UDP checksum is.
#[inline(always)]
pub fn checksum_at(datagram: &Datagram) -> Option<u32> {
    match datagram.protocol {
        protocol::TCP => Some(datagram.upper_at + 16),
        protocol::UDP => Some(datagram.upper_at + 6),
        _ => None,
    }
}

/// Mends the transport checksum at `at` for one word that has changed. A field of zero stays so, as
/// UDP wants, and so does one that a device is still to finish.
#[inline(always)]
pub fn update_checksum(skb: Skb, at: u32, old: u16, new: u16) -> Edited {
    const TWO_BYTES_KEEPING_ZERO: u64 = 2 | aya_ebpf::bindings::BPF_F_MARK_MANGLED_0 as u64;
    let (old, new) = (old.to_be().into(), new.to_be().into());
    edited(helper!(bpf_l4_csum_replace(
        skb.raw(),
        at,
        old,
        new,
        TWO_BYTES_KEEPING_ZERO
    )))
}

/// Whether a device is still to finish the checksum at `at`. No helper tells, but
/// [`update_checksum`] then changes nothing.
#[inline(always)]
pub fn is_checksum_unfinished(skb: Skb, at: u32) -> Result<bool, Reason> {
    let field = || skb.read(at as usize).map(u16::from_ne_bytes);
    let before = field()?;
    update_checksum(skb, at, 0, 1)?;
    let after = field()?;
    skb.write_link(at as usize, &before)?;
    Ok(before != 0 && after == before)
}
