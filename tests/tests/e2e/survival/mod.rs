//! Upgrades, kills, meddling, floods and hostile frames.

mod bystanders;
mod deep_mutations;
mod floods;
mod footprint;
pub mod interruptions;
mod mutations;
mod neighbours;
mod repairs;
mod stack;
mod stored_state;
mod upgrades;

use std::fs;
use std::os::unix::fs::PermissionsExt;

use aya::maps::{MapData, MapInfo};
use aya::programs::loaded_programs;
use ecnctl_tests::frame::Ecn;
use ecnctl_tests::topology::Campus;
use ecnctl_tests::{Hook, Node, Release, ecnctl_path};

/// The long runs are for a release; `cargo xtask soak` asks for them.
fn rounds(usual: usize, soak: usize) -> usize {
    if ecnctl_tests::is_soak() { soak } else { usual }
}

/// A copy of the binary that is another build, by the licence of its programs, and has another
/// layout, by the name of one counter.
pub fn other_build(node: &Node) -> Release {
    let mut binary = fs::read(ecnctl_path()).unwrap();
    for (old, new) in [
        ("Dual MIT/GPL", "Dual BSD/GPL"),
        ("trill-copies-lost", "trill-copies-gone"),
    ] {
        let mut rest = &mut binary[..];
        while let Some(at) = find(rest, old) {
            rest = &mut rest[at..];
            rest[..new.len()].copy_from_slice(new.as_bytes());
        }
    }
    // Through `cp`, since a file that a forked thread still holds for writing cannot be run.
    let path = node.path("ecnctl-next");
    node.run(["cp", &node.write("patched", binary), &path]);
    fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
    Release { path }
}

/// An unoptimised search through a whole binary would take seconds.
fn find(bytes: &[u8], text: &str) -> Option<usize> {
    let start = bytes.as_ptr();
    // SAFETY: both slices are passed with their lengths.
    let found =
        unsafe { libc::memmem(start.cast(), bytes.len(), text.as_ptr().cast(), text.len()) };
    (!found.is_null()).then(|| found.addr() - start.addr())
}

/// The ids of the maps behind an attached interface.
fn map_ids(node: &Node, dev: &str) -> Vec<u32> {
    let id = node.bpf_filters(dev, Hook::Ingress)[0].1;
    let program = loaded_programs()
        .flatten()
        .find(|program| program.id() == id);
    program.unwrap().map_ids().unwrap().unwrap()
}

pub fn map_named(node: &Node, dev: &str, name: &str) -> MapData {
    let is_it = |id: &u32| MapInfo::from_id(*id).unwrap().name_as_str() == Some(name);
    MapData::from_id(map_ids(node, dev).into_iter().find(is_it).unwrap()).unwrap()
}

/// Sends a datagram from one host of a campus to the other, and back.
#[track_caller]
pub fn assert_campus_carries(campus: &Campus, case: impl std::fmt::Display) {
    send_across(campus, Ecn::NotEct, case);
}

/// The same, with this codepoint on the way out.
#[track_caller]
pub fn send_across(campus: &Campus, ecn: Ecn, case: impl std::fmt::Display) {
    use std::net::UdpSocket;
    let host = |number| ecnctl_tests::frame::Family::V4.host(number);
    let near = campus
        .sender
        .enter(|| UdpSocket::bind((host(1), 0)).unwrap());
    let far = campus
        .receiver
        .enter(|| UdpSocket::bind((host(2), 0)).unwrap());
    let socket = socket2::SockRef::from(&near);
    socket.set_tos_v4(ecn as u32).unwrap();
    for (from, to) in [(&near, &far), (&far, &near)] {
        to.set_read_timeout(Some(ecnctl_tests::patience(
            std::time::Duration::from_secs(3),
        )))
        .unwrap();
        from.send_to(b"still there", to.local_addr().unwrap())
            .unwrap();
        assert_eq!(to.recv(&mut [0; 32]).ok(), Some(11), "{case}");
    }
}

#[track_caller]
pub fn assert_healthy(node: &Node) {
    let status = node.ecnctl_json("status");
    assert_eq!(status["healthy"], true, "{status:#}");
}
