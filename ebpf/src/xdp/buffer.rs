//! The frame in the driver, behind safe functions.

use aya_ebpf::bindings::xdp_md;
use aya_ebpf::programs::XdpContext;
use ecnctl_common::ecn::{Ecn, updated_checksum};
use ecnctl_common::frame::{Bytes, ETHERNET_LEN, ethertype};

/// Offsets must be constants, or the verifier cannot follow the bounds checks.
#[derive(Clone, Copy)]
pub struct Buffer(*mut xdp_md);

macro_rules! field {
    ($buffer:expr, $field:ident) => {
        // SAFETY: a field of the context. Volatile, since a helper may have changed it.
        unsafe { (&raw const (*$buffer.0).$field).read_volatile() }
    };
}

impl Buffer {
    pub fn of(context: &XdpContext) -> Self {
        Self(context.ctx)
    }

    #[inline(always)]
    pub fn ifindex(self) -> u32 {
        field!(self, ingress_ifindex)
    }

    #[inline(always)]
    fn pointer<T>(self, at: usize) -> Option<*mut T> {
        let (start, end) = (
            field!(self, data) as usize + at,
            field!(self, data_end) as usize,
        );
        (start + size_of::<T>() <= end).then_some(start as *mut T)
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        helper!(bpf_xdp_get_buff_len(self.0)) as usize
    }

    /// Whether an interface takes the frame once it has lost `removed` bytes.
    #[inline(always)]
    pub fn fits(self, ifindex: u32, removed: usize) -> bool {
        let mut network_len = self.len().wrapping_sub(removed + ETHERNET_LEN) as u32;
        helper!(bpf_check_mtu(
            self.0.cast(),
            ifindex,
            &raw mut network_len,
            0,
            0
        )) as i32
            == 0
    }

    /// Removes `removed` bytes from a frame that is then IP, and gives it `addresses` and `ecn`.
    #[inline(always)]
    pub fn replace_head(self, removed: usize, addresses: [u8; 12], ecn: Ecn) -> Option<()> {
        if helper!(bpf_xdp_adjust_head(self.0, removed as i32)) != 0 {
            return None;
        }
        let head = self.pointer::<[u8; ETHERNET_LEN + 12]>(0)?;
        // SAFETY: it lies in the frame, and no view is alive.
        let head = unsafe { &mut *head };
        let (link, ip) = head.split_at_mut(ETHERNET_LEN);
        link[..12].copy_from_slice(&addresses);
        if link[12..] == ethertype::IPV6.to_be_bytes() {
            ip[1] = ip[1] & !0x30 | (ecn as u8) << 4;
        } else if Ecn::from_bits(ip[1]) != ecn {
            let old = ip.u16_at(0)?;
            ip[1] = ecn.into_tos(ip[1]);
            [ip[10], ip[11]] = updated_checksum(ip.u16_at(10)?, old, ip.u16_at(0)?).to_be_bytes();
        }
        Some(())
    }
}

impl Bytes for Buffer {
    #[inline(always)]
    fn view<const N: usize>(&self, at: usize) -> Option<&[u8; N]> {
        // SAFETY: it lies in the frame.
        self.pointer(at).map(|bytes| unsafe { &*bytes })
    }
}
