//! Every end-to-end test, in one binary so that it links once and can be carried into a VM.

mod ansible;
mod attachment;
mod bgp;
mod cli;
mod congested;
mod drivers;
mod fabric;
mod firewall;
mod lab;
mod link_changes;
mod manual;
mod mpls;
mod next_hops;
mod packages;
mod pppoe;
mod probe;
mod queue;
mod reconciler;
mod releases;
mod rules;
mod serve;
mod survival;
mod trill;
mod tunnels;
mod tutorial;
mod xdp;

fn main() -> std::process::ExitCode {
    ecnctl_tests::harness::main()
}
