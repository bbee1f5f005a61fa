//! What the kernel knows about the packet: the fields of `struct __sk_buff`.

use core::arch::asm;
use core::mem::offset_of;

use aya_ebpf::bindings::{__sk_buff, bpf_sock};
use aya_ebpf::programs::TcContext;
use ecnctl_common::reason::Reason;
use ecnctl_common::tc_index::TcIndex;
use ecnctl_common::ticket::word;

pub type Edited = Result<(), Reason>;

const PACKET_HOST: u32 = 0;

/// From a helper's status.
#[inline(always)]
pub fn edited(status: i64) -> Edited {
    if status == 0 {
        Ok(())
    } else {
        Err(Reason::EditFailed)
    }
}

/// Every helper checks its arguments, and the verifier every access, so these wrappers can fail
/// but not corrupt. One rule is ours: a view of its bytes must not outlive an edit.
#[derive(Clone, Copy)]
pub struct Skb(*mut __sk_buff);

/// The verifier wants a field read whole, at a constant offset from the context. The compiler would
/// keep the address of one that is used twice, so each access is assembly.
macro_rules! load {
    ($skb:expr, $offset:expr) => {{
        let value: u32;
        // SAFETY: a field of the context.
        unsafe { asm!("{} = *(u32 *)({} + {})", lateout(wreg) value, in(reg) $skb.0, const $offset, options(nostack, readonly)) };
        value
    }};
}

macro_rules! store {
    ($skb:expr, $offset:expr, $value:expr) => {{
        let value: u32 = $value;
        // SAFETY: a writable field of the context.
        unsafe { asm!("*(u32 *)({} + {}) = {}", in(reg) $skb.0, const $offset, in(wreg) value, options(nostack)) }
    }};
}

macro_rules! fields {
    ($($getter:ident: $field:ident,)*) => {$(
        #[inline(always)]
        pub fn $getter(self) -> u32 {
            load!(self, offset_of!(__sk_buff, $field))
        }
    )*};
}

impl Skb {
    pub fn of(context: &TcContext) -> Self {
        Self(context.skb.skb)
    }

    pub fn from_context(raw: *mut __sk_buff) -> Self {
        Self(raw)
    }

    pub fn raw(self) -> *mut __sk_buff {
        self.0
    }

    fields! {
        len: len,
        wire_len: wire_len,
        ifindex: ifindex,
        ingress_ifindex: ingress_ifindex,
        gso_size: gso_size,
        gso_segs: gso_segs,
        packet_type: pkt_type,
        protocol: protocol,
        vlan_present: vlan_present,
        vlan_proto: vlan_proto,
        vlan_tci: vlan_tci,
    }

    #[inline(always)]
    pub fn set_class(self, minor: u16) {
        store!(self, offset_of!(__sk_buff, tc_classid), minor.into());
    }

    #[inline(always)]
    pub fn priority(self) -> u32 {
        // SAFETY: a field of the context.
        unsafe { (&raw const (*self.0).priority).read_volatile() }
    }

    #[inline(always)]
    pub fn set_priority(self, priority: u32) {
        // SAFETY: a writable field of the context.
        unsafe { (&raw mut (*self.0).priority).write_volatile(priority) }
    }

    /// One of the five words that stay with the packet from a hook through a qdisc.
    #[inline(always)]
    pub fn cb<const WORD: usize>(self) -> u32 {
        const { assert!(WORD < 5) };
        load!(self, offset_of!(__sk_buff, cb) + 4 * WORD)
    }

    #[inline(always)]
    pub fn set_cb<const WORD: usize>(self, value: u32) {
        const { assert!(WORD < 5) };
        store!(self, offset_of!(__sk_buff, cb) + 4 * WORD, value);
    }

    #[inline(always)]
    fn socket(self) -> *mut bpf_sock {
        const AT: usize = offset_of!(__sk_buff, __bindgen_anon_2);
        let socket;
        // SAFETY: a field of the context.
        unsafe {
            asm!("{} = *(u64 *)({} + {})", lateout(reg) socket, in(reg) self.0, const AT, options(nostack, readonly))
        };
        socket
    }

    #[inline(always)]
    pub fn has_socket(self) -> bool {
        !self.socket().is_null()
    }

    /// Whether it is charged to a socket of this IP protocol.
    #[inline(always)]
    pub fn has_socket_of(self, protocol: u8) -> bool {
        let socket = self.socket();
        if socket.is_null() {
            return false;
        }
        let socket = helper!(bpf_sk_fullsock(socket));
        // SAFETY: it is null or a socket.
        !socket.is_null()
            && unsafe { (&raw const (*socket).protocol).read_volatile() } == protocol.into()
    }

    /// How many packets this will be on the wire, as [`crate::gso::count_segments`] has found.
    #[inline(always)]
    pub fn packets(self) -> u64 {
        match self.gso_size() {
            0 => 1,
            _ => (self.cb::<{ word::SEGMENTS }>() as u16).into(),
        }
    }

    #[inline(always)]
    pub fn is_for_this_host(self) -> bool {
        self.packet_type() == PACKET_HOST
    }

    #[inline(always)]
    pub fn take_for_this_host(self) {
        helper!(bpf_skb_change_type(self.0, PACKET_HOST));
    }

    #[inline(always)]
    pub fn tc_index(self) -> TcIndex {
        TcIndex(load!(self, offset_of!(__sk_buff, tc_index)) as u16)
    }

    #[inline(always)]
    pub fn set_tc_index(self, tc_index: TcIndex) {
        store!(self, offset_of!(__sk_buff, tc_index), tc_index.0.into());
    }

    /// Whether the device left a sum of the whole packet (`CHECKSUM_COMPLETE`).
    #[inline(always)]
    pub fn has_receive_checksum(self) -> bool {
        (helper!(bpf_csum_update(self.0, 0))) >= 0
    }

    #[inline(always)]
    pub fn flow_hash(self) -> u32 {
        helper!(bpf_get_hash_recalc(self.0))
    }
}
