//! The embedded eBPF object: making its maps, and loading its programs.

use std::io;
use std::os::fd::AsFd;
use std::path::Path;

use aya::maps::Map as AyaMap;
use aya::programs::{Program as AyaProgram, ProgramError, ProgramType};
use aya::sys::{BpfHelper, is_helper_supported};
use aya::{Ebpf, EbpfLoader};
use ecnctl_common::link::DeviceLayout;
use ecnctl_common::state::feature;

use super::State;
use super::catalogue::{CARRIED, SIZES, STORE, Size};
use super::load::Load;
use crate::kernel::bpf::Program;
use crate::kernel::bpffs::PrivateBpffs;
use crate::kernel::btf;
use crate::kernel::map::{Map, with_causes};

static OBJECT: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/ecnctl-ebpf"));

/// The CRC-32 of the object.
pub fn build() -> u32 {
    crc32fast::hash(OBJECT)
}

/// The maps that a load sizes otherwise than the object does.
fn sizes(load: &Load) -> impl Iterator<Item = (&'static str, u32)> {
    SIZES.iter().filter_map(|&(name, size)| match size {
        Size::PerPort(least) => Some((name, load.slots.max(least))),
        Size::OnlyWith(feature) => (load.features & feature == 0).then_some((name, 1)),
    })
}

/// The running maps that a new load can go on using.
pub fn shareable<'a>(running: &'a State, load: &Load) -> io::Result<Vec<&'a Map>> {
    let Ok(store) = running.map(STORE) else {
        return Ok(Vec::new());
    };
    let mut object = aya_obj::Object::parse(OBJECT).map_err(with_causes)?;
    for (name, entries) in sizes(load) {
        if let Some(definition) = object.maps.get_mut(name) {
            definition.set_max_entries(entries);
        }
    }
    let fitting = CARRIED.iter().filter_map(|carried| {
        let entry = running.load.maps.get(carried.name)?;
        let map = running.opened(entry.id).ok()?;
        let fits = entry.layout == Some(carried.layout.fingerprint)
            && map.is_defined_by(object.maps.get(carried.name)?);
        fits.then_some(map)
    });
    Ok(fitting.chain([store]).collect())
}

/// Makes the maps that are not among `shared`.
pub fn open(load: &Load, shared: &[&Map]) -> io::Result<Ebpf> {
    let bpffs = (!shared.is_empty()).then(PrivateBpffs::new).transpose()?;
    let device = device_layout(load).unwrap_or_default();
    let mut loader = EbpfLoader::new();
    loader
        .btf(None)
        .override_global("ECN_FEATURES", &load.features, true)
        .override_global("ECN_DEVICE_LAYOUT", bytemuck::bytes_of(&device), true);
    for (name, entries) in sizes(load) {
        loader.map_max_entries(name, entries);
    }
    if let Some(bpffs) = &bpffs {
        for map in shared {
            map.pin(&bpffs.path(map.name()))?;
            loader.map_pin_path(map.name(), bpffs.path(map.name()));
        }
    }
    loader.load(OBJECT).map_err(with_causes)
}

/// `None` where it is not needed, or a kernel in lockdown keeps its memory from programs.
fn device_layout(load: &Load) -> Option<DeviceLayout> {
    let can_read = || {
        let helper = BpfHelper::BPF_FUNC_probe_read_kernel;
        is_helper_supported(ProgramType::SchedClassifier, helper).is_ok_and(|it| it)
    };
    if load.features & feature::FORWARDING == 0 || !can_read() {
        return None;
    }
    let [state_at, losses_at] = btf::member_offsets("net_device", ["state", "carrier_down_count"])?;
    Some(DeviceLayout {
        state_at,
        losses_at,
    })
}

pub fn maps(object: &Ebpf) -> io::Result<Vec<Map>> {
    let open = |(name, map): (&str, &AyaMap)| {
        let (AyaMap::Array(data)
        | AyaMap::ArrayOfMaps(data)
        | AyaMap::HashMap(data)
        | AyaMap::LpmTrie(data)
        | AyaMap::LruHashMap(data)
        | AyaMap::PerCpuArray(data)
        | AyaMap::PerCpuHashMap(data)
        | AyaMap::RingBuf(data)) = map
        else {
            return Err(io::Error::other(format!("{name} has an unexpected type")));
        };
        Map::from_fd(data.fd().as_fd().try_clone_to_owned()?)
    };
    object.maps().map(open).collect()
}

pub fn load_program(object: &mut Ebpf, name: &str) -> io::Result<Program> {
    let found = object
        .program_mut(name)
        .ok_or_else(|| io::Error::other("the object lacks it"))?;
    let loaded = match found {
        AyaProgram::SchedClassifier(classifier) => classifier.load(),
        AyaProgram::Xdp(xdp) => xdp.load(),
        _ => Err(ProgramError::UnexpectedProgramType),
    };
    loaded.map_err(|error| match error {
        // The reason stands at the end of a log of thousands of lines, before three of statistics.
        // Newer kernels add one for each function.
        ProgramError::LoadError {
            io_error,
            verifier_log,
        } => {
            let log = verifier_log.to_string();
            let lines: Vec<&str> = log
                .lines()
                .filter(|line| !line.starts_with("subprog "))
                .collect();
            let end = &lines[lines.len().saturating_sub(6)..];
            let cause = match Path::new("/sys/kernel/btf/vmlinux").exists() {
                true => "",
                false => "this kernel shows no BTF, and ecnctl needs CONFIG_DEBUG_INFO_BTF: ",
            };
            let message = format!("{cause}{io_error}: {}", end.join(" | "));
            io::Error::new(io_error.kind(), message)
        }
        error => with_causes(error),
    })?;
    let fd = found.fd().map_err(with_causes)?;
    Program::from_fd(fd.as_fd().try_clone_to_owned()?)
}
