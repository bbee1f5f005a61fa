//! A capture that is cut short anywhere gives the packets that the whole one starts with.

use ecnctl_capture::{Capture, Skip};
use ecnctl_rules::analysis::Packet;

/// A few compressed bytes can stand for very many.
const MOST_RECORDS: usize = 1000;

fn frames(data: &[u8]) -> Vec<Result<Vec<u8>, Skip>> {
    let records = Capture::open(data).into_iter().flatten().take(MOST_RECORDS);
    records
        .flatten()
        .map(|record| record.map(|packet| packet.frame))
        .collect()
}

pub fn check(data: &[u8]) {
    let whole = frames(data);
    for frame in whole.iter().flatten() {
        assert!(frame.len() >= 14);
        let _ = Packet::from_frame(frame).map(|packet| packet.to_string());
    }
    // A decompressor that meets damage may keep back what it had made of the bytes before it.
    if matches!(data.first(), Some(0x0a | 0xa1 | 0xd4 | 0x4d | 0x34)) {
        assert!(whole.starts_with(&frames(&data[..data.len() * 2 / 3])));
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    const IP: &str = "4502001c00000000 40110000 c0000201 cb007102 0001000700080000";
    let pcap = |link_type: u16, header: &str| {
        let len = (header.len() + IP.replace(' ', "").len()) / 2;
        let record = format!("0000000000000000 {len:08x} {len:08x} {header} {IP}");
        format!("a1b2c3d4 00020004 0000000000000000 00040000 {link_type:08x} {record} {record}")
    };
    let wireless = format!("8801{}aaaa030000000800", "00".repeat(24));
    let raw = pcap(101, "");
    let len = raw.replace(' ', "").len() / 2;
    crate::from_hex(&[
        &raw,
        &pcap(1, "0200000000020200000000010800"),
        &pcap(9, "ff030021"),
        &pcap(127, &format!("000009000200000000{wireless}")),
        &pcap(192, &format!("0000080069000000{wireless}")),
        &pcap(
            239,
            "020000000800010008000000200009 00"
                .replace(' ', "")
                .as_str(),
        ),
        &format!(
            "0a0d0d0a 1c000000 4d3c2b1a 01000000 ffffffffffffffff 1c000000 \
             01000000 14000000 65000000 00000000 14000000 \
             06000000 3c000000 00000000 0000000000000000 1c000000 1c000000 {IP} 3c000000 \
             03000000 2c000000 1c000000 {IP} 2c000000"
        ),
        // One uncompressed block of gzip, zstd and lz4.
        &format!(
            "1f8b0800000000000003 01 {len:02x}00 {:02x}ff {raw}",
            !len as u8
        ),
        &format!(
            "28b52ffd 0000 {:04x}00 {raw}",
            ((len as u16) << 3 | 1).swap_bytes()
        ),
        &format!("04224d18 604082 {len:02x}000080 {raw} 00000000"),
    ])
}
