//! Where the running kernel keeps the members of a struct. Aya reads BTF, but keeps members private.

use std::fs;

/// The offsets in bytes of these members of a struct, if it has them all.
pub fn member_offsets<const N: usize>(name: &str, members: [&str; N]) -> Option<[u32; N]> {
    const STRUCT: u32 = 4;
    let btf = fs::read("/sys/kernel/btf/vmlinux").ok()?;
    let word = |at: usize| Some(u32::from_ne_bytes(*btf.get(at..)?.first_chunk()?));
    let section = |at: usize| Some((word(4)? + word(at)?) as usize);
    let (mut at, strings) = (section(8)?, section(16)?);
    let end = at + word(12)? as usize;
    let is_named = |at: usize, name: &str| {
        let text = word(at).and_then(|offset| btf.get(strings + offset as usize..));
        text.and_then(|text| text.strip_prefix(name.as_bytes())?.first()) == Some(&0)
    };
    while at < end {
        let info = word(at + 4)?;
        let (kind, count) = (info >> 24 & 0x1f, usize::from(info as u16));
        if kind == STRUCT && is_named(at, name) {
            let mut offsets = [0; N];
            for (offset, member) in offsets.iter_mut().zip(members) {
                let mut places = (1..=count).map(|index| at + 12 * index);
                // The top byte is the size of a bit field.
                *offset = (word(places.find(|&at| is_named(at, member))? + 8)? & 0xff_ffff) / 8;
            }
            return Some(offsets);
        }
        // What follows `struct btf_type`, by the kinds of linux/btf.h.
        at += 12
            + match kind {
                1 | 14 | 17 => 4,
                3 => 12,
                4 | 5 | 15 | 19 => 12 * count,
                6 | 13 => 8 * count,
                0..=19 => 0,
                _ => return None,
            };
    }
    None
}
