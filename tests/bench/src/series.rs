//! Repeated measurements of one thing.

use std::fmt;

/// One value a round, in the order of the rounds.
#[derive(Clone, Default)]
pub struct Series(Vec<f64>);

impl Series {
    pub fn median(&self) -> f64 {
        let sorted = self.sorted();
        (sorted[sorted.len() / 2] + sorted[(sorted.len() - 1) / 2]) / 2.0
    }

    fn sorted(&self) -> Vec<f64> {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted
    }

    /// Round by round, so that a slow spell of the machine cancels out.
    pub fn over(&self, other: &Self) -> Self {
        self.0.iter().zip(&other.0).map(|(a, b)| a / b).collect()
    }

    pub fn minus(&self, other: &Self) -> Self {
        self.0.iter().zip(&other.0).map(|(a, b)| a - b).collect()
    }
}

impl FromIterator<f64> for Series {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        Self(values.into_iter().collect())
    }
}

/// The median to three digits, then the quartiles. Of up to four values, those are the extremes.
impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (median, sorted) = (self.median(), self.sorted());
        let places = [100.0, 10.0]
            .iter()
            .filter(|&&edge| median.abs() < edge)
            .count();
        write!(f, "{median:.places$}")?;
        let quarter = (sorted.len() - 1) / 4;
        match sorted[quarter..sorted.len() - quarter] {
            [least, .., greatest] => write!(f, " ({least:.places$}–{greatest:.places$})"),
            _ => Ok(()),
        }
    }
}

/// Measures each subject in turn, `rounds` times over, after one round to warm up.
pub fn alternate<S, const N: usize>(
    rounds: usize,
    subjects: [S; N],
    mut measure: impl FnMut(&S) -> f64,
) -> [Series; N] {
    let mut results = std::array::from_fn(|_| Series::default());
    for round in 0..=rounds {
        for (subject, Series(values)) in subjects.iter().zip(&mut results) {
            let value = measure(subject);
            values.extend((round > 0).then_some(value));
        }
    }
    results
}
