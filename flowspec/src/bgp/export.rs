//! Keeps one peer told of the rules in `announce`.

use std::collections::HashMap;
use std::sync::Arc;

use rustbgpd_wire::Message;

use super::connection::Connection;
use super::status::PeerStatus;
use super::update::{self, Negotiated};
use crate::{Actions, Nlri, Rule};

pub type Announcements = Arc<[Rule]>;

pub struct Export {
    accepts_ecn_component: bool,
    sent: HashMap<Nlri, Actions>,
    due: Due,
}

/// What the peer is owed. Each includes the one before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Due {
    Nothing,
    Changes,
    Everything,
    EverythingAndEndOfRib,
}

impl Export {
    pub fn new(accepts_ecn_component: bool) -> Self {
        Self {
            accepts_ecn_component,
            sent: HashMap::new(),
            due: Due::EverythingAndEndOfRib,
        }
    }

    pub fn mark_stale(&mut self) {
        self.due = self.due.max(Due::Changes);
    }

    pub fn refresh(&mut self) {
        self.due = self.due.max(Due::Everything);
    }

    /// Queues what the peer is owed.
    pub fn catch_up(
        &mut self,
        wanted: &[Rule],
        agreed: &Negotiated,
        connection: &mut Connection,
        status: &mut PeerStatus,
    ) {
        let due = std::mem::replace(&mut self.due, Due::Nothing);
        if due == Due::Nothing {
            return;
        }
        let mut previous = std::mem::take(&mut self.sent);
        for rule in wanted {
            let message = update::announce(rule, agreed);
            if !agreed.families.contains(&rule.nlri.family())
                || (rule.nlri.has_ecn_component() && !self.accepts_ecn_component)
                || message.encoded_len() > agreed.max_message_bytes
            {
                continue;
            }
            let known = previous.remove(&rule.nlri).as_ref() == Some(&rule.actions);
            if !known || due >= Due::Everything {
                connection.send(&Message::Update(message));
            }
            self.sent.insert(rule.nlri.clone(), rule.actions.clone());
        }
        // Withdrawals last, so that traffic is covered while one rule gives way to another.
        for nlri in previous.keys() {
            connection.send(&Message::Update(update::withdraw(nlri)));
        }
        if due == Due::EverythingAndEndOfRib {
            for &family in &agreed.families {
                connection.send(&Message::Update(update::end_of_rib(family)));
            }
        }
        status.announced = self.sent.len();
        status.withheld = wanted.len() - self.sent.len();
    }
}
