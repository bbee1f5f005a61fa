//! A connection from a peer that has a session already. Either the peer has restarted and the
//! session is dead, or the session stays (RFC 4271 6.8).

use std::future::pending;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};

/// A peer that can open a connection can also acknowledge a segment within this time.
pub const PROBE_TIME: Duration = Duration::from_secs(2);
/// TCP notices a timeout only at its next retransmission.
const WAIT: Duration = Duration::from_secs(4);

/// It waits while the session's own connection is probed.
pub struct Rival {
    pub stream: TcpStream,
    until: Instant,
    /// Under graceful restart a new OPEN ends the old session (RFC 4724 4.2).
    wins_by_opening: bool,
}

impl Rival {
    pub fn new(stream: TcpStream, wins_by_opening: bool) -> Self {
        Self {
            stream,
            until: Instant::now() + WAIT,
            wins_by_opening,
        }
    }
}

/// Completes with whether the rival is to replace the session. Never, if there is none.
pub async fn has_won(rival: &Option<Rival>) -> bool {
    let Some(rival) = rival else {
        return pending().await;
    };
    let opens = async {
        if !rival.wins_by_opening {
            return pending().await;
        }
        matches!(rival.stream.peek(&mut [0]).await, Ok(1))
    };
    timeout_at(rival.until, opens).await.unwrap_or(false)
}
