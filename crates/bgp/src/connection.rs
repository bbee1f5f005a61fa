//! One TCP connection to a peer: framing, timers and RFC 4271's state machine.

use std::collections::VecDeque;
use std::future::pending;
use std::io;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use rustbgpd_fsm::{
    Action, Event, NegotiatedSession, PeerConfig, Session, SessionState, TimerType,
};
use rustbgpd_wire::notification::cease_subcode::{ADMINISTRATIVE_RESET, ADMINISTRATIVE_SHUTDOWN};
use rustbgpd_wire::notification::{decode_shutdown_communication, description};
use rustbgpd_wire::{
    Capability, DecodeError, EXTENDED_MAX_MESSAGE_LEN, Message, NotificationCode,
    NotificationMessage, RouteRefreshMessage, RouteRefreshSubtype, UpdateMessage, decode_message,
    encode_message_with_limit, peek_message_length,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};

use crate::tcp;

const READ_BYTES: usize = 16 * 1024;
/// How long a closing connection may take to deliver its NOTIFICATION.
const LINGER: Duration = Duration::from_secs(1);

/// What the owner of a connection must act on.
pub enum ConnectionEvent {
    /// The peer's OPEN was accepted, so its identifier is known.
    Opened,
    Established,
    Update(UpdateMessage),
    RefreshRequested,
    /// All that was queued has been handed to TCP.
    Drained,
    /// With a NOTIFICATION, other than for silence.
    Closed(String),
    /// TCP has failed or a speaker has fallen silent, as happens when one restarts.
    Lost(String),
}

pub struct Connection {
    stream: TcpStream,
    session: Session,
    /// Goes into our OPEN.
    restart_capability: Option<Capability>,
    /// How long the peer may leave a segment unacknowledged.
    patience: Duration,
    inbox: BytesMut,
    outbox: BytesMut,
    hold_expiry: Option<Instant>,
    keepalive_due: Option<Instant>,
    events: VecDeque<ConnectionEvent>,
}

impl Connection {
    /// Sends OPEN on a stream that has just connected.
    pub fn new(
        stream: TcpStream,
        config: PeerConfig,
        restart_capability: Option<Capability>,
    ) -> Self {
        let mut connection = Self {
            stream,
            session: Session::new(config),
            restart_capability,
            patience: tcp::SEND_HOLD_TIME,
            inbox: BytesMut::new(),
            outbox: BytesMut::new(),
            hold_expiry: None,
            keepalive_due: None,
            events: VecDeque::new(),
        };
        connection.step(Event::ManualStart);
        connection.step(Event::TcpConnectionConfirmed);
        connection
    }

    pub fn state(&self) -> SessionState {
        self.session.state()
    }

    pub fn negotiated(&self) -> Option<&NegotiatedSession> {
        self.session.negotiated()
    }

    pub fn is_drained(&self) -> bool {
        self.outbox.is_empty()
    }

    pub fn send(&mut self, message: &Message) {
        match encode_message_with_limit(message, EXTENDED_MAX_MESSAGE_LEN) {
            Ok(bytes) => self.outbox.extend_from_slice(&bytes),
            Err(error) => self.lose(format!("cannot encode {message}: {error}")),
        }
    }

    /// Asks the peer for all its rules again (RFC 2918). Returns whether it can be asked.
    pub fn request_refresh(&mut self) -> bool {
        let Some(session) = self
            .negotiated()
            .filter(|session| session.peer_route_refresh)
        else {
            return false;
        };
        for (afi, safi) in session.negotiated_families.clone() {
            self.send(&Message::RouteRefresh(RouteRefreshMessage::new(afi, safi)));
        }
        true
    }

    /// For a session with no hold timer: it ends `time` after the peer has gone.
    pub fn keep_alive(&mut self, time: Duration) {
        self.patience = time;
        self.check(tcp::keep_alive(&self.stream, time));
    }

    /// Ends the session unless the peer acknowledges a KEEPALIVE within `time`.
    pub fn probe(&mut self, time: Duration) {
        self.check(tcp::give_up_after(&self.stream, time));
        self.send(&Message::Keepalive);
    }

    pub fn end_probe(&mut self) {
        self.check(tcp::give_up_after(&self.stream, self.patience));
    }

    fn check(&mut self, result: io::Result<()>) {
        if let Err(error) = result {
            self.lose(format!("cannot set up the connection: {error}"));
        }
    }

    /// Runs the session until something happens. Safe to cancel.
    pub async fn next(&mut self) -> ConnectionEvent {
        loop {
            if let Some(event) = self.events.pop_front() {
                return event;
            }
            match self.take_message() {
                Ok(Some(message)) => self.receive(message),
                Ok(None) => self.wait().await,
                Err(error) => self.step(Event::DecodeError(error)),
            }
        }
    }

    /// Closes the connection, after `notification` and whatever else is queued.
    pub async fn close(mut self, notification: Option<NotificationMessage>) {
        if let Some(notification) = notification {
            self.send(&Message::Notification(notification));
        }
        let farewell = async {
            self.stream.write_all(&self.outbox).await?;
            self.stream.shutdown().await?;
            // Closing with unread data would send a reset, which can overtake the NOTIFICATION.
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await
        };
        // The session is over whether or not the peer hears why.
        let _ = timeout(LINGER, farewell).await;
    }

    fn take_message(&mut self) -> Result<Option<Message>, DecodeError> {
        match peek_message_length(&self.inbox, EXTENDED_MAX_MESSAGE_LEN)?.map(usize::from) {
            Some(length) if length <= self.inbox.len() => {
                let mut bytes = self.inbox.split_to(length).freeze();
                decode_message(&mut bytes, EXTENDED_MAX_MESSAGE_LEN).map(Some)
            }
            _ => Ok(None),
        }
    }

    async fn wait(&mut self) {
        self.inbox.reserve(READ_BYTES);
        let (mut reader, mut writer) = self.stream.split();
        // Reading comes before the hold timer, so a keepalive that is already here counts.
        tokio::select! {
            biased;
            () = until(self.keepalive_due) => self.step(Event::KeepaliveTimerExpires),
            written = writer.write_buf(&mut self.outbox), if !self.outbox.is_empty() => {
                match written {
                    Ok(_) if self.outbox.is_empty() => self.events.push_back(ConnectionEvent::Drained),
                    Ok(_) => {}
                    Err(error) => self.lose(format!("connection lost: {error}")),
                }
            }
            read = reader.read_buf(&mut self.inbox) => match read {
                Ok(0) => self.lose("the peer closed the connection".into()),
                // A peer that floods must not keep the others from their timers.
                Ok(_) => tokio::task::yield_now().await,
                Err(error) => self.lose(format!("connection lost: {error}")),
            },
            () = until(self.hold_expiry) => self.step(Event::HoldTimerExpires),
        }
    }

    fn receive(&mut self, message: Message) {
        let established = self.state() == SessionState::Established;
        match message {
            Message::Open(open) => self.step(Event::OpenReceived(open)),
            Message::Keepalive => self.step(Event::KeepaliveReceived),
            Message::Notification(notification) => self.end("received", &notification),
            Message::Update(update) => {
                self.step(Event::UpdateReceived);
                if established {
                    self.events.push_back(ConnectionEvent::Update(update));
                }
            }
            Message::RouteRefresh(refresh) if refresh.subtype() == RouteRefreshSubtype::Normal => {
                let Some((afi, safi)) = refresh.afi().zip(refresh.safi()) else {
                    return;
                };
                self.step(Event::RouteRefreshReceived { afi, safi });
                // RFC 2918 4: one for any other family is ignored.
                let agreed = self.negotiated();
                if agreed.is_some_and(|agreed| agreed.negotiated_families.contains(&(afi, safi))) {
                    self.events.push_back(ConnectionEvent::RefreshRequested);
                }
            }
            _ => {}
        }
    }

    fn step(&mut self, event: Event) {
        for action in self.session.handle_event(event) {
            match action {
                Action::SendOpen(mut open) => {
                    // RFC 7313 would oblige us to sweep stale rules; the plain refresh is enough.
                    open.capabilities
                        .retain(|capability| *capability != Capability::EnhancedRouteRefresh);
                    open.capabilities.extend(self.restart_capability.take());
                    self.send(&Message::Open(open));
                }
                Action::SendKeepalive => self.send(&Message::Keepalive),
                Action::SendNotification(notification) => {
                    self.end("sent", &notification);
                    self.send(&Message::Notification(notification));
                }
                Action::StartTimer(timer, seconds) => {
                    let deadline = Instant::now() + Duration::from_secs(seconds.into());
                    self.set_timer(timer, Some(deadline));
                }
                Action::StopTimer(timer) => self.set_timer(timer, None),
                Action::StateChanged {
                    new: SessionState::OpenConfirm,
                    ..
                } => self.events.push_back(ConnectionEvent::Opened),
                Action::SessionEstablished(_) => {
                    self.events.push_back(ConnectionEvent::Established)
                }
                // Connecting and retrying are the owner's job.
                _ => {}
            }
        }
    }

    fn set_timer(&mut self, timer: TimerType, deadline: Option<Instant>) {
        match timer {
            TimerType::Hold => self.hold_expiry = deadline,
            TimerType::Keepalive => self.keepalive_due = deadline,
            _ => {}
        }
    }

    fn end(&mut self, verb: &str, notification: &NotificationMessage) {
        let reason = format!("{verb} {}", describe(notification));
        self.events.push_back(match notification.code {
            NotificationCode::HoldTimerExpired => ConnectionEvent::Lost(reason),
            _ => ConnectionEvent::Closed(reason),
        });
    }

    fn lose(&mut self, reason: String) {
        self.events.push_back(ConnectionEvent::Lost(reason));
    }
}

/// Sleeps until the deadline, or for ever without one.
pub async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => pending().await,
    }
}

pub fn cease(subcode: u8) -> NotificationMessage {
    NotificationMessage::new(NotificationCode::Cease, subcode, Bytes::new())
}

pub fn describe(notification: &NotificationMessage) -> String {
    let NotificationMessage {
        code,
        subcode,
        data,
    } = notification;
    let name = description(*code, *subcode);
    let text = format!("NOTIFICATION {}/{subcode} ({name})", code.as_u8());
    // RFC 9003: a shutdown or a reset may carry the operator's words.
    let words = (*code == NotificationCode::Cease
        && matches!(*subcode, ADMINISTRATIVE_SHUTDOWN | ADMINISTRATIVE_RESET))
    .then(|| decode_shutdown_communication(data))
    .flatten();
    match words {
        Some(words) => format!("{text}: {words:?}"),
        None => text,
    }
}
