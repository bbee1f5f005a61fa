//! Writes a configuration as people write it: short lists inline, a route a line, nicknames in hex.

use serde_json::{Map, Value};

use super::Config;
use super::error::is_bare_key;

impl Config {
    /// TOML that reads back as an equal configuration.
    pub fn to_toml(&self) -> String {
        let mut sections = Vec::new();
        for (name, value) in &fields_of(self) {
            match value {
                Value::Object(interfaces) if name == "interfaces" => {
                    sections.extend(interfaces.iter().map(|(name, table)| {
                        section(&format!("[interfaces.{}]", key(name)), table)
                    }))
                }
                Value::Array(tables) => sections.extend(
                    tables
                        .iter()
                        .map(|table| section(&format!("[[{name}]]"), table)),
                ),
                table => sections.push(section(&format!("[{name}]"), table)),
            }
        }
        sections.join("\n")
    }
}

/// The keys that are set in one of the configuration's tables, with their values.
fn fields_of(table: &impl serde::Serialize) -> Map<String, Value> {
    match serde_json::to_value(table) {
        Ok(Value::Object(fields)) => fields,
        _ => unreachable!("a configuration table is a struct with text for keys"),
    }
}

fn section(header: &str, table: &Value) -> String {
    let mut text = format!("{header}\n");
    for (name, value) in entries(table) {
        let value = match value {
            Value::Array(items) if items.len() > 1 && items.iter().all(Value::is_object) => {
                let lines: String = items
                    .iter()
                    .map(|item| format!("  {},\n", inline(name, item)))
                    .collect();
                format!("[\n{lines}]")
            }
            _ => inline(name, value),
        };
        text += &format!("{} = {value}\n", key(name));
    }
    text
}

/// TOML has no null: an absent value is an absent key.
fn entries(table: &Value) -> impl Iterator<Item = (&String, &Value)> {
    table
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(_, value)| !value.is_null())
}

fn inline(name: &str, value: &Value) -> String {
    match value {
        Value::String(text) => quoted(text),
        Value::Array(items) => {
            let items: Vec<String> = items.iter().map(|item| inline(name, item)).collect();
            format!("[{}]", items.join(", "))
        }
        Value::Object(_) => {
            let pairs: Vec<String> = entries(value)
                .map(|(name, value)| format!(" {} = {}", key(name), inline(name, value)))
                .collect();
            format!("{{{} }}", pairs.join(","))
        }
        _ => match value.as_u64() {
            Some(nickname) if matches!(name, "nickname" | "root") => format!("{nickname:#06x}"),
            _ => value.to_string(),
        },
    }
}

fn key(name: &str) -> String {
    if is_bare_key(name) {
        name.to_owned()
    } else {
        quoted(name)
    }
}

fn quoted(text: &str) -> String {
    let escaped: String = text
        .chars()
        .map(|c| match c {
            '"' | '\\' => format!("\\{c}"),
            c if c.is_control() => format!("\\u{:04x}", u32::from(c)),
            c => c.to_string(),
        })
        .collect();
    format!("\"{escaped}\"")
}
