//! Builds a RoCEv2 congestion notification packet, from the IP header on.
//!
//! ```text
//! IP | UDP to 4791 | BTH: opcode 0x81, BECN, the sender's QP | 16 zero bytes | ICRC
//! ```
//!
//! It is kept as 32-bit words in host order until the end, since BPF is slow with single bytes.

use bytemuck::{Pod, Zeroable};

use super::key::{IPV4_HEADER_LEN, Key, UDP, word};
use super::roce::{CNP_OPCODE, UDP_PORT};

const UDP_WORDS: usize = 10;
/// The bytes of a CNP from its UDP header on.
pub const UDP_LEN: u32 = 4 * UDP_WORDS as u32;
const HOP_LIMIT: u32 = 64;
const DONT_FRAGMENT: u32 = 0x4000;
const BECN: u32 = 0x4000_0000;
const ECT0: u32 = 2;
/// The CRC's register after the eight bytes of ones that stand for InfiniBand's link header.
const CRC_SEED: u32 = 0xdebb_20e3;
const CRC_POLYNOMIAL: u32 = 0xedb8_8320;

/// The fields that may change on the way, which the ICRC reads as ones.
const IPV4_VARIANT: [u32; 5] = [0x00ff_0000, 0, 0xff00_ffff, 0, 0];
const IPV6_VARIANT: [u32; 10] = [0x0fff_ffff, 0x0000_00ff, 0, 0, 0, 0, 0, 0, 0, 0];
const UDP_VARIANT: [u32; UDP_WORDS - 1] = [0, 0x0000_ffff, 0, 0xff00_0000, 0, 0, 0, 0, 0];

/// A CNP's headers and payload, ready to be written into a packet.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Cnp {
    /// In network byte order. IPv4 uses the first five words.
    pub ip: [u32; 10],
    /// In network byte order, with a checksum of zero.
    pub udp: [u32; UDP_WORDS],
    /// The first of the two parts of the UDP checksum, each folded to 16 bits and not complemented.
    pub pseudo_header_sum: u32,
    /// The second part: the UDP header and payload.
    pub udp_sum: u32,
}

impl Cnp {
    /// Answers the packet that `key` describes, as its receiver would. `crc` is [`crc_word`], which
    /// the kernel calls as a function of its own.
    #[inline(always)]
    pub fn build(
        &mut self,
        key: &Key,
        partition_key: u16,
        sender_qp: u32,
        dscp: u8,
        crc: impl Fn(u32, u32) -> u32,
    ) {
        let class = u32::from(dscp & 0x3f) << 2 | ECT0;
        let mut register = CRC_SEED;
        let (from, to) = (word::DESTINATION, word::SOURCE);
        if key.is_ipv6 != 0 {
            self.ip[0] = 6 << 28 | class << 20;
            self.ip[1] = UDP_LEN << 16 | u32::from(UDP) << 8 | HOP_LIMIT;
            self.ip[2..6].copy_from_slice(&key.words[from..][..4]);
            self.ip[6..].copy_from_slice(&key.words[to..][..4]);
            register = digest(register, &self.ip, &IPV6_VARIANT, &crc);
        } else {
            self.ip[0] = 0x45 << 24 | class << 16 | (IPV4_HEADER_LEN + UDP_LEN);
            self.ip[1] = DONT_FRAGMENT;
            self.ip[2] = HOP_LIMIT << 24 | u32::from(UDP) << 16;
            (self.ip[3], self.ip[4]) = (key.words[from], key.words[to]);
            self.ip[2] |= !sum(&self.ip[..5], 0) & 0xffff;
            register = digest(register, &self.ip, &IPV4_VARIANT, &crc);
        }

        self.udp = [0; UDP_WORDS];
        self.udp[0] = key.words[word::SOURCE_PORT] << 16 | u32::from(UDP_PORT);
        self.udp[1] = UDP_LEN << 16;
        self.udp[2] = u32::from(CNP_OPCODE) << 24 | u32::from(partition_key);
        self.udp[3] = BECN | sender_qp;
        // The ICRC is sent least significant byte first.
        self.udp[UDP_WORDS - 1] = (!digest(register, &self.udp, &UDP_VARIANT, &crc)).swap_bytes();

        self.pseudo_header_sum = sum(&key.words[..8], u32::from(UDP) + UDP_LEN);
        self.udp_sum = sum(&self.udp, 0);
        // The verifier cannot follow a loop over pointers.
        for index in 0..UDP_WORDS {
            self.ip[index] = self.ip[index].to_be();
            self.udp[index] = self.udp[index].to_be();
        }
    }
}

#[inline(always)]
fn digest(register: u32, words: &[u32], variant: &[u32], crc: impl Fn(u32, u32) -> u32) -> u32 {
    words
        .iter()
        .zip(variant)
        .fold(register, |register, (word, variant)| {
            crc(register, word | variant)
        })
}

/// Feeds a word's bytes, the most significant first, to Ethernet's CRC-32.
#[inline(always)]
pub fn crc_word(register: u32, word: u32) -> u32 {
    (0..32).fold(register ^ word.swap_bytes(), |register, _| {
        // Hidden from the compiler, which would turn the multiplication into a branch.
        let lowest = crate::bounds::opaque(register as usize & 1) as u32;
        register >> 1 ^ lowest.wrapping_mul(CRC_POLYNOMIAL)
    })
}

/// RFC 1071.
#[inline(always)]
fn sum(words: &[u32], initial: u32) -> u32 {
    let sum = words
        .iter()
        .fold(initial, |sum, word| sum + (word >> 16) + (word & 0xffff));
    let sum = (sum >> 16) + (sum & 0xffff);
    (sum + (sum >> 16)) & 0xffff
}
