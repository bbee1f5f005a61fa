//! A packet socket that sees one session's probes leave an interface, and sends frames there.

use std::io::{self, IoSliceMut};
use std::os::fd::AsRawFd;

use libc::{
    BPF_ABS, BPF_ALU, BPF_IND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_LEN, BPF_MISC, BPF_RET,
    BPF_SUB, BPF_TAX, BPF_W, SOL_PACKET,
};
use nix::sys::socket::{ControlMessageOwned, LinkAddr, MsgFlags, SockaddrLike, bind, recvmsg};
use socket2::{Domain, SockFilter, Socket, Type};

use crate::socket::{BUFFER_LEN, set_option};

/// All that it holds goes with its process, however that ends.
pub struct Link(Socket);

impl Link {
    /// Sees the frames that leave with the word `signature` at `from_end` bytes before their end.
    pub fn open(ifindex: u32, signature: u32, from_end: usize) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        let step = |code: u32, skip_unless, k| SockFilter::new(code as u16, 0, skip_unless, k);
        socket.attach_filter(&[
            step(
                BPF_LD | BPF_W | BPF_ABS,
                0,
                (libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE) as u32,
            ),
            step(BPF_JMP | BPF_JEQ | BPF_K, 6, libc::PACKET_OUTGOING.into()),
            step(BPF_LD | BPF_W | BPF_LEN, 0, 0),
            step(BPF_ALU | BPF_SUB | BPF_K, 0, from_end as u32),
            step(BPF_MISC | BPF_TAX, 0, 0),
            step(BPF_LD | BPF_W | BPF_IND, 0, 0),
            step(BPF_JMP | BPF_JEQ | BPF_K, 1, signature),
            step(BPF_RET | BPF_K, 0, u32::MAX),
            step(BPF_RET | BPF_K, 0, 0),
        ])?;
        set_option(&socket, SOL_PACKET, libc::PACKET_AUXDATA, 1)?;
        // The frames have been through the egress hook once, and must not be encapsulated again.
        set_option(&socket, SOL_PACKET, libc::PACKET_QDISC_BYPASS, 1)?;
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            sll_ifindex: ifindex as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        // SAFETY: it points to a whole `sockaddr_ll`.
        let address = unsafe { LinkAddr::from_raw((&raw const address).cast(), None) };
        bind(
            socket.as_raw_fd(),
            &address.ok_or(io::ErrorKind::InvalidInput)?,
        )?;
        Ok(Self(socket))
    }

    /// The next frame that has left, with a VLAN tag from the metadata put in.
    pub fn receive(&self) -> Option<Vec<u8>> {
        let (mut frame, mut controls) = (vec![0; BUFFER_LEN], vec![0; 64]);
        let mut buffers = [IoSliceMut::new(&mut frame)];
        let fd = self.0.as_raw_fd();
        let message =
            recvmsg::<()>(fd, &mut buffers, Some(&mut controls), MsgFlags::empty()).ok()?;
        let tag = message.cmsgs().ok()?.find_map(|control| match control {
            ControlMessageOwned::Unknown(control) => tag_of(&control.data_bytes),
            _ => None,
        });
        let len = message.bytes;
        frame.truncate(len);
        if let Some(tag) = tag {
            frame.splice(12..12, tag);
        }
        Some(frame)
    }

    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        match self.0.send(frame) {
            // The driver's ring is full, which is a loss like any other.
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENOBUFS | libc::EAGAIN)) => {
                Ok(())
            }
            result => result.map(drop),
        }
    }
}

/// Reads a `tpacket_auxdata`, whose first field is the status and whose last two are the tag.
fn tag_of(data: &[u8]) -> Option<[u8; 4]> {
    let status = u32::from_ne_bytes(*data.first_chunk()?);
    let &[a, b, c, d] = data
        .get(..size_of::<libc::tpacket_auxdata>())?
        .last_chunk()?;
    let (tci, kind) = (u16::from_ne_bytes([a, b]), u16::from_ne_bytes([c, d]));
    let tag = u32::from(kind) << 16 | u32::from(tci);
    (status & libc::TP_STATUS_VLAN_VALID != 0).then_some(tag.to_be_bytes())
}
