//! The reflector's reply is one that a sender reads, and that no reflector answers.

use ecnctl_probe::stamp::{Arrival, Refusal, Reply, Timestamp, reflect};
use ecnctl_probe::{Ecn, Tos};

const NOW: Timestamp = Timestamp(0xee00_0000_8000_0000);
const ARRIVAL: Arrival = Arrival {
    tos: Tos::new(45, Ecn::Ce),
    ttl: 64,
    at: NOW,
};

pub fn check(data: &[u8]) {
    // A sender must bear any bytes too.
    let _ = Reply::decode(data);
    let mut packet = data.to_vec();
    if reflect(&mut packet, ARRIVAL, NOW).is_err() {
        assert_eq!(packet, data);
        return;
    }
    let reply = Reply::decode(&packet).unwrap();
    assert_eq!(reply.sequence.to_be_bytes(), data[..4]);
    if let Some(class) = reply.class_of_service {
        assert!(class.received() == ARRIVAL.tos && class.confirms_ecn());
    }
    let other_clock = Timestamp(1 << 32);
    assert_eq!(
        reflect(&mut packet, ARRIVAL, other_clock),
        Err(Refusal::IsReply)
    );
}

pub fn seeds() -> Vec<Vec<u8>> {
    let base = format!("00000007 0102030405060708 2001 1234 {}", "00".repeat(28));
    crate::from_hex(&[
        &base,
        // TWAMP Light's shortest, and a sound TLV before a broken one where zeros are missing.
        &format!("00000007 0102030405060708 2001 {}", "5a".repeat(27)),
        &format!(
            "00000007 0102030405060708 2001 {} 00040004b4020000 80633801ff",
            "5a".repeat(30)
        ),
        &format!("{base} 80040004b4004000 800100020000 80630001ff"),
    ])
}
