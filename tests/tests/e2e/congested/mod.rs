//! Who is congested: `top`, the counts by nickname and label, stations and the dashboard.

mod dashboard;
mod guide;
mod origins;
mod stations;
mod top;

use ecnctl_tests::frame::{Ethernet, Mac, Trill};
use ecnctl_tests::topology::{Bench, CORE_MTU};

const HERE: u16 = 0x0b01;
const TRUNK: Mac = Mac::local(0x10);
const NEIGHBOR: Mac = Mac::local(0x11);
const LOCAL: Mac = Mac::local(0xa1);
const REMOTE: Mac = Mac::local(0xb1);

/// `eth0` and `eth2` are access ports, and `eth1` is a trunk. `rest` follows its table.
fn edge_config(rest: &str) -> String {
    format!(
        "[interfaces.eth0]\ntrill = 'access'\n[interfaces.eth2]\ntrill = 'access'\n\
         [trill]\nnickname = {HERE}\nroutes = [{{ nickname = 2, dev = 'eth1', via = '{NEIGHBOR}' }}]\n\
         [interfaces.eth1]\ntrill = 'trunk'\n{rest}\n"
    )
}

fn edge(rest: &str) -> Bench {
    let bench = Bench::new(4);
    bench.set_mtu("eth1", CORE_MTU);
    bench.node.run(format!("ip link set eth1 address {TRUNK}"));
    bench.node.apply(&edge_config(rest));
    bench
}

fn from_rbridge(nickname: u16, flags: u32, inner: &[u8]) -> Vec<u8> {
    Ethernet::new(TRUNK, NEIGHBOR).trill(&Trill::unicast(nickname, HERE).flags(flags), inner)
}
