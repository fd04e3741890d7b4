//! Products with `X'HX` for sparse columns and several outputs, in single precision.
//!
//! A row's outputs lie side by side, eight to a *lane set*, so one stored entry serves eight of them.
//! Each band of rows goes through both products and the Hessian at once.

use std::ops::Range;

use bytemuck::Zeroable;

use crate::design::Column;
use crate::kernels::Singles;
use crate::linalg::sum;
use crate::loss::Mixture;
use crate::runtime::{for_chunks, memory};

/// The most rows in a band: one lane set of them then fills a quarter of the second cache.
const BAND_ROWS: usize = 4096;
/// A stored entry's cost in each product, and a row's in the Hessian, for each lane set.
const ENTRY_COST: usize = 5;
const ROW_COST: usize = 24;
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
    /// Each product takes the order in which no sum waits for the one just before it.
    by_column: Vec<LaneEntry>,
    by_row: Vec<LaneEntry>,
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

/// A band's entries by column, and by row.
fn entries_of(
    columns: &[&Column],
    uses: &[Use],
    band: Range<usize>,
    sets: usize,
) -> [Vec<LaneEntry>; 2] {
    let mut by_column = Vec::new();
    for (number, used) in (0..).zip(uses) {
        let (column, first) = (columns[used.column], used.set * band.len());
        memory::reserve(&mut by_column, column.values().len().min(band.len()));
        column.for_stored_in(band.clone(), |i, x| {
            by_column.push(LaneEntry { row: (first + i) as u32, used: number, value: x as f32 })
        });
    }
    let mut next: Vec<u32> = memory::zeros(sets * band.len() + 1);
    by_column.iter().for_each(|entry| next[entry.row as usize + 1] += 1);
    (1..next.len()).for_each(|row| next[row] += next[row - 1]);
    let mut by_row: Vec<LaneEntry> = memory::zeros(by_column.len());
    for &entry in &by_column {
        by_row[next[entry.row as usize] as usize] = entry;
        next[entry.row as usize] += 1;
    }
    [by_column, by_row]
}

impl SparseBand {
    fn new(
        columns: &[&Column],
        uses: &[Use],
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
        let ([by_column, by_row], moves) =
            (entries_of(columns, uses, band, sets), memory::zeros(sets * len));
        Self { by_column, by_row, rows, probabilities, moves, products: memory::zeros(uses.len()) }
    }

    /// Multiplies the moves by the Hessian, and adds each lane set's to its total.
    #[inline(always)]
    fn weigh(&mut self, totals: &mut [Singles]) {
        let len = self.rows.len();
        // What each row's moves are measured from, and their mean from there.
        let mut centers = vec![[0.0f32; 2]; if self.probabilities.is_empty() { 0 } else { len }];
        for (i, (center, row)) in centers.iter_mut().zip(&self.rows).enumerate() {
            let (origin, mut sums) = (
                self.moves[row.likeliest as usize / 8 * len + i].0[row.likeliest as usize % 8],
                [0.0; 8],
            );
            for set in 0..totals.len() {
                let (p, moves) =
                    (&self.probabilities[set * len + i].0, &self.moves[set * len + i].0);
                for k in 0..8 {
                    sums[k] += p[k] * (moves[k] - origin);
                }
            }
            *center = [
                origin,
                ((sums[0] + sums[4]) + (sums[2] + sums[6]))
                    + ((sums[1] + sums[5]) + (sums[3] + sums[7])),
            ];
        }
        for (set, (moves, total)) in self.moves.chunks_mut(len).zip(totals).enumerate() {
            let (rows, mut sums) = (moves.iter_mut().zip(&self.rows), ZERO);
            if centers.is_empty() {
                for (moves, row) in rows {
                    moves.0.iter_mut().for_each(|value| *value *= row.weight);
                    add_scaled(&mut sums, 1.0, *moves);
                }
            } else {
                for ((moves, row), (p, [origin, mean])) in
                    rows.zip(self.probabilities[set * len..].iter().zip(&centers))
                {
                    let mut out = ZERO;
                    for k in 0..8 {
                        out.0[k] = row.weight * p.0[k] * ((moves.0[k] - origin) - mean)
                            + row.damped * moves.0[k];
                    }
                    *moves = out;
                    add_scaled(&mut sums, 1.0, out);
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
        outputs: usize,
        hessian: Mixture,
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
            SparseBand::new(
                columns,
                &uses,
                k * height..n.min((k + 1) * height),
                hessian,
                sets,
                size,
            )
        };
        let bands = crate::runtime::map(n.div_ceil(height), cost, band);
        let places = memory::collect(
            places.iter().map(|&place| 8 * numbers[cell(place)] + place % outputs % 8),
        );
        Self { bands, factors: memory::zeros(uses.len()), uses, places, sets, size, cost }
    }

    /// `out = X' H X vector`.
    pub fn multiply(&mut self, vector: &[f64], out: &mut [f64]) {
        let Self { bands, uses, factors, places, .. } = self;
        // Single precision has a short range, so everything is brought near 1.
        let scale = sum(vector, vector, |v, _| v.abs()).max(f64::MIN_POSITIVE);
        let per_scale = 1.0 / scale;
        places
            .iter()
            .zip(vector)
            .for_each(|(&at, v)| factors[at / 8].0[at % 8] = (v * per_scale) as f32);
        let mut lowered = vec![ZERO; self.sets];
        uses.iter()
            .zip(&*factors)
            .for_each(|(used, factors)| add_scaled(&mut lowered[used.set], -used.shift, *factors));
        for_chunks(bands, 1, self.cost, |_, band| {
            let (band, mut totals) = (&mut band[0], lowered.clone());
            let len = band.rows.len();
            Singles::vectorized(
                #[inline(always)]
                || {
                    band.moves
                        .chunks_mut(len)
                        .zip(&lowered)
                        .for_each(|(moves, &start)| moves.fill(start));
                    let (moves, factors) = (&mut band.moves[..], &factors[..]);
                    for entry in &band.by_column {
                        add_scaled(
                            &mut moves[entry.row as usize],
                            entry.value,
                            factors[entry.used as usize],
                        );
                    }
                    band.weigh(&mut totals);
                    let (moves, products) = (&band.moves[..], &mut band.products[..]);
                    for (used, out) in uses.iter().zip(&mut *products) {
                        *out = Singles(totals[used.set].0.map(|total| -used.shift * total));
                    }
                    for entry in &band.by_row {
                        add_scaled(
                            &mut products[entry.used as usize],
                            entry.value,
                            moves[entry.row as usize],
                        );
                    }
                },
            );
        });
        for (out, &at) in out.iter_mut().zip(&*places) {
            let total: f32 = bands.iter().map(|band| band.products[at / 8].0[at % 8]).sum();
            *out = f64::from(total) * (scale * self.size);
        }
    }
}
