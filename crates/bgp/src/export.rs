//! Keeps one peer told of the rules in `announce`.

use std::collections::HashMap;
use std::sync::Arc;

use ecnctl_rules::{Actions, Nlri, Rule};
use rustbgpd_wire::Message;

use crate::connection::Connection;
use crate::status::PeerStatus;
use crate::update::{self, Negotiated};

pub type Announcements = Arc<[Rule]>;

pub struct Export {
    accepts_ecn_component: bool,
    /// With each rule's place in `announce`.
    sent: HashMap<Nlri, (usize, Actions)>,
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

    pub fn mark_changed(&mut self) {
        self.due = self.due.max(Due::Changes);
    }

    pub fn allow_ecn_component(&mut self, is_accepted: bool) {
        self.accepts_ecn_component = is_accepted;
        self.mark_changed();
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
        let sendable: Vec<_> = (wanted.iter())
            .map(|rule| (rule, update::announce(rule, agreed)))
            .filter(|(rule, message)| {
                agreed.families.contains(&rule.nlri.family())
                    && (self.accepts_ecn_component || !rule.nlri.has_ecn_component())
                    && message.encoded_len() <= agreed.max_message_bytes
            })
            .collect();
        let now = (sendable.iter().enumerate())
            .map(|(place, (rule, _))| (rule.nlri.clone(), (place, rule.actions.clone())));
        let previous = std::mem::replace(&mut self.sent, now.collect());
        let mut obsolete: Vec<_> = (previous.iter())
            .filter(|(nlri, _)| !self.sent.contains_key(nlri))
            .collect();
        obsolete.sort_by_key(|(_, (place, _))| *place);
        let mut withdrawals = (obsolete.iter()).map(|(nlri, _)| update::withdraw(nlri));

        // The peer never holds more than it did before or will after, so an edit that ends within
        // its limit does not pass it on the way. Each withdrawal comes as late as that allows.
        let mut room = self.sent.len().saturating_sub(previous.len());
        for (rule, message) in sendable {
            match previous.get(&rule.nlri) {
                Some((_, actions)) if *actions == rule.actions && due < Due::Everything => continue,
                Some(_) => {}
                None if room > 0 => room -= 1,
                None => (withdrawals.next().into_iter())
                    .for_each(|withdrawal| connection.send(&Message::Update(withdrawal))),
            }
            connection.send(&Message::Update(message));
        }
        withdrawals.for_each(|withdrawal| connection.send(&Message::Update(withdrawal)));
        if due == Due::EverythingAndEndOfRib {
            for &family in &agreed.families {
                connection.send(&Message::Update(update::end_of_rib(family)));
            }
        }
        status.announced = self.sent.len();
        status.withheld = wanted.len() - self.sent.len();
    }
}
