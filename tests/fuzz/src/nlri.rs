//! Whatever is accepted from the wire encodes to the same route, prints, orders and compiles.

use ecnctl_rules::compile::{Entry, compile};
use ecnctl_rules::{Actions, CodePoints, Family, Nlri, Origin, Rule, Settings, SourcedRule};

pub fn check(data: &[u8]) {
    let code_points = CodePoints::default();
    for family in Family::ALL {
        let Ok(list) = Nlri::decode_list(family, data, &code_points) else {
            continue;
        };
        for nlri in &list.nlris {
            let again = Nlri::decode_list(family, &nlri.to_wire(), &code_points).unwrap();
            assert_eq!(again.nlris, std::slice::from_ref(nlri));
            assert!(!nlri.to_string().contains(char::is_control));
            assert_eq!(nlri.cmp(&list.nlris[0]), list.nlris[0].cmp(nlri).reverse());
        }
        let rules: Vec<SourcedRule> = (list.nlris.into_iter())
            .map(|nlri| SourcedRule {
                origin: Origin::Local("fuzz".into()),
                rule: Rule {
                    nlri,
                    actions: Actions::default(),
                },
            })
            .collect();
        let entries: Vec<Entry> = (0..)
            .zip(&rules)
            .map(|(id, rule)| Entry { id, rule })
            .collect();
        if !entries.is_empty() {
            compile(&entries, &Settings::default(), &[]);
        }
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    crate::from_hex(&["0b 0118c00002 038106 048119", "0a 01200020010db8 fe8103"])
}
