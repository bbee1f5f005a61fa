//! The packet, behind safe functions.

use core::mem::MaybeUninit;

use aya_ebpf::bindings::{__sk_buff, BPF_F_INGRESS, BPF_F_RECOMPUTE_CSUM, bpf_sock};
use aya_ebpf::programs::TcContext;
use ecnctl_common::frame::{Bytes, ETHERNET_LEN, VID_MASK, ethertype};
use ecnctl_common::mac::Mac;
use ecnctl_common::reason::Reason;
use ecnctl_common::tc_index::TcIndex;
use ecnctl_common::ticket::word;

pub type Edited = Result<(), Reason>;

const PACKET_HOST: u32 = 0;
/// Offsets into the linear part are masked with this, for the verifier.
const MAX_VIEW_AT: usize = 0x1ff;

/// Every helper checks its arguments, and the verifier every access, so these wrappers can fail
/// but not corrupt. One rule is ours: a [`Bytes::view`] must not outlive an edit.
#[derive(Clone, Copy)]
pub struct Skb(*mut __sk_buff);

/// All zero where there is none. An `Option` would leave its value undefined, which the compiler may
/// still read, and the verifier then refuses.
#[derive(Clone, Copy)]
pub struct Tag {
    pub kind: u16,
    pub tci: u16,
}

impl Tag {
    pub const fn is_present(self) -> bool {
        self.kind != 0
    }

    pub const fn vid(self) -> u16 {
        self.tci & VID_MASK
    }
}

macro_rules! fields {
    ($($getter:ident $(/ $setter:ident)?: $field:ident: $type:ty;)*) => {$(
        #[inline(always)]
        pub fn $getter(self) -> $type {
            // SAFETY: a field of the context. Volatile, since the verifier wants it read whole.
            unsafe { (&raw const (*self.0).$field).read_volatile() }
        }
        $(
            #[inline(always)]
            pub fn $setter(self, value: $type) {
                // SAFETY: a writable field of the context.
                unsafe { (&raw mut (*self.0).$field).write_volatile(value) }
            }
        )?
    )*};
}

#[inline(always)]
fn edited(status: i64) -> Edited {
    if status == 0 {
        Ok(())
    } else {
        Err(Reason::EditFailed)
    }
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
        len: len: u32;
        wire_len: wire_len: u32;
        ifindex: ifindex: u32;
        ingress_ifindex: ingress_ifindex: u32;
        gso_size: gso_size: u32;
        gso_segs: gso_segs: u32;
        packet_type: pkt_type: u32;
        protocol: protocol: u32;
        vlan_present: vlan_present: u32;
        vlan_proto: vlan_proto: u32;
        vlan_tci: vlan_tci: u32;
        raw_tc_index / set_raw_tc_index: tc_index: u32;
    }

    #[inline(always)]
    pub fn set_class(self, minor: u16) {
        // SAFETY: a writable field of the context.
        unsafe { (&raw mut (*self.0).tc_classid).write_volatile(minor.into()) }
    }

    /// One of the five words that stay with the packet from a hook through a qdisc.
    #[inline(always)]
    pub fn cb<const WORD: usize>(self) -> u32 {
        // SAFETY: a field of the context.
        unsafe { (&raw const (*self.0).cb[WORD]).read_volatile() }
    }

    #[inline(always)]
    pub fn set_cb<const WORD: usize>(self, value: u32) {
        // SAFETY: a writable field of the context.
        unsafe { (&raw mut (*self.0).cb[WORD]).write_volatile(value) }
    }

    #[inline(always)]
    fn socket(self) -> *mut bpf_sock {
        // SAFETY: a field of the context.
        unsafe { (&raw const (*self.0).__bindgen_anon_2.sk).read_volatile() }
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
            _ => self.cb::<{ word::SEGMENTS }>().into(),
        }
    }

    #[inline(always)]
    pub fn is_for_this_host(self) -> bool {
        self.packet_type() == PACKET_HOST
    }

    #[inline(always)]
    pub fn tc_index(self) -> TcIndex {
        TcIndex(self.raw_tc_index() as u16)
    }

    #[inline(always)]
    pub fn set_tc_index(self, tc_index: TcIndex) {
        self.set_raw_tc_index(tc_index.0.into());
    }

    /// The outermost VLAN tag, from the metadata or else the frame.
    #[inline(always)]
    pub fn tag(self) -> Tag {
        if self.vlan_present() != 0 {
            return Tag {
                kind: u16::from_be(self.vlan_proto() as u16),
                tci: self.vlan_tci() as u16,
            };
        }
        let kind = u16::from_be(self.protocol() as u16);
        if !ethertype::is_tag(kind) {
            return Tag { kind: 0, tci: 0 };
        }
        Tag {
            kind,
            tci: self.u16_at(ETHERNET_LEN).unwrap_or(0),
        }
    }

    #[inline(always)]
    pub fn push_tag(self, tci: u16) -> Edited {
        edited(helper!(bpf_skb_vlan_push(
            self.0,
            ethertype::C_TAG.to_be(),
            tci
        )))
    }

    /// Removes the outermost tag. The next one moves into the metadata.
    #[inline(always)]
    pub fn pop_tag(self) -> Edited {
        edited(helper!(bpf_skb_vlan_pop(self.0)))
    }

    /// Copies bytes out, wherever in the packet they lie.
    #[inline(always)]
    pub fn read<const N: usize>(self, at: usize) -> Result<[u8; N], Reason> {
        let mut bytes = [0; N];
        self.read_into(at, &mut bytes).map(|()| bytes)
    }

    #[inline(always)]
    pub fn read_into<const N: usize>(self, at: usize, bytes: &mut [u8; N]) -> Edited {
        match helper!(bpf_skb_load_bytes(
            self.0.cast(),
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
            if helper!(bpf_skb_load_bytes(self.0.cast(), at as u32, to, len)) != 0 {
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
            self.0,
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
            self.0.cast(),
            from as u32,
            buffer,
            len
        )))?;
        let flags = BPF_F_RECOMPUTE_CSUM.into();
        edited(helper!(bpf_skb_store_bytes(
            self.0, to as u32, buffer, len, flags
        )))
    }

    /// Adds zeroes in front of the frame. The kernel counts them as link header.
    #[inline(always)]
    pub fn grow_head(self, bytes: usize) -> Edited {
        edited(helper!(bpf_skb_change_head(self.0, bytes as u32, 0)))
    }

    /// Removes bytes after the link header, if the kernel takes the packet for IP.
    #[inline(always)]
    pub fn shrink_after_link(self, bytes: usize) -> Edited {
        use aya_ebpf::bindings::{BPF_F_ADJ_ROOM_FIXED_GSO, bpf_adj_room_mode::BPF_ADJ_ROOM_MAC};
        let flags = BPF_F_ADJ_ROOM_FIXED_GSO.into();
        edited(helper!(bpf_skb_adjust_room(
            self.0,
            -(bytes as i32),
            BPF_ADJ_ROOM_MAC,
            flags
        )))
    }

    /// Has a TCP packet cut into shorter segments. The kernel does that to make up for added headers.
    #[inline(always)]
    pub fn shorten_segments(self, bytes: u32) -> Edited {
        use aya_ebpf::bindings::bpf_adj_room_mode::BPF_ADJ_ROOM_MAC;
        edited(helper!(bpf_skb_adjust_room(
            self.0,
            bytes as i32,
            BPF_ADJ_ROOM_MAC,
            0
        )))?;
        self.shrink_after_link(bytes as usize)
    }

    #[inline(always)]
    pub fn resize(self, len: u32) -> Edited {
        edited(helper!(bpf_skb_change_tail(self.0, len, 0)))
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

    /// `None` if the interface does not exist.
    #[inline(always)]
    pub fn mtu_of(self, ifindex: u32) -> Option<u32> {
        let mut mtu = 0;
        let status = helper!(bpf_check_mtu(self.0.cast(), ifindex, &raw mut mtu, 0, 0));
        (status as i32 >= 0).then_some(mtu)
    }

    /// Names the interface for a `TC_ACT_REDIRECT`.
    #[inline(always)]
    pub fn redirect(self, ifindex: u32) {
        helper!(bpf_redirect(ifindex, 0));
    }

    /// As [`Skb::redirect`], so that the packet arrives there.
    #[inline(always)]
    pub fn redirect_inward(self, ifindex: u32) {
        helper!(bpf_redirect(ifindex, BPF_F_INGRESS.into()));
    }

    /// Sends a copy at once. That interface's egress program runs before this returns.
    #[inline(always)]
    pub fn send_copy(self, ifindex: u32) -> Edited {
        edited(helper!(bpf_clone_redirect(self.0, ifindex, 0)))
    }

    /// Has a copy arrive on the packet's own interface.
    #[inline(always)]
    pub fn receive_copy(self) -> Edited {
        let flags = BPF_F_INGRESS.into();
        edited(helper!(bpf_clone_redirect(self.0, self.ifindex(), flags)))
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
                skb = in(reg) self.0,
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
