//! Products with `X'HX` for sparse columns and several outputs, in single precision.
//!
//! A row's outputs lie side by side, eight to a *lane set*, so one stored entry serves eight of them.
//! Each band of rows goes through both products and the Hessian at once.

use std::array::from_fn;
use std::ops::Range;

use bytemuck::Zeroable;

use super::single::scatter;
use crate::design::Column;
use crate::kernels::Singles;
use crate::loss::Mixture;
use crate::runtime::{for_chunks, memory};

/// The most rows in a band: one lane set of them then fills a quarter of the second cache.
const BAND_ROWS: usize = 4096;
/// A stored entry's cost in each product, and a row's in the Hessian, for each lane set.
const ENTRY_COST: usize = 5;
const ROW_COST: usize = 24;
/// The parts of a list of entries that take turns: enough to hide the time of a store and a load.
const STREAMS: usize = 8;
const ZERO: Singles = Singles([0.0; 8]);

/// A stored value, as it serves one lane set. Sparse columns are short, and a loop over each would
/// mostly be spent in starting and ending, so a band has plain lists of these.
#[derive(Clone, Copy, Zeroable)]
struct LaneEntry {
    /// Indices into `SparseBand::moves` and `LaneProducts::uses`.
    row: u32,
    used: u32,
    value: f32,
}

/// What the Hessian needs of one row.
#[derive(Clone, Copy)]
struct RowCurvature {
    weight: f32,
    damped: f32,
    /// Its likeliest output. Differences from that one keep their digits however sure the row is.
    likeliest: u32,
}

/// Each vector here holds one lane set after another.
struct SparseBand {
    entries: Vec<LaneEntry>,
    rows: Vec<RowCurvature>,
    /// Empty under the squared loss.
    probabilities: Vec<Singles>,
    moves: Vec<Singles>,
    /// One for each use.
    products: Vec<Singles>,
}

/// A column that has a variable in some lane set.
#[derive(Clone, Copy)]
struct Use {
    column: usize,
    set: usize,
    shift: f32,
}

pub struct LaneProducts {
    bands: Vec<SparseBand>,
    /// By lane set.
    uses: Vec<Use>,
    factors: Vec<Singles>,
    /// Each variable's place among the numbers of `factors`.
    places: Vec<usize>,
    sets: usize,
    /// The Hessian's trace, by which its entries are divided to fit in `f32`.
    size: f64,
    cost: usize,
}

#[inline(always)]
fn add_scaled(out: &mut Singles, factor: f32, lanes: Singles) {
    for k in 0..8 {
        out.0[k] += factor * lanes.0[k];
    }
}

/// A band's entries. They are dealt out so that no sum waits for the one just before it.
fn entries_of(columns: &[&Column], uses: &[Use], band: Range<usize>) -> Vec<LaneEntry> {
    let mut entries = Vec::new();
    for (used, Use { column, set, .. }) in (0..).zip(uses) {
        let (column, first) = (columns[*column], set * band.len());
        memory::reserve(&mut entries, column.values().len().min(band.len()));
        column.for_stored_in(band.clone(), |i, x| {
            entries.push(LaneEntry { row: (first + i) as u32, used, value: x as f32 })
        });
    }
    let (len, padding) = (entries.len().div_ceil(STREAMS), LaneEntry::zeroed());
    let entry = |at: usize| *entries.get(at % STREAMS * len + at / STREAMS).unwrap_or(&padding);
    memory::collect((0..STREAMS * len).map(entry))
}

impl SparseBand {
    fn new(
        entries: Vec<LaneEntry>,
        band: Range<usize>,
        hessian: Mixture,
        sets: usize,
        size: f64,
    ) -> Self {
        let row = |i: usize| RowCurvature {
            weight: (hessian.weights[i] / size) as f32,
            damped: hessian.damped.get(i).map_or(0.0, |damped| (damped / size) as f32),
            likeliest: 0,
        };
        let (mut rows, len) = (memory::collect(band.clone().map(row)), band.len());
        let mut probabilities: Vec<Singles> =
            memory::zeros(if hessian.probabilities.is_empty() { 0 } else { sets * len });
        for (k, class) in hessian.probabilities.chunks(hessian.weights.len()).enumerate() {
            let outs = probabilities[k / 8 * len..].iter_mut().zip(&mut rows);
            for ((out, row), &p) in outs.zip(&class[band.clone()]) {
                // Numbers under the range of single precision would be slow.
                out.0[k % 8] = if p > 1e-25 { p as f32 } else { 0.0 };
                row.likeliest = if p > 0.5 { k as u32 } else { row.likeliest };
            }
        }
        Self {
            entries,
            rows,
            probabilities,
            moves: memory::zeros(sets * len),
            products: Vec::new(),
        }
    }

    /// The band's share of the products, given what the columns' shifts take from each lane set.
    #[inline(always)]
    fn multiply(&mut self, uses: &[Use], factors: &[Singles], lowered: &[Singles]) {
        let (len, mut totals) = (self.rows.len(), lowered.to_vec());
        self.moves.chunks_mut(len).zip(lowered).for_each(|(moves, &start)| moves.fill(start));
        let moves = &mut self.moves[..];
        for &LaneEntry { row, used, value } in &self.entries {
            add_scaled(&mut moves[row as usize], value, factors[used as usize]);
        }
        self.weigh(&mut totals);
        self.products.clear();
        memory::reserve(&mut self.products, uses.len());
        let shifted = |used: &Use| Singles(totals[used.set].0.map(|total| -used.shift * total));
        self.products.extend(uses.iter().map(shifted));
        let (moves, products) = (&self.moves[..], &mut self.products[..]);
        for &LaneEntry { row, used, value } in &self.entries {
            add_scaled(&mut products[used as usize], value, moves[row as usize]);
        }
    }

    /// Multiplies the moves by the Hessian, and adds each lane set's to its total.
    #[inline(always)]
    fn weigh(&mut self, totals: &mut [Singles]) {
        let len = self.rows.len();
        // What each row's moves are measured from, and their mean from there.
        let mut centers = vec![[0.0f32; 2]; if self.probabilities.is_empty() { 0 } else { len }];
        for (i, (center, row)) in centers.iter_mut().zip(&self.rows).enumerate() {
            let likeliest = row.likeliest as usize;
            let origin = self.moves[likeliest / 8 * len + i].0[likeliest % 8];
            let mut sums = [0.0; 8];
            for set in 0..totals.len() {
                let (p, moves) =
                    (&self.probabilities[set * len + i].0, &self.moves[set * len + i].0);
                for k in 0..8 {
                    sums[k] += p[k] * (moves[k] - origin);
                }
            }
            let halves: [f32; 4] = from_fn(|k| sums[k] + sums[k + 4]);
            *center = [origin, (halves[0] + halves[2]) + (halves[1] + halves[3])];
        }
        for (set, (moves, total)) in self.moves.chunks_mut(len).zip(totals).enumerate() {
            let (rows, mut sums) = (moves.iter_mut().zip(&self.rows), ZERO);
            if centers.is_empty() {
                for (moves, row) in rows {
                    moves.0.iter_mut().for_each(|value| *value *= row.weight);
                    add_scaled(&mut sums, 1.0, *moves);
                }
            } else {
                let others = self.probabilities[set * len..].iter().zip(&centers);
                for ((moves, row), (p, [origin, mean])) in rows.zip(others) {
                    let curved = |k: usize| row.weight * p.0[k] * ((moves.0[k] - origin) - mean);
                    moves.0 = from_fn(|k| curved(k) + row.damped * moves.0[k]);
                    add_scaled(&mut sums, 1.0, *moves);
                }
            }
            *total = sums;
        }
    }
}

impl LaneProducts {
    /// A variable's place is its column's number times `outputs`, plus its output.
    pub fn new(
        columns: &[&Column],
        places: &[usize],
        hessian: Mixture,
        outputs: usize,
        size: f64,
    ) -> Self {
        let (n, sets) = (hessian.weights.len(), outputs.div_ceil(8));
        let cell = |place: usize| place % outputs / 8 * columns.len() + place / outputs;
        let mut numbers: Vec<usize> = memory::zeros(sets * columns.len());
        places.iter().for_each(|&place| numbers[cell(place)] = 1);
        let mut uses = Vec::new();
        for (at, number) in numbers.iter_mut().enumerate().filter(|(_, number)| **number == 1) {
            let (set, column) = (at / columns.len(), at % columns.len());
            *number = uses.len();
            uses.push(Use { column, set, shift: columns[column].shift() as f32 });
        }
        let stored: usize = uses.iter().map(|used| columns[used.column].values().len()).sum();
        let cost = 2 * ENTRY_COST * stored + ROW_COST * n * sets;
        // An even number of bands is shared evenly by two threads.
        let height = n.div_ceil(n.div_ceil(BAND_ROWS).next_multiple_of(2));
        let band = |k: usize| {
            let band = k * height..n.min((k + 1) * height);
            SparseBand::new(entries_of(columns, &uses, band.clone()), band, hessian, sets, size)
        };
        let bands = crate::runtime::map(n.div_ceil(height), cost, band);
        let place = |&place: &usize| 8 * numbers[cell(place)] + place % outputs % 8;
        let places = memory::collect(places.iter().map(place));
        Self { bands, factors: memory::zeros(uses.len()), uses, places, sets, size, cost }
    }

    /// `out = X' H X vector`.
    pub fn multiply(&mut self, vector: &[f64], out: &mut [f64]) {
        let Self { bands, uses, factors, places, .. } = self;
        let scale = scatter(vector, places, bytemuck::cast_slice_mut(factors));
        let mut lowered = vec![ZERO; self.sets];
        for (used, factors) in uses.iter().zip(&*factors) {
            add_scaled(&mut lowered[used.set], -used.shift, *factors);
        }
        for_chunks(bands, 1, self.cost, |_, band| {
            Singles::vectorized(
                #[inline(always)]
                || band[0].multiply(uses, factors, &lowered),
            );
        });
        for (out, &at) in out.iter_mut().zip(&*places) {
            let total: f32 = bands.iter().map(|band| band.products[at / 8].0[at % 8]).sum();
            *out = f64::from(total) * (scale * self.size);
        }
    }
}
