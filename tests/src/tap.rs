//! Sends and captures raw frames on an interface.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use socket2::{Domain, Socket, Type};

use crate::{Node, patience, sys};

const SOL_PACKET: i32 = libc::SOL_PACKET;
/// Ends a read from a link that never falls quiet.
const MOST_FRAMES: usize = 500_000;

/// A packet socket. It sees frames as they arrive, before the interface's ingress filters,
/// so put it on the far end of the link from the node under test.
pub struct Tap {
    socket: Socket,
    ring: Socket,
}

/// A packet socket that only sends.
pub(crate) fn sending_socket(node: &Node, dev: &str) -> Socket {
    let socket = node
        .enter(|| Socket::new(Domain::PACKET, Type::RAW, None))
        .expect("open a packet socket");
    sys::bind_to_link(&socket, node.ifindex(dev), 0).expect("bind a packet socket");
    socket
}

/// Whether `source` has something to read within `limit`.
pub(crate) fn readable(source: &impl AsFd, limit: Duration) -> bool {
    ppoll(
        &mut [PollFd::new(source.as_fd(), PollFlags::POLLIN)],
        Some(limit.into()),
        None,
    ) == Ok(1)
}

impl Node {
    /// Starts capturing what arrives on `dev`.
    pub fn tap(&self, dev: &str) -> Tap {
        let socket = sending_socket(self, dev);
        let open = || -> io::Result<()> {
            sys::set_option(&socket, SOL_PACKET, libc::PACKET_AUXDATA, 1)?;
            sys::set_option(&socket, SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, 1)?;
            sys::set_option(&socket, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, 128 << 20)?;
            sys::set_option(&socket, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, 128 << 20)?;
            sys::bind_to_link(&socket, self.ifindex(dev), libc::ETH_P_ALL as u16)
        };
        open().expect("start a capture");
        Tap {
            socket,
            ring: sending_socket(self, dev),
        }
    }
}

/// A drop further along a veth comes back as ENOBUFS, which a wire would not report.
#[track_caller]
fn check_sent(result: io::Result<usize>) {
    if let Err(error) = result {
        assert_eq!(
            error.raw_os_error(),
            Some(libc::ENOBUFS),
            "cannot send a frame: {error}"
        );
    }
}

impl Tap {
    #[track_caller]
    pub fn send(&self, frame: &[u8]) {
        check_sent(self.socket.send(frame));
    }

    /// Sends through a transmit ring, which leaves all but the Ethernet header outside the skb's linear part.
    #[track_caller]
    pub fn send_by_ring(&self, frame: &[u8]) {
        const SIZE: u32 = 1 << 14;
        const TPACKET_V2: i32 = 1;
        let set_ring = |request: [u32; 4]| {
            sys::set_option(&self.ring, SOL_PACKET, libc::PACKET_TX_RING, request)
        };
        // struct tpacket2_hdr begins with the status and the length, and the frame follows it.
        let header = [
            libc::TP_STATUS_SEND_REQUEST,
            frame.len() as u32,
            0,
            0,
            0,
            0,
            0,
            0,
        ];
        let slot = [bytemuck::bytes_of(&header), frame].concat();

        sys::set_option(&self.ring, SOL_PACKET, libc::PACKET_VERSION, TPACKET_V2)
            .expect("choose a ring format");
        set_ring([SIZE, 1, SIZE, 1]).expect("make a ring");
        sys::fill_ring(&self.ring, SIZE as usize, &slot).expect("fill the ring");
        check_sent(self.ring.send(&[]));
        set_ring([0; 4]).expect("free the ring");
    }

    /// The next frame, if one comes within `limit`. A tag held in metadata is put back in the bytes.
    pub fn recv_within(&self, limit: Duration) -> Option<Vec<u8>> {
        if !readable(&self.socket, limit) {
            return None;
        }
        let socket = self.socket.as_raw_fd();
        let length =
            nix::sys::socket::recv(socket, &mut [], MsgFlags::MSG_PEEK | MsgFlags::MSG_TRUNC);
        let mut frame = vec![0; length.expect("measure a frame")];
        let mut control = nix::cmsg_space!(libc::tpacket_auxdata);
        let mut buffers = [IoSliceMut::new(&mut frame)];
        let message = recvmsg::<()>(socket, &mut buffers, Some(&mut control), MsgFlags::empty())
            .expect("read a frame");
        let tag = message
            .cmsgs()
            .expect("room for metadata")
            .find_map(|control| match control {
                ControlMessageOwned::Unknown(auxdata) => vlan_tag(&auxdata.data_bytes),
                _ => None,
            });
        frame.splice(12..12, tag.into_iter().flatten());
        Some(frame)
    }

    /// The next frame, which must come.
    #[track_caller]
    pub fn recv(&self) -> Vec<u8> {
        self.recv_within(patience(Duration::from_secs(3)))
            .expect("no frame arrived")
    }

    /// All that has arrived so far.
    pub fn pending(&self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self.recv_within(Duration::ZERO))
            .take(MOST_FRAMES)
            .collect()
    }

    /// All that has arrived, once the link has been quiet for a moment.
    pub fn drain(&self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self.recv_within(patience(Duration::from_millis(30))))
            .take(MOST_FRAMES)
            .collect()
    }
}

/// The tag that a `struct tpacket_auxdata` describes, as it was on the wire.
fn vlan_tag(auxdata: &[u8]) -> Option<[u8; 4]> {
    let status: u32 = bytemuck::pod_read_unaligned(&auxdata[..4]);
    let [tci, tpid] =
        bytemuck::pod_read_unaligned::<[u16; 2]>(&auxdata[16..20]).map(u16::to_be_bytes);
    (status & libc::TP_STATUS_VLAN_VALID != 0).then_some([tpid[0], tpid[1], tci[0], tci[1]])
}
