//! Traffic classes, labels and pushes.

use std::net::IpAddr;

use bytemuck::Zeroable;
use ecnctl_common::mpls::ENTROPY_LABEL_INDICATOR;
use ecnctl_common::mpls::classes::{Class, Classes};
use ecnctl_common::pcn::PcnTraffic;
use ecnctl_common::tables::{
    LabelTable, Lsp, Marking, Mpls, NO_SLOT, Port, PushKey, Route, Tables,
};

use super::{Prefix, fill, route, slot_of};
use crate::config::{
    Config, ConfigError, LabelAction, LabelEntry, Mac, NextHop, Push, PushSource, Scheme,
};
use crate::state::Installed;

/// `None` where we switch no label.
pub fn label_table(installed: &Installed) -> Result<Option<Box<LabelTable>>, ConfigError> {
    let labels = &installed.config.mpls.labels;
    if labels.is_empty() {
        return Ok(None);
    }
    let mut table: Box<LabelTable> = bytemuck::allocation::zeroed_box();
    table.entries[Mpls::RESERVED_POP_IP] = lsp(Lsp::POP_IP, true, &[]);
    table.entries[Mpls::RESERVED_POP_LABEL] = lsp(Lsp::POP_LABEL, true, &[]);

    let mut positions = Vec::new();
    for ((position, entry), wanted) in (0..).zip(&mut table.entries).zip(labels) {
        *entry = label_entry(installed, wanted)?;
        positions.push((wanted.label.get(), position));
    }
    fill(&mut table.index, &positions)?;
    Ok(Some(table))
}

pub fn compile(
    installed: &Installed,
    tables: &mut Tables,
) -> Result<Vec<(Prefix, Lsp)>, ConfigError> {
    let config = &installed.config;
    tables.marking = marking(config);
    let mpls = &mut tables.mpls;
    mpls.switching = (!config.mpls.labels.is_empty()).into();
    mpls.companion = config.mpls_companion().into();
    mpls.propagate_ttl = config.mpls.propagate_ttl().into();
    let narrow_labels = Vec::from_iter(installed.addressing.narrow_labels.clone());
    mpls.has_narrow_labels = (!narrow_labels.is_empty()).into();
    fill(&mut mpls.narrow_labels, &narrow_labels)?;
    mpls.time_exceeded = config.mpls.time_exceeded().into();
    mpls.answers_for_kernel = config.answers_for_kernel().into();

    let mut prefixes = Vec::new();
    for push in &config.mpls.push {
        match push.source().map_err(ConfigError::new)? {
            PushSource::Prefix(prefix) => {
                let Some(slot) = slot_of(installed, &push.dev) else {
                    continue;
                };
                tables.ports[usize::from(slot)].has_pushes = 1;
                let mut key = PushKey {
                    generation: tables.generation,
                    slot,
                    is_ipv6: 0,
                    address: [0; 16],
                };
                match prefix.network() {
                    IpAddr::V4(address) => key.address[..4].copy_from_slice(&address.octets()),
                    IpAddr::V6(address) => (key.is_ipv6, key.address) = (1, address.octets()),
                }
                prefixes.push((
                    Prefix {
                        bits: PushKey::EXACT_BITS + u32::from(prefix.prefix_len()),
                        key,
                    },
                    pushed(push),
                ));
            }
            PushSource::Pseudowire {
                from,
                via,
                control_word,
            } => {
                let Some(slot) = slot_of(installed, from) else {
                    continue;
                };
                let port = &mut tables.ports[usize::from(slot)];
                port.role = Port::PSEUDOWIRE;
                port.pseudowire = Lsp {
                    control_word: control_word.into(),
                    inner_ecn: (push.inner_ecn == Some(true)).into(),
                    next: route(installed, &push.dev, via),
                    ..pushed(push)
                };
            }
        }
    }
    Ok(prefixes)
}

fn lsp(operation: u8, ecn: bool, labels: &[u32]) -> Lsp {
    let mut lsp = Lsp {
        operation,
        ecn: ecn.into(),
        next: Route {
            slot: NO_SLOT,
            ..Route::zeroed()
        },
        ..Lsp::zeroed()
    };
    for (entry, label) in lsp.labels.iter_mut().zip(labels) {
        *entry = *label;
        lsp.label_count += 1;
    }
    lsp
}

fn pushed(push: &Push) -> Lsp {
    let mut labels: Vec<u32> = push.labels.iter().map(|label| label.get()).collect();
    if push.entropy() {
        // RFC 6790 section 4.2: right under the tunnel label. The program fills in the second.
        labels.splice(1..1, [ENTROPY_LABEL_INDICATOR, 0]);
    }
    Lsp {
        class: push.class.map_or(Classes::NONE, |class| class.get()),
        entropy_at: if push.entropy() { 2 } else { 0 },
        ..lsp(Lsp::PUSH, push.ecn(), &labels)
    }
}

fn label_entry(installed: &Installed, entry: &LabelEntry) -> Result<Lsp, ConfigError> {
    let towards = |lsp: Lsp, hop: Option<NextHop<'_>>| match hop {
        Some(hop) => Lsp {
            next: route(installed, hop.dev, hop.via),
            ..lsp
        },
        None => lsp,
    };
    Ok(match entry.action().map_err(ConfigError::new)? {
        LabelAction::Swap {
            label,
            push,
            next_hop,
        } => {
            let labels: Vec<u32> = push
                .iter()
                .chain([&label])
                .map(|label| label.get())
                .collect();
            towards(lsp(Lsp::SWAP, entry.ecn(), &labels), Some(next_hop))
        }
        LabelAction::PopIp(hop) => towards(lsp(Lsp::POP_IP, entry.ecn(), &[]), hop),
        LabelAction::PopLabel(hop) => towards(lsp(Lsp::POP_LABEL, entry.ecn(), &[]), hop),
        LabelAction::PopEthernet { dev, control_word } => Lsp {
            control_word: control_word.into(),
            inner_ecn: (entry.inner_ecn == Some(true)).into(),
            next: route(installed, dev, Mac([0; 6]).into()),
            ..lsp(Lsp::POP_ETHERNET, entry.ecn(), &[])
        },
    })
}

fn marking(config: &Config) -> Marking {
    let kind = match config.mpls.scheme() {
        Scheme::Rfc5129 => Class::RFC_5129,
        Scheme::OneBit => Class::ONE_BIT,
    };
    let pairs = config.mpls.classes.iter().map(|pair| {
        (
            kind,
            pair.l4s(),
            [pair.unmarked, pair.unmarked, pair.marked],
        )
    });
    let triples = config.pcn.mpls_classes.iter();
    let triples = triples.map(|triple| {
        (
            Class::PCN,
            false,
            [
                triple.not_marked,
                triple.threshold_marked,
                triple.excess_marked,
            ],
        )
    });

    let mut by_value: [Class; 8] = std::array::from_fn(|value| Class {
        value: value as u8,
        ..Class::default()
    });
    for (kind, l4s, values) in pairs.chain(triples) {
        let [unmarked, threshold_marked, marked] = values.map(|value| value.get());
        for value in [unmarked, threshold_marked, marked] {
            by_value[usize::from(value)] = Class {
                kind,
                l4s: l4s.into(),
                value,
                unmarked,
                threshold_marked,
                marked,
                padding: [0; 2],
            };
        }
    }
    let first = |l4s: bool| {
        config
            .mpls
            .classes
            .iter()
            .find(|pair| pair.l4s() == l4s)
            .map(|pair| pair.unmarked.get())
    };
    let bits = |values: &[u8]| values.iter().fold(0, |bits, value| bits | 1 << value);
    Marking {
        classes: Classes {
            by_value,
            // Classic traffic must not enter the L4S queue just because that pair is listed first.
            default: first(false).or(first(true)).unwrap_or(0),
            l4s: first(true).unwrap_or(Classes::NONE),
            pcn: config
                .pcn
                .mpls_classes
                .first()
                .map_or(Classes::NONE, |triple| triple.not_marked.get()),
            padding: [0; 5],
        },
        pcn: PcnTraffic {
            dscps: bits(&config.pcn.dscp),
            trill_priorities: bits(&config.pcn.trill_priority),
        },
    }
}
