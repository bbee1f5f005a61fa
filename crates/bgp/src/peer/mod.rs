//! The task that keeps one peer's session up.

mod connecting;
mod rival;
mod rules;

use std::future::{Future, pending};
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use ecnctl_rules::Family;
use log::Level;
use rustbgpd_fsm::SessionState;
use rustbgpd_wire::notification::cease_subcode;
use rustbgpd_wire::{NotificationCode, NotificationMessage, UpdateMessage};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::Instant;

use self::rival::Rival;
use self::rules::PeerRules;
use crate::connection::{Connection, ConnectionEvent, cease, describe, until};
use crate::export::{Announcements, Export};
use crate::log_budget::LogBudget;
use crate::restart::Restart;
use crate::rib::Rib;
use crate::spec::PeerSpec;
use crate::status::{PeerState, PeerStatus};
use crate::update::{self, Negotiated, Reset};

/// A peer that passed its limit would pass it again at once, and rebuild the rule set each time.
const PAUSE_AFTER_LIMIT: Duration = Duration::from_secs(30);
/// How long a peer may be gone where neither side has a hold time.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(90);
const LONGER_THAN_ANY_RESTART: Duration = Duration::from_secs(u16::MAX as u64);

/// Why a peer's task is to end.
#[derive(Clone, Copy)]
pub struct Stop {
    /// Of the Cease to part with.
    pub subcode: u8,
    /// A session with this peer is to follow, so each side keeps the other's rules meanwhile.
    pub is_graceful: bool,
}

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
    restart: Option<Restart>,
    export: Export,
}

type Dial = Pin<Box<dyn Future<Output = io::Result<TcpStream>> + Send>>;

pub struct Peer {
    spec: PeerSpec,
    rib: Arc<Rib>,
    announcements: watch::Receiver<Announcements>,
    connections: [Option<Connection>; 2],
    established: Option<Established>,
    rival: Option<Rival>,
    rules: PeerRules,
    dial: Option<Dial>,
    next_dial: Instant,
    paused_until: Option<Instant>,
    status: PeerStatus,
    session_log: LogBudget,
}

impl Peer {
    pub fn new(
        spec: PeerSpec,
        rib: Arc<Rib>,
        announcements: watch::Receiver<Announcements>,
    ) -> Self {
        let mut peer = Self {
            status: PeerStatus::new(&spec.peer),
            rules: PeerRules::new(spec.peer.clone(), rib.clone(), spec.stale_time()),
            spec,
            rib,
            announcements,
            connections: [None, None],
            established: None,
            rival: None,
            dial: None,
            next_dial: Instant::now(),
            paused_until: None,
            session_log: LogBudget::default(),
        };
        peer.publish();
        peer
    }

    /// Runs until it is stopped. `specs` brings only changes that a session can bear.
    pub async fn run(
        mut self,
        mut accepted: mpsc::Receiver<TcpStream>,
        mut specs: watch::Receiver<PeerSpec>,
        mut stop: oneshot::Receiver<Stop>,
    ) {
        let stop = loop {
            self.export();
            self.publish();
            let next_dial = self.wants_to_dial().then_some(self.next_dial);
            let [local, remote] = &mut self.connections;
            tokio::select! {
                stop = &mut stop => break stop.unwrap_or(Stop {
                    subcode: cease_subcode::ADMINISTRATIVE_SHUTDOWN,
                    is_graceful: false,
                }),
                event = next_event(local) => self.handle(Opener::Local, event),
                event = next_event(remote) => self.handle(Opener::Remote, event),
                Some(stream) = accepted.recv() => self.adopt(Opener::Remote, stream),
                result = finished(&mut self.dial) => self.dialled(result),
                () = until(next_dial) => self.start_dialling(),
                () = until(self.paused_until) => self.paused_until = None,
                has_won = rival::has_won(&self.rival) => self.settle_rival(has_won),
                () = until(self.rules.deadline()) => {
                    let result = self.rules.on_time();
                    self.reset_on(result);
                }
                Ok(()) = specs.changed() => self.reconfigure(specs.borrow().clone()),
                Ok(()) = self.announcements.changed() => self.with_export(Export::mark_changed),
            }
        };
        let kept: &[Family] = if stop.is_graceful { &Family::ALL } else { &[] };
        // Whoever takes the rules over decides when their time is up.
        self.rules.end_session(kept, LONGER_THAN_ANY_RESTART);
        // RFC 4724 4.2: a NOTIFICATION would have the peer drop our rules.
        let is_silent =
            stop.is_graceful && self.established.is_none_or(|own| own.restart.is_some());
        for connection in self.connections.into_iter().flatten() {
            connection
                .close((!is_silent).then(|| cease(stop.subcode)))
                .await;
        }
    }

    fn reconfigure(&mut self, spec: PeerSpec) {
        let needs_refresh = self.rules.reconfigure(spec.peer.clone());
        self.spec = spec;
        if let Some(session) = &mut self.established
            && let Some(connection) = &mut self.connections[session.opener as usize]
        {
            (session.export).allow_ecn_component(self.spec.peer.accepts_ecn_component);
            if needs_refresh && !connection.request_refresh() {
                let farewell = (session.restart.is_none())
                    .then(|| cease(cease_subcode::OTHER_CONFIGURATION_CHANGE));
                let (opener, reason) = (
                    session.opener,
                    "its keys have changed, and it has no route refresh",
                );
                self.end(opener, farewell, reason.into(), true);
            }
        }
    }

    fn slot(&mut self, opener: Opener) -> &mut Option<Connection> {
        &mut self.connections[opener as usize]
    }

    fn handle(&mut self, opener: Opener, event: ConnectionEvent) {
        match event {
            ConnectionEvent::Opened => self.resolve_collision(opener),
            ConnectionEvent::Established => self.establish(opener),
            ConnectionEvent::Update(message) => self.import(&message),
            ConnectionEvent::RefreshRequested => self.with_export(Export::refresh),
            ConnectionEvent::Drained => {}
            ConnectionEvent::Closed(reason) => self.end(opener, None, reason, false),
            ConnectionEvent::Lost(reason) => self.end(opener, None, reason, true),
        }
    }

    /// Whether the next session is the first since this side started.
    fn has_restarted(&self) -> bool {
        self.status.sessions == 0
    }

    fn establish(&mut self, opener: Opener) {
        let negotiated = self.slot(opener).as_ref().and_then(Connection::negotiated);
        let Some(negotiated) = negotiated.cloned() else {
            return;
        };
        self.give_way(opener.other());
        self.dial = None;
        let agreed = Negotiated::new(&self.spec, &negotiated);
        let restart = Restart::negotiate(self.spec.graceful_restart, &negotiated);
        let kept = match &restart {
            // RFC 4724 4.1: what we kept through our own restart needs nothing of the peer.
            _ if self.has_restarted() => &agreed.families[..],
            // 4.2, less the forwarding bit: no packet goes by way of a rule's sender.
            Some(restart) => &restart.families,
            None => &[],
        };
        self.rules
            .begin_session(kept, self.spec.stale_time(), restart.is_some());
        self.established = Some(Established {
            opener,
            agreed,
            restart,
            export: Export::new(self.spec.peer.accepts_ecn_component),
        });
        if negotiated.hold_time == 0 {
            let time = Some(self.spec.hold_time.into()).filter(|time| *time > Duration::ZERO);
            self.with_connection(|connection| {
                connection.keep_alive(time.unwrap_or(DEFAULT_PATIENCE))
            });
        }
        self.status.sessions += 1;
        self.status.router_id = Some(negotiated.peer_router_id);
        self.status.hold_time_s = Some(negotiated.hold_time);
        self.status.established_at = SystemTime::UNIX_EPOCH.elapsed().ok().map(|d| d.as_secs());
        let address = self.status.address;
        let line = format_args!("peer {address}: session established");
        self.session_log.log(Level::Info, line);
    }

    fn import(&mut self, message: &UpdateMessage) {
        let Some(Established { agreed, .. }) = &self.established else {
            return;
        };
        self.status.updates += 1;
        let update = update::decode(message, agreed);
        let result = update.and_then(|update| self.rules.apply(update, &mut self.status));
        self.reset_on(result);
    }

    fn reset_on(&mut self, result: Result<(), Reset>) {
        if let (Err(reset), Some(session)) = (result, &self.established) {
            if reset.notification.code == NotificationCode::Cease {
                self.paused_until = Some(Instant::now() + PAUSE_AFTER_LIMIT);
            }
            let reason = format!("{}: sent {}", reset.reason, describe(&reset.notification));
            self.end(session.opener, Some(reset.notification), reason, false);
        }
    }

    /// That of the established session.
    fn with_connection(&mut self, change: impl FnOnce(&mut Connection)) {
        if let Some(session) = &self.established
            && let Some(connection) = &mut self.connections[session.opener as usize]
        {
            change(connection);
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

    /// With `may_return`, graceful restart keeps the peer's rules.
    fn end(
        &mut self,
        opener: Opener,
        notification: Option<NotificationMessage>,
        reason: String,
        may_return: bool,
    ) {
        self.close(opener, notification);
        let Some(session) = self.established.take_if(|e| e.opener == opener) else {
            // Losing a collision is no failure.
            if self.slot(opener.other()).is_none() {
                self.failed(reason);
            }
            return;
        };
        let restart = session.restart.filter(|_| may_return).unwrap_or_default();
        self.rules.remove_stale_twice();
        let (removed, kept) = self.rules.end_session(&restart.families, restart.time);
        let stale = match kept {
            0 => String::new(),
            _ => format!(
                "; kept as stale for up to {}s: {kept}",
                restart.time.as_secs()
            ),
        };
        let address = self.status.address;
        let line = format_args!(
            "peer {address}: session ended: {reason}; rules removed: {removed}{stale}"
        );
        self.session_log.log(Level::Warn, line);
        self.status = PeerStatus {
            established_at: None,
            hold_time_s: None,
            announced: 0,
            withheld: 0,
            last_error: Some(reason),
            ..self.status.clone()
        };
        if let Some(rival) = self.rival.take() {
            self.adopt(Opener::Remote, rival.stream);
        }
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
        self.rules.report(&mut self.status);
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
