//! Reads what tcpdump and Wireshark write, one packet at a time.
//!
//! Only lengths and link types are read. The libraries for these formats also check each option and
//! timestamp, and give up the file at the first that is wrong.
#![deny(missing_docs)]

mod compression;
mod file;
mod link;

use std::io::{self, BufReader, Read};

use crate::file::File;

/// One packet of a capture.
pub struct Packet {
    /// With an Ethernet header in place of the link's own.
    pub frame: Vec<u8>,
    /// The capture kept only its start.
    pub is_partial: bool,
}

/// Why a record yields no packet. The records after it are still read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Skip {
    /// By its number in tcpdump.org's registry.
    #[error("link type {0} is not one that ecnctl reads")]
    LinkType(u16),
    /// By the snapshot length, as a rule.
    #[error("the headers are cut short")]
    CutShort,
    /// As on a protected wireless network.
    #[error("the link has encrypted the payload")]
    Encrypted,
    /// It names no known interface, or its lengths contradict each other.
    #[error("the record is damaged")]
    Damaged,
    /// Wireshark numbers such records too.
    #[error("the record is not a packet")]
    NotAPacket,
}

/// The records of a file, as Wireshark numbers them. An error is the last item.
pub struct Capture<'a>(Option<File<BufReader<Box<dyn Read + 'a>>>>);

impl<'a> Capture<'a> {
    /// `input` is pcap or pcapng, and may be compressed with gzip, zstd or lz4.
    pub fn open(input: impl Read + 'a) -> io::Result<Self> {
        let plain = compression::undo(input)?;
        Ok(Self(Some(File::open(BufReader::new(plain))?)))
    }
}

impl Iterator for Capture<'_> {
    type Item = io::Result<Result<Packet, Skip>>;

    fn next(&mut self) -> Option<Self::Item> {
        let record = self.0.as_mut()?.next_record().transpose();
        if !matches!(record, Some(Ok(_))) {
            self.0 = None;
        }
        let packet = |record: file::Record| {
            Ok(Packet {
                frame: link::as_ethernet(record.link_type, &record.data)?,
                is_partial: record.data.len() < record.original_len as usize,
            })
        };
        Some(record?.map(|record| record.and_then(packet)))
    }
}
