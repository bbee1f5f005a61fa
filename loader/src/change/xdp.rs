//! Our program in an interface's driver. It strips frames that only [`Role::Merged`] can forward,
//! so it comes after that program and goes before it.

use super::steps::describe;
use super::work::Work;
use crate::error::{Doing, Result};
use crate::kernel::bpf::Program;
use crate::kernel::ethtool;
use crate::kernel::link::{self, Link};
use crate::netns::is_ours;
use crate::state::Role;

const GRO: &str = "rx-gro";

fn running(link: &Link) -> Result<Vec<Program>> {
    let programs = link
        .xdp_programs
        .iter()
        .filter_map(|&id| Program::by_id(id).transpose());
    programs
        .collect::<std::io::Result<_>>()
        .doing("open an XDP program")
}

pub fn conflict(link: &Link) -> Result<Option<String>> {
    let rival = (running(link)?.into_iter()).find(|program| !is_ours(&program.name));
    Ok(rival.map(|rival| {
        format!(
            "{} has the XDP program {:?} (id {}), which stays: remove it, or set xdp = false",
            link.name, rival.name, rival.id
        )
    }))
}

pub fn attach(work: &mut Work<'_>, link: &Link) -> Result<()> {
    let (netns, programs, running) = (work.netns, work.programs, running(link)?);
    turn_on_gro(work, link)?;
    let old = running.first();
    if old.is_some_and(|old| programs.id(Role::Xdp) == Some(old.id)) {
        return Ok(());
    }
    let (action, because) = describe("XDP program", Role::Xdp, old.is_some());
    work.steps.take(&link.name, action, because, || {
        let new = programs.get(Role::Xdp)?;
        netns
            .netlink
            .run([link::swap_xdp(link.index, old, Some(new))])
    })
}

/// A veth has it off, and without it the program gains nothing.
fn turn_on_gro(work: &mut Work<'_>, link: &Link) -> Result<()> {
    let features = ethtool::features(&link.name).doing(format!("read {}'s offloads", link.name))?;
    if features.wanted.contains(GRO) {
        return Ok(());
    }
    work.record(link, |undo| undo.set_gro = true)?;
    let turn_on = || ethtool::set_features(link.index, [(GRO, true)]);
    work.steps
        .take(&link.name, "turn on GRO", "GRO is off", turn_on)
}

pub fn remove(work: &mut Work<'_>, link: &Link) -> Result<()> {
    let netns = work.netns;
    for program in running(link)?
        .iter()
        .filter(|program| is_ours(&program.name))
    {
        let name = &program.name;
        work.steps.take(
            &link.name,
            format!("remove the XDP program {name}"),
            format!("a stale XDP program {name} remains"),
            || {
                netns
                    .netlink
                    .run([link::swap_xdp(link.index, Some(program), None)])
            },
        )?;
    }
    if work.undo_record(link)?.set_gro {
        let turn_off = || ethtool::set_features(link.index, [(GRO, false)]);
        work.steps
            .take(&link.name, "turn off GRO", "GRO is still on", turn_off)?;
        work.record(link, |undo| undo.set_gro = false)?;
    }
    Ok(())
}
