//! The speaker as its owner sees it: the listener, and one task for each peer.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ecnctl_rules::CodePoints;
use ecnctl_rules::bgp::{BgpConfig, BgpConfigError, Password, PeerConfig};
use log::Level;
use rustbgpd_wire::notification::cease_subcode;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;

use crate::export::Announcements;
use crate::log_budget::LogBudget;
use crate::peer::{Peer, Stop};
use crate::rib::Rib;
use crate::spec::PeerSpec;
use crate::tcp::{self, ListenSpec};

const PAUSE_AFTER_ACCEPT_ERROR: Duration = Duration::from_millis(100);

/// Why a setup cannot be put in force.
#[derive(Debug, thiserror::Error)]
pub enum SpeakerError {
    /// The `[bgp]` table is not valid.
    #[error(transparent)]
    Config(#[from] BgpConfigError),
    /// A `password-file` cannot be used.
    #[error("bgp peer {peer}: password-file {path:?}: {cause}")]
    Password {
        /// Whose it is.
        peer: IpAddr,
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: io::Error,
    },
    /// The listening socket cannot be opened.
    #[error("bgp: cannot listen on {address}: {cause}")]
    Listen {
        /// The value of `listen`.
        address: SocketAddr,
        /// The kernel's answer.
        cause: io::Error,
    },
}

/// A configuration with its passwords read and its rules encoded. The default has no peers.
#[derive(Clone, Default)]
pub struct SpeakerSetup {
    listen: Option<ListenSpec>,
    peers: HashMap<IpAddr, PeerSpec>,
    announcements: Announcements,
    restart_time: Option<Duration>,
}

impl SpeakerSetup {
    /// Validates `config`, and reads its passwords.
    pub fn new(config: &BgpConfig, code_points: CodePoints) -> Result<Self, SpeakerError> {
        config.validate()?;
        let mut peers = HashMap::new();
        let mut passwords = Vec::new();
        for peer in &config.peers {
            let spec = peer_spec(config, peer, code_points)?;
            if config.listens_for(peer.address) {
                passwords.extend(spec.password.clone().map(|secret| (peer.address, secret)));
            }
            peers.insert(peer.address, spec);
        }
        Ok(Self {
            listen: config
                .listen
                .map(|address| ListenSpec { address, passwords }),
            peers,
            restart_time: config.restart_time().map(Duration::from),
            announcements: config
                .announce
                .iter()
                .flat_map(|entry| entry.rules(&code_points))
                .collect(),
        })
    }
}

fn peer_spec(
    config: &BgpConfig,
    peer: &PeerConfig,
    code_points: CodePoints,
) -> Result<PeerSpec, SpeakerError> {
    let password = peer.password_file.as_ref().map(|path| {
        Password::read(path).map_err(|cause| SpeakerError::Password {
            peer: peer.address,
            path: path.clone(),
            cause,
        })
    });
    let listen_address = config.listen.map(|listen| listen.ip());
    Ok(PeerSpec {
        peer: peer.clone(),
        local_asn: config.asn,
        router_id: config.router_id,
        local_address: peer
            .local_address
            .or(listen_address.filter(|ip| ip.is_ipv4() == peer.address.is_ipv4())),
        hold_time: config.hold_time,
        connect_retry: config.connect_retry,
        graceful_restart: config.restart_time(),
        password: password.transpose()?,
        code_points,
    })
}

struct RunningPeer {
    spec: watch::Sender<PeerSpec>,
    accepted: mpsc::Sender<TcpStream>,
    stop: oneshot::Sender<Stop>,
    task: JoinHandle<()>,
}

/// For each configured peer, where to hand its connections.
type ConnectionQueues = HashMap<IpAddr, mpsc::Sender<TcpStream>>;

/// A BGP speaker on the current tokio runtime. It starts with no peers and no socket.
#[derive(Default)]
pub struct Speaker {
    rib: Arc<Rib>,
    peers: HashMap<IpAddr, RunningPeer>,
    listener: Option<(ListenSpec, JoinHandle<()>)>,
    connection_queues: watch::Sender<ConnectionQueues>,
    announcements: watch::Sender<Announcements>,
}

impl Speaker {
    /// What the peers have sent, and their state.
    pub fn rib(&self) -> Arc<Rib> {
        self.rib.clone()
    }

    /// Moves to `setup`, keeping the sessions that can bear it.
    /// After an error the previous setup is still in force.
    pub async fn configure(&mut self, setup: SpeakerSetup) -> Result<(), SpeakerError> {
        self.move_listener(setup.listen).await?;
        self.stop_peers(|running| match setup.peers.get(&running.peer.address) {
            Some(wanted) if running.can_become(wanted) => None,
            Some(wanted) => Some(Stop {
                subcode: cease_subcode::OTHER_CONFIGURATION_CHANGE,
                is_graceful: wanted.graceful_restart.is_some()
                    && wanted.peer.asn == running.peer.asn,
            }),
            None => Some(Stop {
                subcode: cease_subcode::PEER_DECONFIGURED,
                is_graceful: false,
            }),
        })
        .await;
        (self.rib).configure(setup.restart_time, |peer| setup.peers.contains_key(peer));
        self.announcements.send_replace(setup.announcements);
        for (address, spec) in setup.peers {
            match self.peers.get(&address) {
                Some(running) => drop(running.spec.send_replace(spec)),
                None => drop(self.peers.insert(address, self.start_peer(spec))),
            }
        }
        let connection_queues = self.peers.iter();
        let connection_queues =
            connection_queues.map(|(address, peer)| (*address, peer.accepted.clone()));
        self.connection_queues
            .send_replace(connection_queues.collect());
        Ok(())
    }

    /// Ends every session. Under graceful restart the peers' rules stay in the [`Rib`] as stale,
    /// and otherwise they are dropped.
    pub async fn shut_down(mut self) {
        self.stop_listening().await;
        let stop = Stop {
            subcode: cease_subcode::ADMINISTRATIVE_SHUTDOWN,
            is_graceful: self.rib.restart_time().is_some(),
        };
        self.stop_peers(|_| Some(stop)).await;
    }

    fn start_peer(&self, spec: PeerSpec) -> RunningPeer {
        let (accepted, streams) = mpsc::channel(1);
        let (stop, stopped) = oneshot::channel();
        let peer = Peer::new(spec.clone(), self.rib(), self.announcements.subscribe());
        let (spec, specs) = watch::channel(spec);
        RunningPeer {
            spec,
            accepted,
            stop,
            task: tokio::spawn(peer.run(streams, specs, stopped)),
        }
    }

    async fn stop_peers(&mut self, stop_for: impl Fn(&PeerSpec) -> Option<Stop>) {
        let mut tasks = Vec::new();
        for (address, peer) in std::mem::take(&mut self.peers) {
            let stop = stop_for(&peer.spec.borrow());
            if let Some(stop) = stop {
                let _ = peer.stop.send(stop);
                tasks.push(peer.task);
            } else {
                self.peers.insert(address, peer);
            }
        }
        for task in tasks {
            let _ = task.await;
        }
    }

    async fn move_listener(&mut self, wanted: Option<ListenSpec>) -> Result<(), SpeakerError> {
        if self.listener.as_ref().map(|(spec, _)| spec) == wanted.as_ref() {
            return Ok(());
        }
        // The two may want the same port, so the old one must go first.
        let previous = self.stop_listening().await;
        let result = self.listen(wanted);
        if result.is_err() {
            self.listen(previous)?;
        }
        result
    }

    fn listen(&mut self, spec: Option<ListenSpec>) -> Result<(), SpeakerError> {
        if let Some(spec) = spec {
            let listener = tcp::listen(&spec).map_err(|cause| SpeakerError::Listen {
                address: spec.address,
                cause,
            })?;
            let task = tokio::spawn(accept(
                listener,
                self.connection_queues.subscribe(),
                self.rib(),
            ));
            self.listener = Some((spec, task));
        }
        Ok(())
    }

    async fn stop_listening(&mut self) -> Option<ListenSpec> {
        let (spec, task) = self.listener.take()?;
        task.abort();
        let _ = task.await;
        Some(spec)
    }
}

async fn accept(
    listener: TcpListener,
    connection_queues: watch::Receiver<ConnectionQueues>,
    rib: Arc<Rib>,
) {
    let mut log = LogBudget::default();
    loop {
        match listener.accept().await {
            Ok((stream, remote)) => {
                let address = remote.ip().to_canonical();
                if let Some(queue) = connection_queues.borrow().get(&address) {
                    // If one is waiting already, this one is closed and the peer tries again.
                    let _ = queue.try_send(stream);
                } else {
                    rib.count_stranger();
                    let line = format_args!("refused {address}: not a configured BGP peer");
                    log.log(Level::Warn, line);
                }
            }
            Err(error) => {
                log.log(Level::Warn, format_args!("bgp: cannot accept: {error}"));
                // Running out of descriptors fails at once, every time.
                tokio::time::sleep(PAUSE_AFTER_ACCEPT_ERROR).await;
            }
        }
    }
}
