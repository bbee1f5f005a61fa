//! A part's results, as a Markdown table and plots.

use std::path::Path;
use std::{fmt, fs};

use anyhow::{Context, Result};

use crate::plot::Plot;
use crate::series::Series;

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    Between(f64, f64),
    /// The figure is there for context.
    None,
}

impl Target {
    pub fn is_met_by(self, series: &Series) -> bool {
        let median = series.median();
        match self {
            Self::AtLeast(least) => median >= least,
            Self::AtMost(most) => median <= most,
            Self::Between(least, most) => (least..=most).contains(&median),
            Self::None => true,
        }
    }

    fn oracle(self, series: &Series) -> String {
        match self {
            Self::None => String::new(),
            _ if self.is_met_by(series) => format!("{self}: met"),
            _ => format!("{self}: **missed**"),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AtLeast(least) => write!(f, "≥ {least}"),
            Self::AtMost(most) => write!(f, "≤ {most}"),
            Self::Between(least, most) => write!(f, "{least} to {most}"),
            Self::None => Ok(()),
        }
    }
}

pub struct Report {
    rows: Vec<Vec<String>>,
    pub plots: Vec<Plot>,
}

impl Report {
    pub fn with_columns(columns: &[&str]) -> Self {
        let header = columns.iter().map(|&column| column.to_owned()).collect();
        Self {
            rows: vec![header, vec!["---".to_owned(); columns.len()]],
            plots: Vec::new(),
        }
    }

    /// For [`Report::ratio`] and [`Report::figure`].
    pub fn of_comparisons() -> Self {
        Self::with_columns(&["Measure", "ecnctl", "Beside", "Ratio", "Target"])
    }

    pub fn row(&mut self, cells: impl Into<Vec<String>>) {
        self.rows.push(cells.into());
    }

    /// A row whose target is for `ours` divided by the peer.
    pub fn ratio(
        &mut self,
        measure: &str,
        ours: &Series,
        (name, peer): (&str, &Series),
        target: Target,
    ) {
        let ratio = ours.over(peer);
        self.row([
            measure.to_owned(),
            ours.to_string(),
            format!("{name}: {peer}"),
            ratio.to_string(),
            target.oracle(&ratio),
        ]);
    }

    /// A row whose target is for `ours` itself.
    pub fn figure(
        &mut self,
        measure: &str,
        ours: &Series,
        peer: Option<(&str, &Series)>,
        target: Target,
    ) {
        self.row([
            measure.to_owned(),
            ours.to_string(),
            peer.map_or_else(String::new, |(name, peer)| format!("{name}: {peer}")),
            String::new(),
            target.oracle(ours),
        ]);
    }

    pub fn table(&self) -> String {
        self.rows.iter().map(|cells| line(cells)).collect()
    }

    /// The rows and columns that `shown` has, with this report's figures.
    fn refresh(&self, shown: &str) -> Result<String> {
        let shown: Vec<Vec<&str>> = shown.lines().map(cells).collect();
        let column = |heading: &&str| {
            let found = self.rows[0].iter().position(|ours| ours == heading);
            found.with_context(|| format!("no column is named {heading:?}"))
        };
        let headings = shown.first().context("the table is empty")?;
        let columns = headings.iter().map(column).collect::<Result<Vec<_>>>()?;
        let refreshed = |old: &Vec<&str>| {
            let name = name_of(old);
            let is_named = |row: &&Vec<String>| row.iter().take(name.len()).eq(name);
            let new = self.rows.iter().find(is_named);
            let new = new.with_context(|| format!("no row is named {name:?}"))?;
            let picked: Vec<String> = columns.iter().map(|&at| new[at].clone()).collect();
            Ok(line(&picked))
        };
        shown.iter().map(refreshed).collect()
    }

    /// Updates the part's table in the manual, if it has one, and draws its plots. The page chooses
    /// the rows and columns: to add one, write its name there.
    pub fn write(&self, docs: &Path, part: &str) -> Result<()> {
        let path = docs.join("performance.md");
        let page = fs::read_to_string(&path).with_context(|| format!("read {}", path.display()))?;
        let (start, end) = (format!("<!-- bench {part} -->\n"), "<!-- end -->");
        if let Some((before, rest)) = page.split_once(&start) {
            let place = || format!("the table of {part} in {}", path.display());
            let (shown, after) = rest.split_once(end).with_context(place)?;
            let table = self.refresh(shown).with_context(place)?;
            fs::write(&path, [before, &start, &table, end, after].concat())?;
        }
        for plot in &self.plots {
            fs::write(docs.join(plot.file), plot.svg())?;
        }
        Ok(())
    }
}

fn line(cells: &[String]) -> String {
    format!("| {} |\n", cells.join(" | "))
}

fn cells(line: &str) -> Vec<&str> {
    line.trim_matches('|').split('|').map(str::trim).collect()
}

/// A row's name is its first cell that is not a number, and any rate that stands before that.
fn name_of<'a>(row: &'a [&'a str]) -> &'a [&'a str] {
    let mut runs = row.split_inclusive(|cell| cell.parse::<f64>().is_err());
    runs.next().unwrap_or(row)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_page_chooses_rows_and_columns() {
        let mut report = Report::with_columns(&["Mbit/s", "Load", "Bare", "Shaped"]);
        for row in ["10|flood|1|2", "10|Cubic|3|4", "100|Cubic|5|6"] {
            report.row(row.split('|').map(String::from).collect::<Vec<_>>());
        }
        let page = |row| format!("| Mbit/s | Load | Shaped |\n| --- | --- | --- |\n{row}\n");
        assert_eq!(
            report.refresh(&page("| 100 | Cubic | old |")).unwrap(),
            page("| 100 | Cubic | 6 |")
        );
        let error = report.refresh(&page("| 100 | flood | old |")).unwrap_err();
        assert_eq!(error.to_string(), r#"no row is named ["100", "flood"]"#);
        assert!(report.refresh("| Load | Virtual |\n").is_err());
    }
}
