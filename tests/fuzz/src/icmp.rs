//! An ICMP error yields no more labels than it has room for.

use ecnctl_probe::icmp::{ErrorV4, labels};

const ICMP_AT: usize = 20;

pub fn check(data: &[u8]) {
    assert!(4 * labels(data).len() <= data.len().saturating_sub(8));
    let _ = ErrorV4::decode(data);
    // Again with the checksum mended, which a mutation would hardly ever do.
    let mut packet = data.to_vec();
    let Some(checksum) = packet.get_mut(ICMP_AT + 2..ICMP_AT + 4) else {
        return;
    };
    checksum.fill(0);
    let word = |pair: &[u8]| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0));
    let sum = packet[ICMP_AT..].chunks(2).map(word).sum::<u64>() % 0xffff;
    packet[ICMP_AT + 2..][..2].copy_from_slice(&(!sum as u16).to_be_bytes());
    if let Some(error) = ErrorV4::decode(&packet) {
        assert!(4 * error.labels.len() <= packet.len().saturating_sub(ICMP_AT + 8 + 128));
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    const EXTENSION: &str = "20000000 0008020800000005 000c0101 00064601 000c8701";
    let error = "45c00000000000004001 0000 c6336401 c0000201 0b00000000200000 \
                 45b90032000040000111 0000 c0000201 cb007102 c000829a001e0000";
    let padding = "00".repeat(100);
    crate::from_hex(&[EXTENSION, error, &format!("{error}{padding}{EXTENSION}")])
}
