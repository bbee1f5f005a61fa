//! Checks `[mpls]`, and PCN's traffic classes with it since they share the same eight values.

use std::collections::HashSet;

use super::{Checked, at_most, distinct, require, without_host_bits};
use crate::config::{
    Config, Key, Label, LabelAction, LabelEntry, Push, PushSource, Scheme, TrafficClass, limits,
};

pub(super) fn check(config: &Config) -> Checked {
    let (mpls, table) = (&config.mpls, Key::new("mpls"));
    let (pushes, labels) = (table.field("push"), table.field("labels"));
    at_most(&pushes, mpls.push.len(), limits::PUSHES)?;
    at_most(&labels, mpls.labels.len(), limits::LABELS)?;
    check_classes(config)?;
    require(
        mpls.companion != Some(true)
            || !mpls.classes.is_empty()
            || !config.pcn.mpls_classes.is_empty(),
        &table.field("companion"),
        "has nothing to carry without classes",
    )?;

    let mut sources = HashSet::new();
    for (index, push) in mpls.push.iter().enumerate() {
        let key = pushes.index(index);
        let source =
            check_source(config, &key, push).map(|()| match (&push.from, push.prefix) {
                (None, Some(prefix)) => format!("{prefix} on {}", push.dev),
                (from, _) => format!(
                    "the pseudowire from {}",
                    from.as_deref().unwrap_or_default()
                ),
            })?;
        require(
            sources.insert(source.clone()),
            &key,
            format_args!("{source} is listed twice"),
        )?;
        check_push(config, &key, push)?;
    }

    distinct(&labels, mpls.labels.iter().map(|entry| entry.label))?;
    mpls.labels
        .iter()
        .enumerate()
        .try_for_each(|(index, entry)| check_entry(config, &labels.index(index), entry))
}

/// Each traffic class may have one meaning.
fn check_classes(config: &Config) -> Checked {
    let mut owners: [Option<Key>; 8] = Default::default();
    let mut claim = |key: Key, class: TrafficClass| match owners[usize::from(class.get())]
        .replace(key.clone())
    {
        Some(owner) => Err(key.error(format!("traffic class {class} overlaps {owner}"))),
        None => Ok(()),
    };
    for (index, pair) in config.mpls.classes.iter().enumerate() {
        let key = Key::new("mpls").field("classes").index(index);
        claim(key.field("unmarked"), pair.unmarked)?;
        claim(key.field("marked"), pair.marked)?;
        let (unmarked, marked) = (pair.unmarked.get(), pair.marked.get());
        require(
            config.mpls.scheme() != Scheme::OneBit || (unmarked ^ marked).count_ones() == 1,
            &key,
            format_args!(
                "a one-bit pair must differ in one bit, unlike {unmarked} ({unmarked:03b}) and {marked} ({marked:03b})"
            ),
        )?;
    }
    for (index, triple) in config.pcn.mpls_classes.iter().enumerate() {
        let key = Key::new("pcn").field("mpls-classes").index(index);
        claim(key.field("not-marked"), triple.not_marked)?;
        claim(key.field("threshold-marked"), triple.threshold_marked)?;
        claim(key.field("excess-marked"), triple.excess_marked)?;
    }
    Ok(())
}

fn check_source(config: &Config, key: &Key, push: &Push) -> Checked {
    match push.source().map_err(|cause| key.error(cause))? {
        PushSource::Prefix(prefix) => without_host_bits(&key.field("prefix"), prefix),
        PushSource::Pseudowire { from, .. } => {
            let key = key.field("from");
            require(from != push.dev, &key, "must differ from dev")?;
            require(
                config.referenced(&key, from)?.trill.is_none(),
                &key,
                format_args!("{from} is a TRILL port, and a pseudowire would take all its frames"),
            )
        }
    }
}

fn check_push(config: &Config, key: &Key, push: &Push) -> Checked {
    match push.via {
        Some(via) => drop(config.exit(key, &push.dev, via)?),
        None => drop(config.referenced(&key.field("dev"), &push.dev)?),
    }
    require(
        !push.labels.is_empty(),
        &key.field("labels"),
        "needs at least one label",
    )?;
    check_stack(
        &key.field("labels"),
        &push.labels,
        if push.entropy() { 2 } else { 0 },
    )?;
    if let Some(class) = push.class {
        let is_mark = config.mpls.classes.iter().any(|pair| pair.marked == class)
            || config
                .pcn
                .mpls_classes
                .iter()
                .any(|triple| [triple.threshold_marked, triple.excess_marked].contains(&class));
        require(
            !is_mark,
            &key.field("class"),
            format_args!("{class} is a marked value, so every packet would look congested"),
        )?;
    }
    check_null_is_ecn(key, push.ecn, push.labels.last())?;
    check_ecn_key(config, key, push.ecn)
}

fn check_entry(config: &Config, key: &Key, entry: &LabelEntry) -> Checked {
    require(
        !entry.label.is_reserved(),
        &key.field("label"),
        format_args!("label {} is reserved; use 16 or above", entry.label),
    )?;
    if let LabelAction::Swap { label, push, .. } =
        entry.action().map_err(|cause| key.error(cause))?
    {
        check_outgoing(&key.field("swap"), label)?;
        check_stack(&key.field("push"), push, 1)?;
        check_null_is_ecn(key, entry.ecn, Some(&label))?;
    }
    if let Some(dev) = &entry.dev {
        config.referenced(&key.field("dev"), dev)?;
    } else if let Some(via) = entry.via {
        config.exit(key, "", via)?;
    }
    check_ecn_key(config, key, entry.ecn)
}

/// `others` counts the entries that are written along with `labels`.
fn check_stack(key: &Key, labels: &[Label], others: usize) -> Checked {
    let depth = labels.len() + others;
    require(
        depth <= limits::STACK_ENTRIES,
        key,
        format_args!(
            "makes a stack of {depth} entries, above the limit of {}",
            limits::STACK_ENTRIES
        ),
    )?;
    labels
        .iter()
        .enumerate()
        .try_for_each(|(index, label)| check_outgoing(&key.index(index), *label))
}

fn check_outgoing(key: &Key, label: Label) -> Checked {
    let advice = match label.get() {
        3 => "for implicit null, use pop with dev and via",
        7 => "for an entropy label, set entropy = true on the push",
        _ => "use 16 or above, or explicit null (0, 2)",
    };
    require(
        !label.is_reserved() || label.is_explicit_null(),
        key,
        format_args!("label {label} is reserved; {advice}"),
    )
}

/// Explicit null has no entry at the egress that could say `ecn = false`.
fn check_null_is_ecn(entry: &Key, ecn: Option<bool>, last: Option<&Label>) -> Checked {
    require(
        ecn != Some(false) || !last.is_some_and(|label| label.is_explicit_null()),
        &entry.field("ecn"),
        "cannot be false with explicit null, where the egress takes a set bit for a mark",
    )
}

fn check_ecn_key(config: &Config, entry: &Key, ecn: Option<bool>) -> Checked {
    require(
        ecn.is_none() || config.mpls.scheme() == Scheme::OneBit,
        &entry.field("ecn"),
        "applies only with scheme = \"one-bit\"",
    )
}
