//! Which of a peer's rules are taken.

use std::sync::Arc;

use bytes::BufMut;
use log::Level;
use rustbgpd_wire::Safi;
use rustbgpd_wire::notification::cease_subcode;

use super::connection::cease;
use super::log_budget::LogBudget;
use super::rib::{Rib, Routes};
use super::spec::PeerSpec;
use super::status::PeerStatus;
use super::update::{Reset, Update};
use crate::{Family, Nlri};

/// A rule's text can run to thousands of characters.
const MAX_QUOTED_CHARS: usize = 200;

pub struct Import<'a> {
    pub spec: &'a PeerSpec,
    pub rib: &'a Rib,
    pub status: &'a mut PeerStatus,
    pub log: &'a mut LogBudget,
}

impl Import<'_> {
    pub fn apply(&mut self, update: Update) -> Result<(), Reset> {
        let address = self.spec.peer.address;
        if let Some(warning) = update.announced.warnings.first() {
            self.log
                .log(Level::Warn, format_args!("peer {address}: {warning}"));
        }
        for error in &update.announced.malformed {
            self.refuse(format!("a malformed rule: {error}"));
        }
        self.status.rules = self.rib.edit(address, |routes| {
            // Emptied in the same step, so that no reader sees the UPDATE half applied.
            let result = self.edit(routes, update).inspect_err(|_| routes.clear());
            result.map(|()| routes.len())
        })?;
        Ok(())
    }

    fn edit(&mut self, routes: &mut Routes, update: Update) -> Result<(), Reset> {
        for nlri in &update.withdrawn.nlris {
            routes.remove(nlri);
        }
        let path = update.path.map(Arc::new);
        for nlri in update.announced.nlris {
            routes.remove(&nlri);
            match self.check_destination(&nlri).and_then(|()| path.clone()) {
                Ok(_) if routes.len() >= self.spec.peer.max_rules => {
                    return Err(self.over_limit(nlri.family()));
                }
                Ok(path) => drop(routes.insert(nlri, path)),
                Err(reason) => {
                    let text: String = nlri.to_string().chars().take(MAX_QUOTED_CHARS).collect();
                    self.refuse(format!("`{text}`: {reason}"));
                }
            }
        }
        Ok(())
    }

    /// Stands in for RFC 8955 6, which needs the unicast routes that ecnctl does not have.
    fn check_destination(&self, nlri: &Nlri) -> Result<(), String> {
        let Some(allowed) = &self.spec.peer.allowed_destinations else {
            return Ok(());
        };
        match nlri.destination() {
            Some(prefix) if allowed.iter().any(|allowed| allowed.contains(&prefix)) => Ok(()),
            Some(_) => Err("its destination is outside allowed-destinations".into()),
            None => Err("allowed-destinations needs a destination prefix, with no offset".into()),
        }
    }

    fn refuse(&mut self, what: String) {
        let address = self.spec.peer.address;
        self.log
            .log(Level::Warn, format_args!("peer {address}: refused {what}"));
        self.status.refused += 1;
        self.status.last_refusal = Some(what);
    }

    /// RFC 4486 4
    fn over_limit(&self, family: Family) -> Reset {
        let limit = self.spec.peer.max_rules;
        let mut data = Vec::new();
        data.put_u16(family.afi());
        data.put_u8(Safi::FlowSpec as u8);
        data.put_u32(limit as u32);
        let mut notification = cease(cease_subcode::MAX_PREFIXES);
        notification.data = data.into();
        Reset {
            notification,
            reason: format!("more rules than max-rules = {limit}"),
        }
    }
}
