//! Tools and data that we did not write: tshark, scapy and public captures.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use pcap_file::pcap::{PcapPacket, PcapReader, PcapWriter};

use crate::{Node, Output};

pub(crate) fn captures_directory() -> Option<PathBuf> {
    std::env::var_os("ECNCTL_CAPTURES")
        .map(PathBuf::from)
        .filter(|directory| directory.is_dir())
}

/// The path of a public capture, for tests that declare [`crate::Need::Captures`].
pub fn capture_path(name: &str) -> PathBuf {
    captures_directory()
        .expect("ECNCTL_CAPTURES names a directory")
        .join(name)
}

pub fn read_pcap(path: &Path) -> Vec<Vec<u8>> {
    let file = File::open(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    let mut reader = PcapReader::new(file).expect("a pcap header");
    let mut frames = Vec::new();
    while let Some(packet) = reader.next_raw_packet() {
        frames.push(packet.expect("a pcap record").data.into_owned());
    }
    frames
}

pub fn write_pcap(path: &Path, frames: &[Vec<u8>]) {
    let mut writer = PcapWriter::new(File::create(path).expect("create a pcap file"))
        .expect("write a pcap header");
    for frame in frames {
        let packet = PcapPacket::new(Duration::ZERO, frame.len() as u32, frame);
        writer.write_packet(&packet).expect("write a pcap record");
    }
}

/// tshark's reading of `fields`, a row for each frame. A field that occurs twice is joined by a comma.
/// Checksums are checked: `ip.checksum.status` and its like are `1` when good.
pub fn tshark(frames: &[Vec<u8>], fields: &[&str]) -> Vec<Vec<String>> {
    let scratch = Node::new("tshark");
    let path = PathBuf::from(scratch.path("frames.pcap"));
    write_pcap(&path, frames);
    tshark_file(&path, fields)
}

/// As [`tshark`], for a capture file.
pub fn tshark_file(path: &Path, fields: &[&str]) -> Vec<Vec<String>> {
    let mut command = Command::new("tshark");
    command.args(["-n", "-T", "fields", "-r"]).arg(path);
    for protocol in ["ip", "tcp", "udp"] {
        command.args(["-o", &format!("{protocol}.check_checksum:TRUE")]);
    }
    for field in fields {
        command.args(["-e", field]);
    }
    let text = Output::of(&mut command).text();
    text.lines()
        .map(|row| row.split('\t').map(str::to_owned).collect())
        .collect()
}

/// `ECNCTL_PYTHON`, or else the interpreter that `cargo xtask setup` gave scapy.
pub fn python_path() -> PathBuf {
    let default = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/venv/bin/python");
    std::env::var_os("ECNCTL_PYTHON").map_or_else(default, PathBuf::from)
}

/// Runs a Python script that may import scapy, with `frames` in hex as its arguments. Gives the lines printed.
#[track_caller]
pub fn scapy(script: &str, frames: &[Vec<u8>]) -> Vec<String> {
    let mut command = Command::new(python_path());
    command
        .args(["-c", script])
        .args(frames.iter().map(hex::encode));
    Output::of(&mut command)
        .text()
        .lines()
        .map(str::to_owned)
        .collect()
}
