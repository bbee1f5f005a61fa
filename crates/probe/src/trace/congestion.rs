//! Where the first mark was made.

use ecnctl_common::ecn::Ecn;

use super::hop::Hop;

const CAPABLE: [Ecn; 2] = [Ecn::Ect0, Ecn::Ect1];

/// The traffic class of the top label over a probe.
fn class(hop: &Hop, sent: Ecn) -> Option<u8> {
    Some(hop.quoted[sent].as_ref()?.labels.first()?.class)
}

/// Whether the probe of `sent` reached `hops[at]` with a mark, where that shows.
///
/// Under labels the mark is in the class, whose meaning is the network's own. But CE is pushed with
/// a marked class (RFC 5129 section 4.1), so a probe that goes up to that class has been marked.
fn is_marked(hops: &[Hop], at: usize, sent: Ecn) -> Option<bool> {
    let is_ce = hops[at].saw(sent)? == Ecn::Ce;
    let Some(own) = class(&hops[at], sent).filter(|_| !is_ce) else {
        return Some(is_ce);
    };
    let marked = class(&hops[at], Ecn::Ce)?;
    let had = |hop: &Hop, wanted: fn(&u8, &u8) -> bool| {
        class(hop, Ecn::Ce) == Some(marked)
            && class(hop, sent).is_some_and(|it| wanted(&it, &marked))
    };
    match own == marked {
        true => hops[..at]
            .iter()
            .any(|hop| had(hop, u8::lt))
            .then_some(true),
        false => (own < marked && hops[at..].iter().any(|hop| had(hop, u8::eq))).then_some(false),
    }
}

/// Says where ECT became CE, if it did. `name` names a hop by its number.
pub fn note(hops: &[Hop], name: impl Fn(u8) -> String) -> Option<String> {
    let seen = |hop: &Hop| CAPABLE.map(|sent| hop.saw(sent));
    let first_ce = hops
        .iter()
        .position(|hop| seen(hop).contains(&Some(Ecn::Ce)))?;
    let marks = |at| CAPABLE.map(|sent| is_marked(hops, at, sent));
    let first = (0..=first_ce).find(|&at| marks(at).contains(&Some(true)))?;
    let last_clean = (0..first).rfind(|&at| marks(at).contains(&Some(false)));
    let (after, seen_at) = (
        name(last_clean.map_or(0, |at| hops[at].hop)),
        name(hops[first].hop),
    );
    let between = &hops[last_clean.map_or(0, |at| at + 1)..first];
    let has_labels = |hop: &Hop| CAPABLE.iter().any(|sent| class(hop, *sent).is_some());

    let later: Vec<bool> = (first..hops.len()).flat_map(marks).flatten().collect();
    // Each hop saw probes of its own, so a queue that marks only some may have spared the earlier ones.
    let mut note = match later.len() >= CAPABLE.len() && !later.contains(&false) {
        true => format!("The first mark was made between {after} and {seen_at}."),
        false => format!(
            "There is congestion before {seen_at}. Only some ECT probes were marked, so the trace \
             cannot tell whether it is after {after}."
        ),
    };
    if between.iter().any(has_labels) {
        note += " The labels on the way do not show a mark, so the trace cannot tell on which of \
                 those links it was made.";
    }
    if later.len() > CAPABLE.len() && !later.contains(&false) {
        note += " From there on, every ECT probe is CE. Unless the path is badly congested, that is suspect.";
    }
    Some(note)
}
