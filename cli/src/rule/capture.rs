//! Reads capture files, in the pcap and the pcapng format.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};
use pcap_file::{DataLink, PcapError};

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
const IPV4: [u8; 2] = [0x08, 0x00];
const IPV6: [u8; 2] = [0x86, 0xdd];

/// Hands each record to `each`, as an Ethernet frame.
pub fn read(path: &Path, mut each: impl FnMut(&[u8])) -> io::Result<()> {
    let mut file = BufReader::new(File::open(path)?);
    let mut take = |link, record: &[u8]| as_ethernet(link, record).map(|frame| each(&frame));
    if !file.fill_buf()?.starts_with(&PCAPNG_MAGIC) {
        let mut reader = PcapReader::new(file)
            .map_err(|_| io::Error::other("this is neither a pcap nor a pcapng file"))?;
        let link = reader.header().datalink;
        // The checked reader refuses a record that the capture has cut short.
        while let Some(record) = reader.next_raw_packet() {
            take(link, &record.map_err(damaged)?.data)?;
        }
        return Ok(());
    }
    let (mut reader, mut links) = (PcapNgReader::new(file).map_err(damaged)?, Vec::new());
    while let Some(block) = reader.next_block() {
        let (interface, record) = match block.map_err(damaged)? {
            Block::EnhancedPacket(packet) => (packet.interface_id as usize, packet.data),
            Block::SimplePacket(packet) => (0, packet.data),
            Block::InterfaceDescription(interface) => {
                links.push(interface.linktype);
                continue;
            }
            Block::SectionHeader(_) => {
                links.clear();
                continue;
            }
            _ => continue,
        };
        let link = links.get(interface);
        take(
            *link.ok_or_else(|| io::Error::other("a record names no known interface"))?,
            &record,
        )?;
    }
    Ok(())
}

fn damaged(error: PcapError) -> io::Error {
    io::Error::other(format!("the file is cut short or damaged ({error})"))
}

fn as_ethernet(link: DataLink, record: &[u8]) -> io::Result<Vec<u8>> {
    let (ethertype, payload) = match link {
        DataLink::ETHERNET => return Ok(record.to_vec()),
        // What `tcpdump -i any` writes.
        DataLink::LINUX_SLL => (record.get(14..16), record.get(16..)),
        DataLink::LINUX_SLL2 => (record.get(..2), record.get(20..)),
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => {
            let is_ipv6 = record.first().is_some_and(|byte| byte >> 4 == 6);
            (Some(if is_ipv6 { &IPV6[..] } else { &IPV4 }), Some(record))
        }
        other => {
            return Err(io::Error::other(format!(
                "its link type is {other:?}, and not Ethernet, Linux cooked or raw IP"
            )));
        }
    };
    Ok([
        &[0; 12],
        ethertype.unwrap_or_default(),
        payload.unwrap_or_default(),
    ]
    .concat())
}
