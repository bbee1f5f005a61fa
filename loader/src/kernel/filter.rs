//! tc filters. Aya can attach one too, but not in a batch with other requests.

use std::io;
use std::os::fd::AsRawFd;

use futures_util::future::ready;
use futures_util::{StreamExt, TryFutureExt};
use netlink_packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage};
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::tc::{
    TcAttribute, TcBpfFlags, TcFilterBpfOption, TcHandle, TcMessage, TcOption,
};
use rtnetlink::try_rtnl;

use super::bpf::Program;
pub use super::direction::Direction;
use super::netlink::{Netlink, Request};
use super::qdisc;

const ALL_PROTOCOLS: u16 = (libc::ETH_P_ALL as u16).to_be();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub ifindex: u32,
    pub parent: TcHandle,
    pub priority: u16,
    pub handle: u32,
}

#[derive(Clone, Debug)]
pub struct Filter {
    pub place: Place,
    pub chain: u32,
    pub kind: String,
    /// Of a BPF filter.
    pub name: String,
    pub program_id: u32,
}

/// What a BPF filter does with its program's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Verdict,
    /// The verdict, and a class of this qdisc.
    Class(u16),
}

/// The filters at a clsact hook, or on a qdisc.
pub fn list(netlink: &Netlink, ifindex: u32, parent: TcHandle) -> io::Result<Vec<Filter>> {
    // rtnetlink's own request can name no parent but the root and the two hooks.
    let mut message = TcMessage::with_index(ifindex as i32);
    message.header.parent = parent;
    let mut request = NetlinkMessage::from(Message::GetTrafficFilter(message));
    request.header.flags = NLM_F_REQUEST | NLM_F_DUMP;
    let answers = netlink.dump(|mut handle| {
        let answers = handle.request(request.clone());
        let answers = answers
            .map(|answers| answers.map(|answer| Ok(try_rtnl!(answer, Message::NewTrafficFilter))));
        ready(answers).try_flatten_stream()
    })?;
    let mut filters: Vec<Filter> = Vec::new();
    for TcMessage {
        header, attributes, ..
    } in answers
    {
        let place = Place {
            ifindex,
            parent,
            priority: (header.info >> 16) as u16,
            handle: header.handle.into(),
        };
        let mut filter = Filter {
            place,
            chain: 0,
            kind: String::new(),
            name: String::new(),
            program_id: 0,
        };
        for attribute in attributes {
            match attribute {
                TcAttribute::Kind(kind) => filter.kind = kind,
                TcAttribute::Chain(chain) => filter.chain = chain,
                TcAttribute::Options(options) => {
                    for option in options {
                        match option {
                            TcOption::Bpf(TcFilterBpfOption::ProgName(name)) => filter.name = name,
                            TcOption::Bpf(TcFilterBpfOption::ProgId(id)) => filter.program_id = id,
                            _ => {}
                        }
                    }
                }
                _ => {}
            }
        }
        // Each priority is announced by an entry without a handle.
        if place.handle != 0 {
            filters.push(filter);
        }
    }
    Ok(filters)
}

impl Place {
    fn message(self, options: &[TcFilterBpfOption]) -> TcMessage {
        let mut message = qdisc::message(
            self.ifindex,
            self.parent,
            self.handle.into(),
            "bpf",
            qdisc::options(options),
        );
        message.header.info = u32::from(self.priority) << 16 | u32::from(ALL_PROTOCOLS);
        message
    }

    /// Adds a BPF filter, or swaps the one that is here without a gap.
    pub fn put(self, program: &Program, usage: Use) -> Request {
        let mut options = vec![
            TcFilterBpfOption::ProgFd(program.fd.as_raw_fd() as u32),
            TcFilterBpfOption::ProgName(program.name.clone()),
        ];
        let direct_action = TcFilterBpfOption::Flags(TcBpfFlags::DirectAction);
        match usage {
            Use::Verdict => options.push(direct_action),
            Use::Class(major) => options.extend([
                direct_action,
                TcFilterBpfOption::ClassId(qdisc::handle(major, 0)),
            ]),
        }
        Request::create_or_change(Message::NewTrafficFilter(self.message(&options)))
    }

    pub fn delete(self) -> Request {
        Request::existing(Message::DelTrafficFilter(self.message(&[])))
    }
}
