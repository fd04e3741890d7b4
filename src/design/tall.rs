//! The moments of a dense matrix, in one pass.
//!
//! Each row becomes `sqrt(w) [x - shift, 1, y - shift]` in its group's tile, and each full tile `Z`
//! adds `Z'Z` to the group's sums. The shift is near the mean, so centring them later cancels little.
//! Of the products among the responses y, only the squares are summed.

use std::ops::Range;

use super::{Moments, RowGroups};
use crate::kernels::{
    Ahead, Element, GRAM_ROWS, Octet, Panel, Place, Source, Window, add_gram, pack_rows,
};
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, checkpoint};

/// Rows whose median is a shift: enough that a few outliers do not move it.
const SAMPLE_ROWS: usize = 7;
/// Rows that weigh this many times less than others say nothing of where the mean is.
const WEIGHT_RATIO: f64 = 1e3;
/// Rows of the Gram matrix between checkpoints: whole blocks of the kernel at every level.
const ROWS_PER_CHECKPOINT: usize = 480;
/// Columns that multiply a value in the time of reading it.
const PRODUCTS_PER_READ: usize = 16;
/// Under this cost, a second part's sums take longer to set up than its thread saves.
const LEAST_SHARED_COST: usize = 200_000;
/// Each part of the rows sets up and merges sums of its own. So for each group it has at least
/// this many rows, and this many for each column.
const LEAST_PART_ROWS: usize = 4096;
const LEAST_ROWS_PER_COLUMN: usize = 4;
/// Enough parts for the threads of most machines.
const USUAL_PARTS: usize = 16;
/// There are more where a part would be longer than this, as long sums gather rounding error.
const LONG_PART_ROWS: usize = 1 << 18;
/// The most memory for the sums of parts that wait to be merged, unless threads need more.
const WAITING_BYTES: usize = 64 << 20;

/// A few of the heavier rows of a group.
#[derive(Clone, Default)]
struct Sample {
    /// The weight of the first of them.
    weight: f64,
    rows: Vec<usize>,
}

impl Sample {
    fn offer(&mut self, row: usize, weight: f64) {
        if weight > WEIGHT_RATIO * self.weight {
            self.rows.clear();
            self.weight = weight;
        }
        if self.rows.len() < SAMPLE_ROWS && weight > 1.0 / WEIGHT_RATIO * self.weight {
            self.rows.push(row);
        }
    }
}

/// The sums of one range of rows.
struct Accumulator<'a, T> {
    source: &'a Source<'a, T>,
    groups: &'a RowGroups<'a>,
    responses: &'a [&'a [f64]],
    /// Panels in a tile.
    width: usize,
    /// `width` for each group.
    shifts: Vec<Octet>,
    /// Two tiles for each group, which fill in turn.
    panels: Vec<Panel>,
    /// The rows that each group has packed.
    packed: Vec<usize>,
    /// For each group, the columns of `Z'Z` up to that of the ones, and each response's sum of squares.
    sums: Vec<Aligned>,
    squares: Vec<Vec<f64>>,
}

impl<'a, T: Element> Accumulator<'a, T> {
    fn new(
        source: &'a Source<'a, T>,
        groups: &'a RowGroups<'a>,
        responses: &'a [&'a [f64]],
        rows: Range<usize>,
    ) -> Self {
        let p = source.shape().1;
        let width = (p + 1 + responses.len()).div_ceil(8);
        // A shift is the median over a few of the heavier rows, so it is a value of the column.
        let mut samples = vec![Sample::default(); groups.count];
        rows.for_each(|row| samples[groups.label(row)].offer(row, groups.weights[row]));
        let mut shifts = Octet::zeros(groups.count * width);
        for (shifts, Sample { rows: sample, .. }) in
            shifts.chunks_mut(width).zip(&samples).filter(|(_, sample)| sample.weight > 0.0)
        {
            let mut values = Vec::new();
            for j in (0..=p + responses.len()).filter(|&j| j != p) {
                let value =
                    |&row| if j < p { source.get(row, j) } else { responses[j - p - 1][row] };
                values.clear();
                values.extend(sample.iter().map(value));
                let (_, median, _) =
                    values.select_nth_unstable_by(sample.len() / 2, f64::total_cmp);
                shifts[j / 8].0[j % 8] = *median;
            }
        }
        let panels =
            memory::collect((0..2 * groups.count * width).map(|_| [Octet::ZERO; GRAM_ROWS]));
        let sums =
            (0..groups.count).map(|_| Aligned::zeros(64 * width * (p + 1).div_ceil(8))).collect();
        let squares = (0..groups.count).map(|_| memory::zeros(responses.len())).collect();
        Self {
            source,
            groups,
            responses,
            width,
            shifts,
            panels,
            packed: vec![0; groups.count],
            sums,
            squares,
        }
    }

    /// Adds the first `rows` rows of a group's tile.
    fn flush(&mut self, group: usize, tile: usize, rows: usize, ahead: &mut Ahead) {
        let (panels, size) =
            (&self.panels[(2 * group + tile % 2) * self.width..][..self.width], 8 * self.width);
        for top in (0..size).step_by(ROWS_PER_CHECKPOINT) {
            checkpoint();
            add_gram(
                panels,
                rows,
                top..size.min(top + ROWS_PER_CHECKPOINT),
                &mut self.sums[group],
                ahead,
            );
        }
        for (j, sum) in (self.source.shape().1 + 1..).zip(&mut self.squares[group]) {
            *sum += panels[j / 8][..rows].iter().map(|row| row.0[j % 8].powi(2)).sum::<f64>();
        }
    }

    fn run(mut self, rows: Range<usize>) -> Vec<Moments> {
        let (p, width) = (self.source.shape().1, self.width);
        let window = |top: usize| Window {
            rows: top.min(rows.end)..rows.end.min(top + GRAM_ROWS),
            columns: 0..p,
        };
        let (mut places, mut full) = (Vec::new(), Vec::new());
        for top in rows.clone().step_by(GRAM_ROWS) {
            places.clear();
            for row in window(top).rows {
                let group = self.groups.label(row);
                let (tile, at) = (self.packed[group] / GRAM_ROWS, self.packed[group] % GRAM_ROWS);
                let (panels, scale) =
                    ((2 * group + tile % 2) * width, self.groups.weights[row].sqrt());
                places.push(Place { shifts: group * width, panels, row: at, scale });
                self.packed[group] += 1;
                full.extend((at == GRAM_ROWS - 1).then_some((group, tile)));
            }
            pack_rows(self.source, &window(top), &places, &self.shifts, &mut self.panels);
            for place in &places {
                self.panels[place.panels + p / 8][place.row].0[p % 8] = place.scale;
            }
            for (j, y) in (p + 1..).zip(self.responses) {
                for (place, y) in places.iter().zip(&y[top..]) {
                    let y = y - self.shifts[place.shifts + j / 8].0[j % 8];
                    self.panels[place.panels + j / 8][place.row].0[j % 8] = y * place.scale;
                }
            }
            let mut ahead = Ahead::new(self.source, &window(top + GRAM_ROWS));
            full.drain(..).for_each(|(group, tile)| self.flush(group, tile, GRAM_ROWS, &mut ahead));
        }
        let count = self.groups.count;
        let finish = |group: usize| {
            let (packed, mut idle) = (self.packed[group], Ahead::IDLE);
            self.flush(group, packed / GRAM_ROWS, packed % GRAM_ROWS, &mut idle);
            self.center(group)
        };
        (0..count).map(finish).collect()
    }

    /// Turns a group's sums about its shifts into moments about the mean.
    fn center(&mut self, group: usize) -> Moments {
        let (p, stride) = (self.source.shape().1, 8 * self.width);
        let (sums, squares) = (std::mem::take(&mut self.sums[group]), &self.squares[group]);
        let mut moments = Moments::empty(p, squares.len());
        // The column of ones has place p in a tile, so the responses lie one further on.
        let in_tile = |j: usize| j + usize::from(j >= p);
        let sum = |i: usize, j: usize| sums[i.min(j) * stride + i.max(j)];
        let totals = memory::collect((0..p + squares.len()).map(|j| sum(in_tile(j), p)));
        moments.weight = sum(p, p);
        for (j, total) in totals.iter().enumerate() {
            runtime::checkpoint_at(j);
            let mean = if moments.weight > 0.0 { total / moments.weight } else { 0.0 };
            moments.shift[j] = self.shifts[group * self.width + in_tile(j) / 8].0[in_tile(j) % 8];
            moments.mean[j] = mean;
            let place = moments.place_of(j);
            for (i, out) in (j..).zip(&mut moments.products[place]) {
                *out = if j < p { sum(in_tile(i), j) } else { squares[j - p] } - mean * totals[i];
            }
        }
        moments
    }
}

pub fn moments<T: Element>(
    source: &Source<T>,
    groups: &RowGroups,
    responses: &[&[f64]],
) -> Vec<Moments> {
    let (n, p) = source.shape();
    // The Gram matrix is a triangle, and the products with further responses a rectangle.
    let cost = n * (p + 2 * (responses.len() - 1)) * (1 + p / PRODUCTS_PER_READ);
    let least_rows = groups.count * (LEAST_ROWS_PER_COLUMN * p).max(LEAST_PART_ROWS);
    let parts = (n / least_rows).clamp(1, (n / LONG_PART_ROWS).max(USUAL_PARTS));
    let size = n.div_ceil(if cost < LEAST_SHARED_COST { 1 } else { parts.next_multiple_of(2) });
    let part = |index: usize| {
        let rows = index * size..n.min((index + 1) * size);
        Accumulator::new(source, groups, responses, rows.clone()).run(rows)
    };
    let (parts, mut totals) = (n.div_ceil(size), Vec::<Moments>::new());
    let part_bytes = size_of::<f64>() * groups.count * (p + 1) * (p + responses.len());
    let wave = (WAITING_BYTES / part_bytes).max(runtime::threads());
    for first in (0..parts).step_by(wave) {
        for moments in runtime::map(wave.min(parts - first), cost, |index| part(first + index)) {
            if totals.is_empty() {
                totals = moments;
            } else {
                totals.iter_mut().zip(&moments).for_each(|(total, moments)| total.merge(moments));
            }
        }
    }
    totals
}
