//! Reading and writing the packet's bytes.

use core::mem::MaybeUninit;

use aya_ebpf::bindings::{__sk_buff, BPF_F_RECOMPUTE_CSUM};
use ecnctl_common::frame::Bytes;
use ecnctl_common::mac::Mac;
use ecnctl_common::reason::Reason;

use super::context::{Edited, Skb, edited};

/// Offsets into the linear part are masked with this, for the verifier.
const MAX_VIEW_AT: usize = 0x1ff;

impl Skb {
    /// Copies bytes out, wherever in the packet they lie.
    #[inline(always)]
    pub fn read<const N: usize>(self, at: usize) -> Result<[u8; N], Reason> {
        let mut bytes = [0; N];
        self.read_into(at, &mut bytes).map(|()| bytes)
    }

    #[inline(always)]
    pub fn read_into<const N: usize>(self, at: usize, bytes: &mut [u8; N]) -> Edited {
        match helper!(bpf_skb_load_bytes(
            self.raw().cast(),
            at as u32,
            bytes.as_mut_ptr().cast(),
            N as u32
        )) {
            0 => Ok(()),
            _ => Err(Reason::Truncated),
        }
    }

    /// Big-endian words as numbers, wherever in the packet they lie. It takes a call only outside
    /// the linear part.
    #[inline(always)]
    pub fn read_words<const N: usize>(self, at: usize) -> Option<[u32; N]> {
        let start = self.pointer::<[u32; N]>(at).cast::<u32>();
        let words = if at <= MAX_VIEW_AT && !start.is_null() {
            // SAFETY: as in `load`.
            core::array::from_fn(|index| unsafe { start.add(index).read_volatile() })
        } else {
            let mut words = MaybeUninit::<[u32; N]>::uninit();
            let (to, len) = (words.as_mut_ptr().cast(), 4 * N as u32);
            if helper!(bpf_skb_load_bytes(self.raw().cast(), at as u32, to, len)) != 0 {
                return None;
            }
            // SAFETY: the helper has filled it.
            unsafe { words.assume_init() }
        };
        Some(words.map(u32::from_be))
    }

    /// Writes before the network header, where a receive checksum does not reach.
    #[inline(always)]
    pub fn write_link<T>(self, at: usize, value: &T) -> Edited {
        self.store(at, value, 0)
    }

    /// The destination and source of the Ethernet header at `at`.
    #[inline(always)]
    pub fn addresses(self, at: usize) -> Result<(Mac, Mac), Reason> {
        Ok((
            self.mac_at(at).ok_or(Reason::Truncated)?,
            self.mac_at(at + 6).ok_or(Reason::Truncated)?,
        ))
    }

    /// Of the Ethernet header at `at`. Like [`Skb::put`].
    #[inline(always)]
    pub fn set_addresses(self, at: usize, destination: Mac, source: Mac) -> Edited {
        let words = [
            destination.0,
            destination.0 >> 32 | source.0 << 16,
            source.0 >> 16,
        ];
        self.put(at, words.map(|word| (word as u32).to_le()))
    }

    #[inline(always)]
    pub fn set_ethernet(self, destination: Mac, source: Mac, kind: u16) -> Edited {
        self.set_addresses(0, destination, source)?;
        self.put(12, [kind.to_be()])
    }

    /// As [`Skb::write_link`] without a helper call, for the linear part only. The kernel makes a
    /// program that can get here unshare every packet first, so keep it behind a feature.
    #[inline(always)]
    pub fn put<T: Copy, const N: usize>(self, at: usize, words: [T; N]) -> Edited {
        let start = self.pointer::<[T; N]>(at).cast::<T>();
        if start.is_null() {
            return Err(Reason::EditFailed);
        }
        for (index, word) in words.into_iter().enumerate() {
            // SAFETY: as in `load`.
            unsafe { start.add(index).write_volatile(word) };
        }
        Ok(())
    }

    /// Writes at or after the network header, and keeps a receive checksum right.
    #[inline(always)]
    pub fn write<T>(self, at: usize, value: &T) -> Edited {
        self.store(at, value, BPF_F_RECOMPUTE_CSUM)
    }

    #[inline(always)]
    fn store<T>(self, at: usize, value: &T, flags: u32) -> Edited {
        let from = core::ptr::from_ref(value).cast();
        edited(helper!(bpf_skb_store_bytes(
            self.raw(),
            at as u32,
            from,
            size_of::<T>() as u32,
            flags.into()
        )))
    }

    /// Copies `len` bytes to another place at or after the network header, by way of `bytes`.
    #[inline(always)]
    pub fn copy_within<const MOST: usize>(
        self,
        from: usize,
        to: usize,
        len: usize,
        bytes: &mut [u8; MOST],
    ) -> Edited {
        // In this shape the verifier sees both bounds.
        let last = ecnctl_common::bounds::opaque(len.wrapping_sub(1));
        if last >= MOST {
            return Err(Reason::EditFailed);
        }
        let (buffer, len) = (bytes.as_mut_ptr().cast(), last as u32 + 1);
        edited(helper!(bpf_skb_load_bytes(
            self.raw().cast(),
            from as u32,
            buffer,
            len
        )))?;
        let flags = BPF_F_RECOMPUTE_CSUM.into();
        edited(helper!(bpf_skb_store_bytes(
            self.raw(),
            to as u32,
            buffer,
            len,
            flags
        )))
    }

    #[inline(always)]
    fn pointer<T>(self, at: usize) -> *mut T {
        let start: *mut T;
        // SAFETY: the result is null unless a whole T lies inside the packet. It is assembly
        // because the verifier accepts the check in just this shape.
        unsafe {
            core::arch::asm!(
                "{start} = *(u32 *)({skb} + {data})",
                "{limit} = *(u32 *)({skb} + {data_end})",
                "{end} &= {max_at}",
                "{start} += {end}",
                "{end} = {start}",
                "{end} += {len}",
                "if {end} <= {limit} goto +1",
                "{start} = 0",
                skb = in(reg) self.raw(),
                start = out(reg) start,
                limit = out(reg) _,
                end = inout(reg) at => _,
                max_at = const MAX_VIEW_AT,
                len = const size_of::<T>(),
                data = const core::mem::offset_of!(__sk_buff, data),
                data_end = const core::mem::offset_of!(__sk_buff, data_end),
                options(nostack, readonly),
            );
        }
        start
    }
}

/// Sees the linear part of the packet only.
impl Bytes for Skb {
    #[inline(always)]
    fn view<const N: usize>(&self, at: usize) -> Option<&[u8; N]> {
        // SAFETY: it is null or lies in the packet.
        unsafe { self.pointer::<[u8; N]>(at).as_ref() }
    }

    #[inline(always)]
    fn u16_at(&self, at: usize) -> Option<u16> {
        self.view::<2>(at)
            .map(|bytes| u16::from_be(load::<u16>(bytes)))
    }

    #[inline(always)]
    fn u32_at(&self, at: usize) -> Option<u32> {
        self.view::<4>(at)
            .map(|bytes| u32::from_be(load::<u32>(bytes)))
    }

    #[inline(always)]
    fn mac_at(&self, at: usize) -> Option<Mac> {
        let bytes = self.view::<6>(at)?;
        let (low, high) = (u32::from_le(load(bytes)), u16::from_le(load(&bytes[4..])));
        Some(Mac(u64::from(low) | u64::from(high) << 32))
    }
}

/// Reads an integer from the start of some packet bytes in one instruction.
#[inline(always)]
fn load<T: Copy>(bytes: &[u8]) -> T {
    // SAFETY: the verifier checks the bounds, and refuses the program on a machine that cannot read
    // packets at any alignment.
    unsafe { bytes.as_ptr().cast::<T>().read_volatile() }
}
