//! The records of pcap (draft-ietf-opsawg-pcap) and the blocks of pcapng (draft-ietf-opsawg-pcapng).

use std::io::{self, BufRead, ErrorKind, Read};

use ecnctl_common::frame::Bytes;

use crate::Skip;

/// tcpdump's largest snapshot, and room for a block's own fields. The rest of a record is passed over.
const MOST_KEPT: u32 = 262_144 + 64;
/// Wireshark's bound for any link type. A length beyond it is no length.
const LONGEST_RECORD: u32 = 129 << 20;
const MAX_INTERFACES: usize = 1 << 16;

const MICROSECONDS: u32 = 0xa1b2_c3d4;
const NANOSECONDS: u32 = 0xa1b2_3c4d;
/// Kuznetzov's variant, whose records have eight more bytes.
const MODIFIED: u32 = 0xa1b2_cd34;
const BYTE_ORDER: u32 = 0x1a2b_3c4d;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const JOURNAL_ENTRY: u32 = 9;
const CUSTOM: u32 = 0x0bad;
const CUSTOM_UNCOPIED: u32 = 0x4000_0bad;

pub struct Record {
    pub link_type: u16,
    pub data: Vec<u8>,
    pub original_len: u32,
}

struct Interface {
    link_type: u16,
    /// Zero is no limit.
    snap_len: u32,
}

pub struct File<R> {
    input: R,
    is_little_endian: bool,
    /// The length of a record's header, in pcap. Absent in pcapng.
    pcap_header_len: Option<u32>,
    /// Of this section. One whose block is damaged keeps its place.
    interfaces: Vec<Option<Interface>>,
}

fn damaged(cause: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause)
}

impl<R: BufRead> File<R> {
    pub fn open(input: R) -> io::Result<Self> {
        let mut file = Self {
            input,
            is_little_endian: false,
            pcap_header_len: None,
            interfaces: Vec::new(),
        };
        let neither = || damaged("this is neither a pcap nor a pcapng file");
        let magic = file.take(4).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => neither(),
            _ => error,
        })?;
        if magic == SECTION.to_be_bytes() {
            file.block_body(SECTION)?;
            return Ok(file);
        }
        file.is_little_endian = magic[0] != 0xa1;
        file.pcap_header_len = match file.u32_at(&magic, 0) {
            Some(MICROSECONDS | NANOSECONDS) => Some(16),
            Some(MODIFIED) => Some(24),
            _ => return Err(neither()),
        };
        let header = file.take(20)?;
        // The upper bits tell of a frame check sequence.
        let link_type = file.u32_at(&header, 16).unwrap_or_default() as u16;
        file.interfaces.push(Some(Interface {
            link_type,
            snap_len: 0,
        }));
        Ok(file)
    }

    /// `None` at the end of the file.
    pub fn next_record(&mut self) -> io::Result<Option<Result<Record, Skip>>> {
        while !self.input.fill_buf()?.is_empty() {
            let record = match self.pcap_header_len {
                Some(header_len) => Some(self.pcap_record(header_len)?),
                None => self.pcapng_block()?,
            };
            if record.is_some() {
                return Ok(record);
            }
        }
        Ok(None)
    }

    fn pcap_record(&mut self, header_len: u32) -> io::Result<Result<Record, Skip>> {
        let header = self.take(header_len)?;
        let [len, original_len] = [8, 12].map(|at| self.u32_at(&header, at).unwrap_or_default());
        let data = self.take(len)?;
        Ok(self.record(0, data, original_len).ok_or(Skip::Damaged))
    }

    /// `None` for a block that is no record.
    fn pcapng_block(&mut self) -> io::Result<Option<Result<Record, Skip>>> {
        let kind = self.next_u32()?;
        let body = self.block_body(kind)?;
        match kind {
            SECTION => self.interfaces.clear(),
            INTERFACE if self.interfaces.len() < MAX_INTERFACES => {
                let fields = self.u16_at(&body, 0).zip(self.u32_at(&body, 4));
                let interface = fields.map(|(link_type, snap_len)| Interface {
                    link_type,
                    snap_len,
                });
                self.interfaces.push(interface);
            }
            OBSOLETE_PACKET | SIMPLE_PACKET | ENHANCED_PACKET => {
                return Ok(Some(self.packet(kind, &body).ok_or(Skip::Damaged)));
            }
            JOURNAL_ENTRY | CUSTOM | CUSTOM_UNCOPIED => return Ok(Some(Err(Skip::NotAPacket))),
            _ => {}
        }
        Ok(None)
    }

    /// What lies between a block's two lengths, which must agree.
    fn block_body(&mut self, kind: u32) -> io::Result<Vec<u8>> {
        let stated = self.take(4)?;
        let mut framing = 12;
        if kind == SECTION {
            self.is_little_endian ^= match self.next_u32()? {
                BYTE_ORDER => false,
                order if order.swap_bytes() == BYTE_ORDER => true,
                _ => return Err(damaged("a section names no byte order")),
            };
            framing += 4;
        }
        // Some writers leave the padding out of the length.
        let padded = |len: u32| len.checked_next_multiple_of(4);
        let len = self.u32_at(&stated, 0).and_then(padded);
        let body_len = len.and_then(|len| len.checked_sub(framing));
        let body = self.take(body_len.ok_or_else(|| damaged("a block's length is impossible"))?)?;
        if padded(self.next_u32()?) != len {
            return Err(damaged("a block's two lengths differ"));
        }
        Ok(body)
    }

    fn packet(&self, kind: u32, body: &[u8]) -> Option<Record> {
        if kind == SIMPLE_PACKET {
            let (original_len, data) = (self.u32_at(body, 0)?, &body[4..]);
            let len = match self.interfaces.first()?.as_ref()?.snap_len {
                0 => original_len,
                snap_len => original_len.min(snap_len),
            };
            return self.record(
                0,
                data.get(..len as usize).unwrap_or(data).to_vec(),
                original_len,
            );
        }
        let interface = match kind {
            OBSOLETE_PACKET => self.u16_at(body, 0)?.into(),
            _ => self.u32_at(body, 0)?,
        };
        let len = self.u32_at(body, 12)?.min(MOST_KEPT - 20);
        let data = body.get(20..)?.get(..len as usize)?;
        self.record(interface, data.to_vec(), self.u32_at(body, 16)?)
    }

    fn record(&self, interface: u32, data: Vec<u8>, original_len: u32) -> Option<Record> {
        let link_type = self.interfaces.get(interface as usize)?.as_ref()?.link_type;
        Some(Record {
            link_type,
            data,
            original_len,
        })
    }

    /// Moves on by `len` bytes, and gives up to [`MOST_KEPT`] of them.
    fn take(&mut self, len: u32) -> io::Result<Vec<u8>> {
        if len > LONGEST_RECORD {
            return Err(damaged("a record's length is impossible"));
        }
        let (mut kept, mut part) = (
            vec![0; len.min(MOST_KEPT) as usize],
            self.input.by_ref().take(len.into()),
        );
        let is_whole = match part.read_exact(&mut kept) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => false,
            result => result
                .and_then(|()| io::copy(&mut part, &mut io::sink()))
                .map(|_| part.limit() == 0)?,
        };
        let cut_short = || io::Error::new(ErrorKind::UnexpectedEof, "the file is cut short");
        is_whole.then_some(kept).ok_or_else(cut_short)
    }

    fn next_u32(&mut self) -> io::Result<u32> {
        let bytes = self.take(4)?;
        Ok(self.u32_at(&bytes, 0).unwrap_or_default())
    }

    fn u32_at(&self, bytes: &[u8], at: usize) -> Option<u32> {
        let value = bytes.u32_at(at)?;
        Some(if self.is_little_endian {
            value.swap_bytes()
        } else {
            value
        })
    }

    fn u16_at(&self, bytes: &[u8], at: usize) -> Option<u16> {
        let value = bytes.u16_at(at)?;
        Some(if self.is_little_endian {
            value.swap_bytes()
        } else {
            value
        })
    }
}
