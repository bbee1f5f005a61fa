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
        self.rows
            .iter()
            .map(|cells| format!("| {} |\n", cells.join(" | ")))
            .collect()
    }

    /// Replaces what stands between the part's two markers in the manual, and draws its plots.
    pub fn write(&self, docs: &Path, part: &str) -> Result<()> {
        let path = docs.join("performance.md");
        let page = fs::read_to_string(&path).with_context(|| format!("read {}", path.display()))?;
        let (start, end) = (format!("<!-- bench {part} -->\n"), "<!-- end -->");
        let (before, after) = page
            .split_once(&start)
            .and_then(|(before, rest)| Some((before, rest.split_once(end)?.1)))
            .with_context(|| format!("{} has no place for {part}", path.display()))?;
        fs::write(&path, [before, &start, &self.table(), end, after].concat())?;
        for plot in &self.plots {
            fs::write(docs.join(plot.file), plot.svg())?;
        }
        Ok(())
    }
}
