//! The command as its user meets it.

mod changes;
mod check;
mod doctor;
mod refusals;
mod reports;
mod settings;

use ecnctl_tests::Output;

/// Asserts that a command ended with `code` and one line on stderr that holds `cause`.
#[track_caller]
fn assert_refused(output: &Output, code: i32, cause: &str) {
    assert_eq!(output.code, Some(code), "{output:?}");
    assert_eq!(output.stderr.lines().count(), 1, "{output:?}");
    assert!(
        output.stderr.starts_with("error: ") && output.stderr.contains(cause),
        "{output:?}"
    );
}

/// A command line that runs `ecnctl` with no capabilities.
fn unprivileged(args: &str) -> String {
    format!(
        "setpriv --bounding-set=-all --inh-caps=-all {} {args}",
        ecnctl_tests::ecnctl_path()
    )
}
