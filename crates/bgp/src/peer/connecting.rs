//! How a peer gets a connection, and which of two stays.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use rustbgpd_wire::notification::cease_subcode;
use rustbgpd_wire::{Afi, Safi};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::rival::{PROBE_TIME, Rival};
use super::{Opener, Peer};
use crate::connection::{Connection, cease};
use crate::spec::PeerSpec;
use crate::{restart, tcp};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

impl Peer {
    pub(super) fn wants_to_dial(&self) -> bool {
        !self.spec.peer.passive
            && self.paused_until.is_none()
            && self.dial.is_none()
            && self.established.is_none()
            && self.connections[Opener::Local as usize].is_none()
    }

    pub(super) fn start_dialling(&mut self) {
        let spec = self.spec.clone();
        self.dial = Some(Box::pin(async move {
            let address = SocketAddr::new(spec.peer.address, spec.peer.port);
            let connect = tcp::connect(address, spec.local_address, spec.password.as_ref());
            timeout(CONNECT_TIMEOUT, connect).await.unwrap_or_else(|_| {
                Err(io::Error::other(
                    "no answer; a TCP-MD5 password that differs looks like this too",
                ))
            })
        }));
    }

    pub(super) fn dialled(&mut self, result: io::Result<TcpStream>) {
        self.dial = None;
        match result {
            Ok(stream) => self.adopt(Opener::Local, stream),
            Err(error) => self.failed(format!("cannot connect: {error}")),
        }
    }

    pub(super) fn adopt(&mut self, opener: Opener, stream: TcpStream) {
        if let Err(error) = tcp::tune(&stream) {
            return self.failed(format!("cannot set up the connection: {error}"));
        }
        if self.paused_until.is_some() {
            return;
        }
        if let Some(session) = &self.established {
            self.rival = Some(Rival::new(stream, session.restart.is_some()));
            return self.with_connection(|connection| connection.probe(PROBE_TIME));
        }
        let PeerSpec { peer, .. } = &self.spec;
        let mut config =
            rustbgpd_fsm::PeerConfig::new(self.spec.local_asn, peer.asn, self.spec.router_id);
        config.hold_time = self.spec.hold_time.0;
        config.families = vec![(Afi::Ipv4, Safi::FlowSpec), (Afi::Ipv6, Safi::FlowSpec)];
        config.disable_ipv4_unicast = true;
        let restart = (self.spec.graceful_restart)
            .map(|time| restart::capability(time, self.has_restarted()));
        *self.slot(opener) = Some(Connection::new(stream, config, restart));
    }

    pub(super) fn settle_rival(&mut self, has_won: bool) {
        match self.established.as_ref().filter(|_| has_won) {
            Some(session) => self.end(session.opener, None, "the peer has restarted".into(), true),
            None => {
                self.rival = None;
                self.with_connection(Connection::end_probe);
            }
        }
    }

    /// RFC 4271 6.8 and RFC 6286 2.3: the connection opened by the higher identifier stays.
    pub(super) fn resolve_collision(&mut self, opener: Opener) {
        let negotiated = self.slot(opener).as_ref().and_then(Connection::negotiated);
        let Some(remote) = negotiated.map(|n| (n.peer_router_id, n.peer_asn)) else {
            return;
        };
        if self.slot(opener.other()).is_some() {
            let loser = if (self.spec.router_id, self.spec.local_asn) < remote {
                Opener::Local
            } else {
                Opener::Remote
            };
            self.give_way(loser);
        }
    }

    pub(super) fn give_way(&mut self, opener: Opener) {
        let notification = cease(cease_subcode::CONNECTION_COLLISION_RESOLUTION);
        self.close(opener, Some(notification));
    }
}
