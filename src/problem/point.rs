//! Sparse vectors of coefficients.

use crate::runtime::memory;

#[derive(Clone, Copy)]
pub struct Entry {
    pub index: usize,
    pub value: f64,
}

/// The nonzero scaled coefficients, by increasing coordinate.
#[derive(Clone, Default)]
pub struct Point(Vec<Entry>);

impl Point {
    pub fn from_dense(coefficients: &[f64]) -> Self {
        let entries = coefficients.iter().enumerate().map(|(index, &value)| Entry { index, value });
        entries.filter(|entry| entry.value != 0.0).collect()
    }

    /// From all the coefficients of one output after another.
    pub fn from_outputs(coefficients: &[f64], outputs: usize) -> Self {
        let (len, mut entries) =
            (coefficients.len() / outputs, memory::with_capacity(coefficients.len()));
        for j in 0..len {
            let entry =
                |k: usize| Entry { index: j * outputs + k, value: coefficients[k * len + j] };
            entries.extend((0..outputs).map(entry));
        }
        Self::from_entries(entries)
    }

    /// The entries must be in order. Zeros are dropped.
    pub fn from_entries(mut entries: Vec<Entry>) -> Self {
        entries.retain(|entry| entry.value != 0.0);
        Self(entries)
    }

    pub fn to_dense(&self, len: usize) -> Vec<f64> {
        let mut coefficients = memory::zeros(len);
        self.0.iter().for_each(|entry| coefficients[entry.index] = entry.value);
        coefficients
    }

    pub fn entries(&self) -> &[Entry] {
        &self.0
    }

    pub fn indices(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|entry| entry.index)
    }

    /// The point that is this share of the way to another.
    pub fn towards(&self, other: &Self, share: f64) -> Self {
        if share == 1.0 {
            return other.clone();
        }
        let (mut own, mut entries) =
            (self.0.iter().peekable(), memory::with_capacity(other.0.len()));
        let alone = |entry: &Entry| Entry { value: (1.0 - share) * entry.value, ..*entry };
        for &Entry { index, value } in &other.0 {
            entries
                .extend(std::iter::from_fn(|| own.next_if(|entry| entry.index < index)).map(alone));
            let from = own.next_if(|entry| entry.index == index).map_or(0.0, |entry| entry.value);
            entries.push(Entry { index, value: from + share * (value - from) });
        }
        entries.extend(own.map(alone));
        Self::from_entries(entries)
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    pub fn l1_norm(&self) -> f64 {
        self.0.iter().map(|entry| entry.value.abs()).sum()
    }
}

/// The entries must be nonzero, and in order.
impl FromIterator<Entry> for Point {
    fn from_iter<I: IntoIterator<Item = Entry>>(entries: I) -> Self {
        let entries = entries.into_iter();
        memory::require(entries.size_hint().0 * size_of::<Entry>());
        Self(entries.collect())
    }
}
