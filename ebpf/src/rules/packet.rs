//! Reads the fields that rules match on.

use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::reason::Reason;
use ecnctl_common::rules::key::{Key, MAX_EXTENSION_HEADERS, Source};

use crate::skb::{Edited, Skb};

impl Source for Skb {
    #[inline(always)]
    fn words<const N: usize>(&self, at: u32) -> Option<[u32; N]> {
        self.read_words(at as usize)
    }
}

#[inline(always)]
pub fn read_key(skb: Skb, frame: &Frame, key: &mut Key) -> Edited {
    key.read_network(
        &skb,
        frame.payload_at.into(),
        frame.payload == Payload::Ipv6,
        skb.len(),
    )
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

subprogram! {
    #[feature = RULES]
    fn skip_extension_header(skb: Skb, key: &mut Key) {
        key.skip_extension_header(&skb);
    }
}
