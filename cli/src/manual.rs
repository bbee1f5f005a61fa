//! The manual's tables of settings, written from their declarations.

use std::io;

use ecnctl_loader::config::{Interface, PcnMeters, Setting, Settings};

const HEADER: &str = "| Key | Default | Values | Only with | Meaning |\n|---|---|---|---|---|\n";

/// `page` with the table of each group of settings written anew, below that group's marker.
pub fn with_tables(page: &str) -> io::Result<String> {
    let rows: Vec<(&str, String)> = rows::<Interface>().chain(rows::<PcnMeters>()).collect();
    let mut page = page.to_owned();
    for group in rows.chunk_by(|a, b| a.0 == b.0) {
        let marker = format!("<!-- ecnctl generate settings: {} -->\n", group[0].0);
        let (before, after) = page
            .split_once(&marker)
            .ok_or_else(|| io::Error::other(format!("the page lacks {}", marker.trim())))?;
        let table: String = group.iter().map(|(_, row)| row.as_str()).collect();
        let rest: String = after
            .split_inclusive('\n')
            .skip_while(|line| line.starts_with('|'))
            .collect();
        page = format!("{before}{marker}{HEADER}{table}{rest}");
    }
    Ok(page)
}

fn rows<T: Settings>() -> impl Iterator<Item = (&'static str, String)> {
    T::settings().iter().map(|setting| {
        let cells = [
            format!("`{}`", setting.key),
            setting.default.as_deref().unwrap_or("none").to_owned(),
            values(setting),
            // The last need is the narrowest.
            (setting.needs.last()).map_or(String::new(), |need| need.text.replace('"', "")),
            setting.paragraphs.join(". "),
        ];
        (setting.group, format!("| {} |\n", cells.join(" | ")))
    })
}

fn values<T>(setting: &Setting<T>) -> String {
    let one = match (&setting.range, setting.words) {
        (Some((least, greatest)), _) => format!("{least} to {greatest}"),
        (None, []) => setting.value_name.to_lowercase().replace('|', " or "),
        (None, words) => format!("`{}`", words.join("`, `")),
    };
    match setting.is_list {
        true => format!("list: {one}"),
        false => one,
    }
}
