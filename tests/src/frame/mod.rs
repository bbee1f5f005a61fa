//! Frame builders, written from the specifications. They share no code with the product,
//! so that a test compares two readings and not one with itself.

mod ethernet;
pub mod ethertype;
mod ip;
mod mpls;
mod trill;

pub use ethernet::{Ethernet, Mac};
pub use ip::{Ecn, Family, Ip, checksum};
pub use mpls::{Label, label_stack};
pub use trill::{Trill, flags};

/// Compares lists of whole frames, and shows a difference in hex.
#[track_caller]
pub fn assert_frames(actual: &[Vec<u8>], expected: &[Vec<u8>], case: impl std::fmt::Display) {
    let show = |frames: &[Vec<u8>]| -> String {
        frames
            .iter()
            .map(|frame| {
                format!(
                    "  {:>4} {}\n",
                    frame.len(),
                    hex::encode(&frame[..frame.len().min(160)])
                )
            })
            .collect()
    };
    assert!(
        actual == expected,
        "{case}: expected\n{}but got\n{}",
        show(expected),
        show(actual)
    );
}
