//! The tc programs. They parse, ask `common`, edit and count.
#![no_std]
#![no_main]
#![feature(asm_experimental_arch)]

#[macro_use]
mod helper;
#[macro_use]
mod subprogram;

mod carrier;
mod datagram;
mod describe;
mod edit;
mod features;
mod fib;
mod forward;
mod gso;
mod hooks;
mod log;
mod maps;
mod mark;
mod mpls;
mod next_hop;
mod origins;
mod queue;
mod rules;
mod scratch;
mod skb;
mod trill;
mod tunnels;
mod verdict;
mod xdp;

use aya_ebpf::bindings::xdp_action::XDP_PASS;
use aya_ebpf::macros::{classifier, xdp};
use aya_ebpf::programs::{TcContext, XdpContext};

use crate::skb::Skb;

#[classifier]
pub fn ecnctl_ingress(context: TcContext) -> i32 {
    hooks::ingress(Skb::of(&context))
}

#[classifier]
pub fn ecnctl_egress(context: TcContext) -> i32 {
    hooks::egress(Skb::of(&context))
}

#[classifier]
pub fn ecnctl_divert(context: TcContext) -> i32 {
    queue::detour::divert(Skb::of(&context))
}

#[classifier]
pub fn ecnctl_download(context: TcContext) -> i32 {
    queue::detour::download(Skb::of(&context))
}

#[classifier]
pub fn ecnctl_enqueue(context: TcContext) -> i32 {
    queue::shaped::enqueue(Skb::of(&context))
}

#[classifier]
pub fn ecnctl_dequeue(context: TcContext) -> i32 {
    queue::shaped::dequeue(Skb::of(&context))
}

#[classifier]
pub fn ecnctl_rejoin(context: TcContext) -> i32 {
    queue::detour::rejoin(Skb::of(&context))
}

#[xdp(frags)]
pub fn ecnctl_xdp(context: XdpContext) -> u32 {
    xdp::strip(xdp::Buffer::of(&context));
    XDP_PASS
}

#[classifier]
pub fn ecnctl_merged(context: TcContext) -> i32 {
    xdp::forward(Skb::of(&context))
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// The verifier refuses a program that can get here.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
