//! The task that keeps one peer's session up: connecting, collisions and retries.

use std::future::{Future, pending};
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use log::Level;
use rustbgpd_fsm::SessionState;
use rustbgpd_wire::notification::cease_subcode;
use rustbgpd_wire::{Afi, NotificationCode, NotificationMessage, Safi, UpdateMessage};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, timeout};

use super::connection::{Connection, ConnectionEvent, cease, describe, until};
use super::export::{Announcements, Export};
use super::import::Import;
use super::log_budget::LogBudget;
use super::rib::Rib;
use super::spec::PeerSpec;
use super::status::{PeerState, PeerStatus};
use super::tcp;
use super::update::{self, Negotiated, Reset};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A peer that passed its limit would pass it again at once, and rebuild the rule set each time.
const PAUSE_AFTER_LIMIT: Duration = Duration::from_secs(30);

/// Who opened a connection. A peer has at most one of each.
#[derive(Clone, Copy, PartialEq)]
enum Opener {
    Local,
    Remote,
}

impl Opener {
    fn other(self) -> Self {
        match self {
            Self::Local => Self::Remote,
            Self::Remote => Self::Local,
        }
    }
}

struct Established {
    opener: Opener,
    agreed: Negotiated,
    export: Export,
}

type Dial = Pin<Box<dyn Future<Output = io::Result<TcpStream>> + Send>>;

pub struct Peer {
    spec: PeerSpec,
    rib: Arc<Rib>,
    announcements: watch::Receiver<Announcements>,
    connections: [Option<Connection>; 2],
    established: Option<Established>,
    dial: Option<Dial>,
    next_dial: Instant,
    paused_until: Option<Instant>,
    status: PeerStatus,
    session_log: LogBudget,
    rule_log: LogBudget,
}

impl Peer {
    pub fn new(
        spec: PeerSpec,
        rib: Arc<Rib>,
        announcements: watch::Receiver<Announcements>,
    ) -> Self {
        let status = PeerStatus::new(&spec.peer);
        rib.publish(&status);
        Self {
            spec,
            rib,
            announcements,
            connections: [None, None],
            established: None,
            dial: None,
            next_dial: Instant::now(),
            paused_until: None,
            status,
            session_log: LogBudget::default(),
            rule_log: LogBudget::default(),
        }
    }

    /// Runs until `stop` yields the Cease subcode to part with.
    pub async fn run(
        mut self,
        mut accepted: mpsc::Receiver<TcpStream>,
        mut stop: oneshot::Receiver<u8>,
    ) {
        let subcode = loop {
            self.export();
            self.publish();
            let next_dial = self.wants_to_dial().then_some(self.next_dial);
            let [local, remote] = &mut self.connections;
            tokio::select! {
                subcode = &mut stop => {
                    break subcode.unwrap_or(cease_subcode::ADMINISTRATIVE_SHUTDOWN);
                }
                event = next_event(local) => self.handle(Opener::Local, event),
                event = next_event(remote) => self.handle(Opener::Remote, event),
                Some(stream) = accepted.recv() => self.adopt(Opener::Remote, stream),
                result = finished(&mut self.dial) => self.dialled(result),
                () = until(next_dial) => self.start_dialling(),
                () = until(self.paused_until) => self.paused_until = None,
                Ok(()) = self.announcements.changed() => self.with_export(Export::mark_stale),
            }
        };
        self.rib.forget(self.spec.peer.address);
        for connection in self.connections.into_iter().flatten() {
            connection.close(Some(cease(subcode))).await;
        }
    }

    fn slot(&mut self, opener: Opener) -> &mut Option<Connection> {
        &mut self.connections[opener as usize]
    }

    fn wants_to_dial(&self) -> bool {
        !self.spec.peer.passive
            && self.paused_until.is_none()
            && self.dial.is_none()
            && self.established.is_none()
            && self.connections[Opener::Local as usize].is_none()
    }

    fn start_dialling(&mut self) {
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

    fn dialled(&mut self, result: io::Result<TcpStream>) {
        self.dial = None;
        match result {
            Ok(stream) => self.adopt(Opener::Local, stream),
            Err(error) => self.failed(format!("cannot connect: {error}")),
        }
    }

    fn adopt(&mut self, opener: Opener, stream: TcpStream) {
        if let Err(error) = tcp::tune(&stream) {
            return self.failed(format!("cannot set up the connection: {error}"));
        }
        // RFC 4271 6.8: an established session stays.
        if self.established.is_some() || self.paused_until.is_some() {
            return;
        }
        let PeerSpec { peer, .. } = &self.spec;
        let mut config =
            rustbgpd_fsm::PeerConfig::new(self.spec.local_asn, peer.asn, self.spec.router_id);
        config.hold_time = self.spec.hold_time.0;
        config.families = vec![(Afi::Ipv4, Safi::FlowSpec), (Afi::Ipv6, Safi::FlowSpec)];
        config.disable_ipv4_unicast = true;
        *self.slot(opener) = Some(Connection::new(stream, config));
    }

    fn handle(&mut self, opener: Opener, event: ConnectionEvent) {
        match event {
            ConnectionEvent::Opened => self.resolve_collision(opener),
            ConnectionEvent::Established => self.establish(opener),
            ConnectionEvent::Update(message) => self.import(opener, &message),
            ConnectionEvent::RefreshRequested => self.with_export(Export::refresh),
            ConnectionEvent::Drained => {}
            ConnectionEvent::Closed(reason) => self.end(opener, None, reason),
        }
    }

    /// RFC 4271 6.8 and RFC 6286 2.3: the connection opened by the higher identifier stays.
    fn resolve_collision(&mut self, opener: Opener) {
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

    fn give_way(&mut self, opener: Opener) {
        let notification = cease(cease_subcode::CONNECTION_COLLISION_RESOLUTION);
        self.close(opener, Some(notification));
    }

    fn establish(&mut self, opener: Opener) {
        let negotiated = self.slot(opener).as_ref().and_then(Connection::negotiated);
        let Some(negotiated) = negotiated.cloned() else {
            return;
        };
        self.give_way(opener.other());
        self.dial = None;
        let agreed = Negotiated::new(&self.spec, &negotiated);
        self.established = Some(Established {
            opener,
            agreed,
            export: Export::new(self.spec.peer.accepts_ecn_component),
        });
        self.status.sessions += 1;
        self.status.router_id = Some(negotiated.peer_router_id);
        self.status.hold_time_s = Some(negotiated.hold_time);
        self.status.established_at = SystemTime::UNIX_EPOCH.elapsed().ok().map(|d| d.as_secs());
        let address = self.status.address;
        let line = format_args!("peer {address}: session established");
        self.session_log.log(Level::Info, line);
    }

    fn import(&mut self, opener: Opener, message: &UpdateMessage) {
        let Some(Established { agreed, .. }) = &self.established else {
            return;
        };
        self.status.updates += 1;
        let mut import = Import {
            spec: &self.spec,
            rib: &self.rib,
            status: &mut self.status,
            log: &mut self.rule_log,
        };
        let result = update::decode(message, agreed).and_then(|update| import.apply(update));
        if let Err(Reset {
            notification,
            reason,
        }) = result
        {
            if notification.code == NotificationCode::Cease {
                self.paused_until = Some(Instant::now() + PAUSE_AFTER_LIMIT);
            }
            let reason = format!("{reason}: sent {}", describe(&notification));
            self.end(opener, Some(notification), reason);
        }
    }

    fn with_export(&mut self, change: fn(&mut Export)) {
        if let Some(established) = &mut self.established {
            change(&mut established.export);
        }
    }

    fn export(&mut self) {
        // Only into an empty queue, so a peer that asks but never reads cannot make it grow.
        if let Some(session) = &mut self.established
            && let Some(connection) = &mut self.connections[session.opener as usize]
            && connection.is_drained()
        {
            let wanted = self.announcements.borrow().clone();
            let export = &mut session.export;
            export.catch_up(&wanted, &session.agreed, connection, &mut self.status);
        }
    }

    fn close(&mut self, opener: Opener, notification: Option<NotificationMessage>) {
        if let Some(connection) = self.slot(opener).take() {
            tokio::spawn(connection.close(notification));
            self.delay_next_dial();
        }
    }

    fn end(&mut self, opener: Opener, notification: Option<NotificationMessage>, reason: String) {
        self.close(opener, notification);
        if self.established.take_if(|e| e.opener == opener).is_none() {
            // Losing a collision is no failure.
            if self.slot(opener.other()).is_none() {
                self.failed(reason);
            }
            return;
        }
        let PeerStatus { address, rules, .. } = self.status;
        self.rib.clear(address);
        let line = format_args!("peer {address}: session ended: {reason}; rules removed: {rules}");
        self.session_log.log(Level::Warn, line);
        self.status = PeerStatus {
            established_at: None,
            hold_time_s: None,
            rules: 0,
            announced: 0,
            withheld: 0,
            last_error: Some(reason),
            ..self.status.clone()
        };
    }

    /// Records an attempt that did not reach a session.
    fn failed(&mut self, reason: String) {
        self.delay_next_dial();
        if self.status.last_error.as_ref() != Some(&reason) {
            let address = self.status.address;
            let line = format_args!("peer {address}: {reason}");
            self.session_log.log(Level::Warn, line);
            self.status.last_error = Some(reason);
        }
    }

    /// With RFC 4271 10's jitter, so that two speakers do not collide time after time.
    fn delay_next_dial(&mut self) {
        let retry = Duration::from(self.spec.connect_retry);
        self.next_dial = Instant::now() + retry.mul_f64(0.75 + fastrand::f64() / 4.0);
    }

    fn publish(&mut self) {
        let states = self.connections.iter().flatten();
        let furthest = states.map(|connection| match connection.state() {
            SessionState::Established => PeerState::Established,
            SessionState::OpenConfirm => PeerState::OpenConfirm,
            _ => PeerState::OpenSent,
        });
        self.status.state = match furthest.max() {
            Some(state) => state,
            None if self.paused_until.is_some() => PeerState::Idle,
            None if self.dial.is_some() => PeerState::Connect,
            None => PeerState::Active,
        };
        self.rib.publish(&self.status);
    }
}

async fn next_event(connection: &mut Option<Connection>) -> ConnectionEvent {
    match connection {
        Some(connection) => connection.next().await,
        None => pending().await,
    }
}

async fn finished(dial: &mut Option<Dial>) -> io::Result<TcpStream> {
    match dial {
        Some(dial) => dial.await,
        None => pending().await,
    }
}
