//! Reads the fields that rules match on.

use core::mem::MaybeUninit;

use aya_ebpf::helpers::generated::bpf_skb_load_bytes;
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::reason::Reason;
use ecnctl_common::rules::key::{Key, MAX_EXTENSION_HEADERS, Source};

use crate::skb::{Edited, Skb};

impl Source for Skb {
    #[inline(always)]
    fn words<const N: usize>(&self, at: u32) -> Option<[u32; N]> {
        let mut words = MaybeUninit::<[u32; N]>::uninit();
        // SAFETY: the helper fills the whole buffer, with zeroes if it fails.
        let (status, mut words) = unsafe {
            (
                bpf_skb_load_bytes(
                    self.raw().cast(),
                    at,
                    words.as_mut_ptr().cast(),
                    4 * N as u32,
                ),
                words.assume_init(),
            )
        };
        for word in &mut words {
            *word = u32::from_be(*word);
        }
        (status == 0).then_some(words)
    }
}

subprogram! {
    #[feature = RULES]
    pub fn read_key(skb: Skb, frame: &Frame, key: &mut Key) -> Edited {
        key.read_network(&skb, frame.payload_at.into(), frame.payload == Payload::Ipv6, skb.len())
            .ok_or(Reason::BadIpHeader)?;
        for _ in 0..MAX_EXTENSION_HEADERS {
            if !key.is_at_extension_header() {
                break;
            }
            skip_extension_header(skb, key);
        }
        key.read_transport(&skb, skb.gso_size());
        Ok(())
    }
}

subprogram! {
    #[feature = RULES]
    fn skip_extension_header(skb: Skb, key: &mut Key) {
        key.skip_extension_header(&skb);
    }
}
