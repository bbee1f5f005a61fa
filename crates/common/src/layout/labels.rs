//! Names for the counters that a formula indexes.

use alloc::string::String;
use alloc::vec::Vec;

use super::Labels;
use crate::counters::{Codepoint, MplsRow};
use crate::ecn::Ecn;
use crate::mpls::one_bit::{CongestionRow, EgressRow, IngressRow};
use crate::mpls::rfc5129::Exposed;

fn label(index: usize, words: &[&str]) -> (usize, String) {
    (index, words.join(" "))
}

impl Labels for Codepoint {
    fn labels() -> Vec<(usize, String)> {
        let mut labels = Vec::from([
            label(Self::TRILL_NO_FLAGS_WORD.0, &["trill-no-flags-word"]),
            label(Self::OTHER.0, &["other"]),
            label(Self::MALFORMED.0, &["malformed"]),
        ]);
        for ecn in Ecn::ALL {
            labels.extend([
                label(Self::ip(ecn).0, &["ip", ecn.name()]),
                label(Self::trill(ecn, false).0, &["trill", ecn.name()]),
                label(Self::trill(ecn, true).0, &["trill-cce", ecn.name()]),
            ]);
        }
        labels.extend((0..8).map(|class| (Self::mpls(class).0, alloc::format!("mpls {class}"))));
        labels
    }
}

impl Labels for MplsRow {
    fn labels() -> Vec<(usize, String)> {
        let mut labels = Vec::new();
        let mut add = |Self(index), words: &[&str]| labels.push(label(index, words));
        for ecn in Ecn::ALL {
            add(Self::push(ecn), &["push", ecn.name()]);
            for inner in Ecn::ALL {
                add(
                    Self::pcn_pop(ecn, inner),
                    &["pcn-pop", ecn.name(), inner.name()],
                );
            }
        }
        for exposed in Exposed::ALL {
            add(Self::pop(false, exposed), &["pop-not-cm", exposed.name()]);
            add(Self::pop(true, exposed), &["pop-cm", exposed.name()]);
        }
        for row in IngressRow::ALL {
            add(Self::one_bit_ingress(row), &["ingress", row.name()]);
        }
        for row in EgressRow::ALL {
            add(Self::one_bit_egress(row), &["egress", row.name()]);
        }
        add(Self::ONE_BIT_CLEAR_OVER_CE, &["egress", "clear-over-ce"]);
        for row in CongestionRow::ALL {
            add(Self::one_bit_congestion(row), &["congestion", row.name()]);
        }
        labels
    }
}
