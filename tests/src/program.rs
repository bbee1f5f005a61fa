//! Feeds frames to an attached program by BPF test-run.
//!
//! A redirect is reported and not carried out, but copies (`bpf_clone_redirect`) are really sent.
//! The kernel lets a test set neither `tc_index` nor a VLAN tag in metadata: use a [`crate::Tap`].

use std::os::fd::OwnedFd;
use std::time::Duration;

use crate::{Node, sys};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hook {
    Ingress,
    Egress,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// `TC_ACT_UNSPEC`: on to the next filter.
    Pass,
    /// `TC_ACT_SHOT`.
    Drop,
    /// `TC_ACT_STOLEN`.
    Stolen,
    /// `TC_ACT_REDIRECT`.
    Redirect,
    Other(i32),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    pub verdict: Verdict,
    pub frame: Vec<u8>,
    pub priority: u32,
    /// The mean over the repeats.
    pub duration: Duration,
}

/// `struct __sk_buff` as 32-bit words.
mod word {
    pub const COUNT: usize = 48;
    pub const MARK: usize = 2;
    pub const PRIORITY: usize = 8;
    pub const INGRESS_IFINDEX: usize = 9;
    pub const IFINDEX: usize = 10;
    pub const GSO_SEGS: usize = 41;
    pub const GSO_SIZE: usize = 44;
}

const BPF_F_TEST_SKB_CHECKSUM_COMPLETE: u32 = 1 << 2;

pub struct Program<'a> {
    node: &'a Node,
    fd: OwnedFd,
    context: [u32; word::COUNT],
    repeat: u32,
    flags: u32,
}

impl Node {
    /// The names and program ids of the BPF filters at a hook, in the order that they run.
    #[track_caller]
    pub fn bpf_filters(&self, dev: &str, hook: Hook) -> Vec<(String, u32)> {
        let hook = if hook == Hook::Ingress {
            "ingress"
        } else {
            "egress"
        };
        let filters = self
            .try_run(format!("tc -j filter show dev {dev} {hook}"))
            .json();
        let describe = |filter: &serde_json::Value| {
            let options = &filter["options"];
            Some((
                options["bpf_name"].as_str()?.to_owned(),
                options["prog"]["id"].as_u64()? as u32,
            ))
        };
        filters
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(describe)
            .collect()
    }

    /// ecnctl's program at a hook of `dev`, set to see frames as if on `dev`.
    #[track_caller]
    pub fn program(&self, dev: &str, hook: Hook) -> Program<'_> {
        let wanted = if hook == Hook::Ingress {
            "ecnctl_ingress"
        } else {
            "ecnctl_egress"
        };
        let filters = self.bpf_filters(dev, hook);
        let Some((_, id)) = filters.iter().find(|(name, _)| name.starts_with(wanted)) else {
            panic!("no {wanted} on {dev}, only {filters:?}");
        };
        let program = Program::from_id(self, *id, dev);
        match hook {
            Hook::Ingress => program.ingress_ifindex(self.ifindex(dev)),
            Hook::Egress => program,
        }
    }
}

impl<'a> Program<'a> {
    /// Any loaded tc program, set to see frames as if on `dev`.
    pub fn from_id(node: &'a Node, id: u32, dev: &str) -> Self {
        let mut context = [0; word::COUNT];
        context[word::IFINDEX] = node.ifindex(dev);
        let fd = sys::program_by_id(id).expect("open a program");
        Self {
            node,
            fd,
            context,
            repeat: 1,
            flags: 0,
        }
    }

    pub fn ingress_ifindex(mut self, ifindex: u32) -> Self {
        self.context[word::INGRESS_IFINDEX] = ifindex;
        self
    }

    pub fn mark(mut self, mark: u32) -> Self {
        self.context[word::MARK] = mark;
        self
    }

    pub fn priority(mut self, priority: u32) -> Self {
        self.context[word::PRIORITY] = priority;
        self
    }

    pub fn gso(mut self, segments: u32, size: u32) -> Self {
        self.context[word::GSO_SEGS] = segments;
        self.context[word::GSO_SIZE] = size;
        self
    }

    /// Each repeat sees the frame as the one before left it.
    pub fn repeat(mut self, times: u32) -> Self {
        self.repeat = times;
        self
    }

    /// Has the kernel check the running sum after each run. See [`crate::Need::ChecksumComplete`].
    pub fn checksum_complete(mut self) -> Self {
        self.flags |= BPF_F_TEST_SKB_CHECKSUM_COMPLETE;
        self
    }

    #[track_caller]
    pub fn run(&self, frame: &[u8]) -> Run {
        self.run_all([frame]).remove(0)
    }

    /// Much quicker than a `run` for each frame.
    #[track_caller]
    pub fn run_all<F: AsRef<[u8]>>(&self, frames: impl IntoIterator<Item = F> + Send) -> Vec<Run> {
        let runs: Result<_, String> = self.node.enter(|| {
            frames
                .into_iter()
                .map(|frame| self.run_here(frame.as_ref()))
                .collect()
        });
        match runs {
            Ok(runs) => runs,
            Err(error) => panic!("{error}"),
        }
    }

    fn run_here(&self, input: &[u8]) -> Result<Run, String> {
        let mut frame = vec![0; input.len() + 512];
        let mut context = self.context;
        let result = sys::test_run(
            &self.fd,
            input,
            &mut frame,
            &mut context,
            self.repeat,
            self.flags,
        )
        .map_err(|error| match error.raw_os_error() {
            Some(libc::EBADMSG) => {
                format!("the running checksum is wrong after {}", hex::encode(input))
            }
            _ => format!("cannot test-run {}: {error}", hex::encode(input)),
        })?;
        frame.truncate(result.data_size_out as usize);
        let verdict = match result.retval as i32 {
            -1 => Verdict::Pass,
            2 => Verdict::Drop,
            4 => Verdict::Stolen,
            7 => Verdict::Redirect,
            other => Verdict::Other(other),
        };
        let duration = Duration::from_nanos(result.duration_ns.into());
        Ok(Run {
            verdict,
            frame,
            priority: context[word::PRIORITY],
            duration,
        })
    }
}
