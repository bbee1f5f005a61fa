//! Aligned columns of text.

/// The first column is aligned left and the others right, as numbers are.
pub struct Table {
    rows: Vec<Vec<String>>,
    words: usize,
}

impl Table {
    pub fn new<T: ToString>(title: &str, headings: impl IntoIterator<Item = T>) -> Self {
        let mut table = Self {
            rows: Vec::new(),
            words: 1,
        };
        table.push(title.to_owned(), headings);
        table
    }

    /// Aligns so many columns left.
    pub fn with_words(self, words: usize) -> Self {
        Self { words, ..self }
    }

    pub fn row<T: ToString>(&mut self, label: &str, cells: impl IntoIterator<Item = T>) {
        self.push(format!("  {label}"), cells);
    }

    pub fn has_rows(&self) -> bool {
        self.rows.len() > 1
    }

    pub fn lines(&self) -> Vec<String> {
        let width = |column: usize| {
            let cells = self.rows.iter().filter_map(|row| row.get(column));
            cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
        };
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let widths: Vec<usize> = (0..columns).map(width).collect();
        let line = |row: &Vec<String>| {
            let cells = row.iter().zip(&widths).enumerate();
            let cells = cells.map(|(column, (cell, width))| match column < self.words {
                true => format!("{cell:<width$}  "),
                false => format!("{cell:>width$}  "),
            });
            cells.collect::<String>().trim_end().to_owned()
        };
        self.rows.iter().map(line).collect()
    }

    fn push<T: ToString>(&mut self, first: String, rest: impl IntoIterator<Item = T>) {
        let rest = rest.into_iter().map(|cell| cell.to_string());
        self.rows.push(std::iter::once(first).chain(rest).collect());
    }
}
