//! Running the parser on a packet.

use ecnctl_common::frame::{Bytes, Frame, MAX_HEADERS_LEN};
use ecnctl_common::state::feature;
use ecnctl_common::tables::Port;

use crate::features::enabled;
use crate::skb::Skb;

impl Skb {
    /// As [`Skb::describe`], but quicker for most frames, and longer in code.
    #[inline(always)]
    pub fn describe_quickly(self, frame: &mut Frame) {
        if !frame.parse_usual(&self) {
            self.describe(frame);
        }
    }

    /// Describes a frame of this port. Without an Ethernet header, the packet starts at `raw_at`.
    #[inline(always)]
    pub fn describe_on(self, port: &Port, raw_at: usize, frame: &mut Frame) {
        if enabled(feature::RAW_IP) && port.is_raw_ip != 0 {
            parse_raw_ip(self, frame, raw_at);
        } else {
            self.describe_quickly(frame);
        }
    }

    /// Describes the frame. Headers are pulled into the linear part only if they are not there.
    #[inline(always)]
    pub fn describe(self, frame: &mut Frame) {
        parse_frame(self, frame);
        if !frame.is_sound() {
            self.pull_headers();
            parse_frame(self, frame);
        }
    }

    /// Makes the first [`MAX_HEADERS_LEN`] bytes visible to [`Bytes::view`].
    #[inline(always)]
    pub fn pull_headers(self) {
        helper!(bpf_skb_pull_data(
            self.raw(),
            self.len().min(MAX_HEADERS_LEN as u32)
        ));
    }
}

/// A description that is made when it is first asked for, so that no step can meet an empty one.
pub struct LazyFrame<'a> {
    skb: Skb,
    port: &'a Port,
    frame: &'a mut Frame,
    is_described: bool,
}

impl<'a> LazyFrame<'a> {
    /// Where the description is sure to be needed, it is quicker made `at_once`.
    #[inline(always)]
    pub fn new(skb: Skb, port: &'a Port, frame: &'a mut Frame, at_once: bool) -> Self {
        if at_once {
            skb.describe_on(port, 0, frame);
        }
        Self {
            skb,
            port,
            frame,
            is_described: at_once,
        }
    }

    #[inline(always)]
    pub fn get(&mut self) -> &mut Frame {
        if !self.is_described {
            self.skb.describe_on(self.port, 0, self.frame);
            self.is_described = true;
        }
        self.frame
    }
}

subprogram! {
    fn parse_frame(skb: Skb, frame: &mut Frame) {
        *frame = Frame::default();
        frame.parse(&skb);
    }
}

subprogram! {
    #[feature = RAW_IP]
    fn parse_raw_ip(skb: Skb, frame: &mut Frame, at: usize) {
        if skb.view::<40>(at).is_none() {
            skb.pull_headers();
        }
        frame.parse_payload(&skb, u16::from_be(skb.protocol() as u16), at);
    }
}
