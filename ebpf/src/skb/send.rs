//! Sending the packet, or a copy of it, to an interface.

use aya_ebpf::bindings::BPF_F_INGRESS;

use super::context::{Edited, Skb, edited};

impl Skb {
    /// `None` if the interface does not exist.
    #[inline(always)]
    pub fn mtu_of(self, ifindex: u32) -> Option<u32> {
        let mut mtu = 0;
        let status = helper!(bpf_check_mtu(
            self.raw().cast(),
            ifindex,
            &raw mut mtu,
            0,
            0
        ));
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
        edited(helper!(bpf_clone_redirect(self.raw(), ifindex, 0)))
    }

    /// Has a copy arrive on the packet's own interface.
    #[inline(always)]
    pub fn receive_copy(self) -> Edited {
        let flags = BPF_F_INGRESS.into();
        edited(helper!(bpf_clone_redirect(
            self.raw(),
            self.ifindex(),
            flags
        )))
    }
}
