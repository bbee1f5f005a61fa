//! Packets as fast as a CPU can send them. A veth delivers on the sending CPU, so that CPU does the
//! work of the whole path.

use std::io::IoSlice;
use std::os::fd::AsRawFd;
use std::thread;
use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::socket::{MsgFlags, MultiHeaders, sendmmsg};
use nix::unistd::Pid;
use socket2::Socket;

use crate::Node;
use crate::tap::sending_socket;

pub struct Generator {
    socket: Socket,
    messages: Vec<Vec<u8>>,
}

impl Generator {
    /// Messages in one system call.
    pub const BATCH: usize = 64;

    /// Sends whole frames out of `dev`, in turn.
    pub fn frames(node: &Node, dev: &str, frames: Vec<Vec<u8>>) -> Self {
        Self::new(sending_socket(node, dev), frames)
    }

    /// Sends messages on a connected socket, in turn.
    pub fn new(socket: Socket, messages: Vec<Vec<u8>>) -> Self {
        let whole_batches = messages.len().next_multiple_of(Self::BATCH);
        let messages = messages.into_iter().cycle().take(whole_batches).collect();
        Self { socket, messages }
    }

    /// Sends for `span`, calling `between` after each batch. Gives the number sent and the time taken.
    pub fn run(&self, span: Duration, mut between: impl FnMut()) -> (u64, Duration) {
        let slices: Vec<_> = self
            .messages
            .iter()
            .map(|bytes| [IoSlice::new(bytes)])
            .collect();
        let mut headers = MultiHeaders::<()>::preallocate(Self::BATCH, None);
        let (start, mut sent) = (Instant::now(), 0);
        for batch in slices.chunks(Self::BATCH).cycle() {
            let socket = self.socket.as_raw_fd();
            // A drop further along a veth ends the batch with an error.
            sent += sendmmsg(
                socket,
                &mut headers,
                batch,
                [None; Self::BATCH],
                [],
                MsgFlags::empty(),
            )
            .map_or(0, |results| results.count() as u64);
            between();
            if start.elapsed() >= span {
                break;
            }
        }
        (sent, start.elapsed())
    }
}

/// Runs `work` on each of the first `count` CPUs at once, and gives it that CPU's rank.
pub fn on_cpus<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let this_thread = Pid::from_raw(0);
    let allowed = sched_getaffinity(this_thread).expect("list the CPUs");
    let cpus = (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true));
    thread::scope(|scope| {
        let work = &work;
        let start = |(rank, cpu)| {
            scope.spawn(move || {
                let mut only = CpuSet::new();
                only.set(cpu).expect("a CPU's number");
                sched_setaffinity(this_thread, &only).expect("move to a CPU");
                work(rank)
            })
        };
        // With too few CPUs, threads share one.
        let threads: Vec<_> = cpus.cycle().take(count).enumerate().map(start).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().expect("the work succeeds"))
            .collect()
    })
}
