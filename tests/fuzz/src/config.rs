//! An accepted configuration prints and is stored as itself, and can be checked as a domain. A
//! refusal carries no control character.

use ecnctl_loader::config::{Config, ConfigError, Interface, Settings, Source};
use ecnctl_loader::domain::{self, Member};

fn source(text: &[u8]) -> Result<Source, ConfigError> {
    Source::decode("fuzz".to_owned(), text)
}

pub fn check(input: &[u8]) {
    let config = match source(input).and_then(|source| source.parse()) {
        Ok(config) => config,
        Err(error) => return assert!(!error.to_string().contains(char::is_control)),
    };
    let printed = source(config.to_toml().as_bytes()).unwrap();
    assert_eq!(printed.parse().unwrap(), config);
    let stored = serde_json::to_string(&config).unwrap();
    assert_eq!(serde_json::from_str::<Config>(&stored).unwrap(), config);

    for interface in config.interfaces.values() {
        interface.aqm_settings();
    }
    let members = [printed.clone(), printed].map(|source| Member::new(source).unwrap());
    for finding in domain::check(&members) {
        assert!(!finding.to_string().contains(char::is_control));
    }
}

/// A whole file, each of its tables, and each declared setting at its limits.
pub fn seeds() -> Vec<Vec<u8>> {
    let whole = include_str!("../../tests/e2e/survival/version-1/node.toml");
    let mut seeds = crate::from_text(&[
        whole,
        r#"{"interfaces": {"eth0": {"rate": "100mbit", "typical-rtt": "25ms"}}}"#,
        "[interfaces.eth0]\nrate = '1e3kbit'\naqm = 'step'\nthreshold = '30kb'",
    ]);
    seeds.extend(whole.split("\n\n").map(|table| table.as_bytes().to_vec()));
    for setting in Interface::settings() {
        let (least, greatest) = setting.range.clone().unzip();
        let needs: String = setting
            .needs
            .iter()
            .map(|need| format!("{}\n", need.text))
            .filter(|line| line.contains('='))
            .collect();
        let words = setting.words.iter().map(|word| word.to_string());
        for value in words.chain(
            [least, greatest, setting.default.clone()]
                .into_iter()
                .flatten(),
        ) {
            let is_bare = value.parse::<f64>().is_ok() || value.parse::<bool>().is_ok();
            let value = if is_bare { value } else { format!("{value:?}") };
            let key = &setting.key;
            seeds.push(format!("[interfaces.a]\nrate = '1gbit'\n{needs}{key} = {value}").into());
        }
    }
    seeds
}
