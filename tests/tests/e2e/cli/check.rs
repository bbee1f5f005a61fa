//! `ecnctl check`. Its rules have unit tests beside them.

use ecnctl_tests::topology::{Campus, CampusSettings};
use serde_json::{Value, json};

use super::{assert_refused, unprivileged};

ecnctl_tests::tests! {
    a_working_campus_passes_and_a_non_ecn_egress_does_not: [Tool("setpriv")],
}

fn a_working_campus_passes_and_a_non_ecn_egress_does_not() {
    let campus = Campus::unconfigured();
    let node = &campus.sender;
    let [ingress, transit, egress] = campus.configs(CampusSettings {
        bottleneck: "rate = '100mbit'",
        ..Default::default()
    });
    let others = format!(
        "{} {}",
        node.write("ingress", ingress),
        node.write("transit", transit)
    );
    let check = |egress: &str| {
        node.try_run(unprivileged(&format!(
            "check --json {others} {}",
            node.write("egress", egress)
        )))
    };
    assert_eq!(check(&egress).json(), json!({ "ok": true, "findings": [] }));

    let legacy = egress.replace("[trill]", "[trill]\necn-egress = false");
    let output = check(&legacy);
    assert_eq!(output.code, Some(2));
    let finding = &serde_json::from_str::<Value>(&output.stdout).unwrap()["findings"][0];
    let line = legacy
        .lines()
        .position(|line| line.contains("ecn-egress"))
        .unwrap()
        + 1;
    assert_eq!(
        [&finding["kind"], &finding["file"], &finding["line"]],
        [
            &json!("non-ecn-egress"),
            &json!(node.path("egress")),
            &json!(line)
        ]
    );

    assert_refused(&check("[trill"), 2, "egress:1:");
}
