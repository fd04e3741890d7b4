//! A matrix in compressed sparse columns. Centring never fills it in.

use std::array::from_fn;
use std::sync::OnceLock;

use super::columns::Packed;
use super::{
    Column, Design, FlawedEntry, Kind, Pick, Query, RowWeights, Screen, Sketch, Sums, flaw_of,
    heaviest_row,
};
use crate::kernels::{
    Element, Index, add_lanes, axpy, dense_dot_octet, dot, dot_lanes, prefetch, sparse_add,
    sparse_dot, sparse_dot_octet, vectorized,
};
use crate::linalg;
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, Error, checkpoint, fail, for_chunks};

/// Stored entries in one task: some tens of microseconds of work.
const TASK: usize = 1 << 15;
/// An entry's product with one vector, and its work in a survey or with eight vectors.
const DOT_COST: usize = 2;
const WIDE_COST: usize = 4;
/// The end of a longer column cannot be predicted, and matters little.
const LONG_COLUMN: usize = 48;
/// A product with coefficients is made in two halves from this many entries, and this many a row.
const LEAST_HALVED: usize = 4 * TASK;
const ROW_SUM_COST: usize = 4;

/// With more rows than this, eight vectors no longer fit the second cache.
const CACHED_ROWS: usize = 12_000;
/// Their rows are then loaded this many columns ahead, which gives memory time to answer.
const PREFETCH_COLUMNS: usize = 2;
/// Only so many of them. A longer column keeps enough loads in flight by itself.
const PREFETCH_ENTRIES: usize = 32;

/// The stored entries of one column.
struct Stored<'a, T, I> {
    rows: &'a [I],
    values: &'a [T],
}

/// One task's part of [`Sums`].
struct SumsPart<'a> {
    shifts: &'a mut [f64],
    firsts: &'a mut [f64],
    seconds: &'a mut [f64],
    targets: &'a mut [f64],
}

pub struct Sparse<'a, T, I> {
    values: &'a [T],
    rows: &'a [I],
    starts: &'a [I],
    n: usize,
    /// See [`Sparse::order`].
    order: OnceLock<Vec<u32>>,
}

impl<'a, T: Element, I: Index> Sparse<'a, T, I> {
    /// Ends the call unless each column's rows increase and are in range.
    pub fn new(values: &'a [T], rows: &'a [I], starts: &'a [I], n: usize) -> Self {
        let refuse =
            |what: String| fail(Error::Invalid(format!("X is not a valid CSC matrix: {what}")));
        let stored = values.len().min(rows.len());
        let ordered = starts.windows(2).all(|pair| pair[0].get() <= pair[1].get());
        if starts.len() < 2
            || !ordered
            || starts[starts.len() - 1].get() > stored
            || n > u32::MAX as usize
        {
            refuse("indptr must not decrease, and must end within indices and data".into());
        }
        let matrix = Self { values, rows, starts, n, order: OnceLock::new() };
        let (p, size) = (matrix.shape().1, matrix.task_columns());
        let faults = runtime::map(p.div_ceil(size), stored, |task| {
            (task * size..p.min((task + 1) * size)).find(|&j| {
                let rows = matrix.column(j).rows;
                let pairs = rows.iter().zip(rows.iter().skip(1));
                !pairs.fold(true, |fine, (a, b)| fine & (a.get() < b.get()))
                    || rows.last().is_some_and(|row| row.get() >= n)
            })
        });
        if let Some(j) = faults.into_iter().flatten().next() {
            refuse(format!("the row indices of column {j} are out of range or out of order"));
        }
        matrix
    }

    #[inline]
    fn column(&self, j: usize) -> Stored<'a, T, I> {
        let range = self.starts[j].get()..self.starts[j + 1].get();
        Stored { rows: &self.rows[range.clone()], values: &self.values[range] }
    }

    fn task_columns(&self) -> usize {
        (TASK * self.starts.len() / (self.rows.len() + self.starts.len())).max(1)
    }

    /// The columns of one task, shortest first, as places from its first. A loop over a few entries
    /// is mostly spent on mispredicting its end, unless the loop before was as long. Screens and
    /// surveys do more for each entry, and lose more by leaving the order of memory.
    fn order(&self, task: usize) -> &[u32] {
        let (p, size) = (self.shape().1, self.task_columns());
        let sorted = || {
            let mut order = memory::zeros(p);
            for (first, order) in (0..).step_by(size).zip(order.chunks_mut(size)) {
                let rank = |k: usize| self.column(first + k).rows.len().min(LONG_COLUMN);
                let mut next = [0; LONG_COLUMN + 2];
                (0..order.len()).for_each(|k| next[rank(k) + 1] += 1);
                (0..=LONG_COLUMN).for_each(|rank| next[rank + 1] += next[rank]);
                for k in 0..order.len() {
                    order[next[rank(k)]] = k as u32;
                    next[rank(k)] += 1;
                }
            }
            order
        };
        &self.order.get_or_init(sorted)[task * size..p.min((task + 1) * size)]
    }

    /// Whether to centre column `j` entry by entry, zeros too. Subtracting the mean's share
    /// afterwards would lose a spread that is small beside the mean, and such a column is nearly full.
    #[inline]
    fn is_full(&self, j: usize) -> bool {
        2 * self.column(j).rows.len() > self.n
    }

    /// [`Design::screen`] for several outputs. A task's columns stay in the cache while the vectors pass.
    fn screen_outputs(&self, query: Query, mut out: Screen) {
        let (count, p) = (query.vectors.len(), query.center.len());
        let size = self.task_columns().min(TASK / count).max(1);
        let eights: Vec<_> = query.vectors.chunks(8).collect();
        let packed = runtime::map(eights.len(), 2 * count * self.n, |k| Packed::new(eights[k]));
        let mut tasks: Vec<Screen> = out.split(size).collect();
        for_chunks(&mut tasks, 1, WIDE_COST * packed.len() * (self.rows.len() + p), |task, out| {
            let Screen { worst, last } = &mut out[0];
            let mut products = vec![[0.0; 8]; worst.len() * packed.len()];
            for (k, Packed { octets, totals }) in packed.iter().enumerate() {
                for (j, products) in (task * size..).zip(products.chunks_mut(packed.len())) {
                    let (center, Stored { rows, values }) = (query.center[j], self.column(j));
                    products[k] = if center != 0.0 && self.is_full(j) {
                        dense_dot_octet(&self.filled(Pick { center, ..Pick::raw(j) }), octets)
                    } else {
                        let found = sparse_dot_octet(rows, values, octets);
                        from_fn(|lane| found[lane] - center * totals[lane])
                    };
                }
            }
            for (j, products) in products.chunks(packed.len()).enumerate() {
                query.reduce_outputs(
                    &products.as_flattened()[..count],
                    &mut worst[j],
                    &mut last[j],
                );
            }
        });
    }

    /// Every value of a column, centred and scaled.
    fn filled(&self, Pick { index, center, scale }: Pick) -> Aligned {
        let Stored { rows, values } = self.column(index);
        let mut column = Aligned::from_fn(self.n, |_| (0.0 - center) * scale);
        let slice = &mut *column;
        rows.iter()
            .zip(values)
            .for_each(|(row, &x)| slice[row.get()] = (x.into() - center) * scale);
        column
    }

    /// Adds a task's part of [`Design::multiply`] to `out`, but for a shift, which it returns.
    fn add_task(&self, task: usize, center: &[f64], coef: &[f64], out: &mut [f64]) -> f64 {
        let (mut shift, first) = (0.0, task * self.task_columns());
        for j in self.order(task).iter().map(|&k| first + k as usize) {
            let b = coef[j];
            if b != 0.0 && center[j] != 0.0 && self.is_full(j) {
                let (Stored { rows, values }, mut next) = (self.column(j), 0);
                for (row, &x) in rows.iter().zip(values) {
                    out[next..row.get()].iter_mut().for_each(|out| *out -= b * center[j]);
                    out[row.get()] += b * (x.into() - center[j]);
                    next = row.get() + 1;
                }
                out[next..].iter_mut().for_each(|out| *out -= b * center[j]);
            } else if b != 0.0 {
                let Stored { rows, values } = self.column(j);
                sparse_add(rows, values, 0, b, out);
                shift += b * center[j];
            }
        }
        shift
    }

    /// [`Design::apply_kernel`], `L` vectors at a time. Each column is read once for both products.
    fn kernel_in_lanes<const L: usize>(
        &self,
        center: &[f64],
        shares: &[f64],
        vectors: &[f64],
        out: &mut [f64],
    ) {
        let (n, size, sets) = (self.n, self.task_columns(), vectors.len().div_ceil(L * self.n));
        // Always two halves of the columns, so that the sums are the same on any number of threads.
        let halves = runtime::map(2 * sets, 2 * DOT_COST * sets * self.rows.len(), |job| {
            let [mut packed, mut sums] = [(); 2].map(|()| Aligned::zeros(L * n));
            let (lanes, out) = (packed.as_chunks_mut::<L>().0, sums.as_chunks_mut::<L>().0);
            let (mut totals, mut shifts) = ([0.0; L], [0.0; L]);
            for (k, vector) in vectors.chunks(n).skip(job / 2 * L).take(L).enumerate() {
                lanes.iter_mut().zip(vector).for_each(|(row, &value)| row[k] = value);
                totals[k] = linalg::total(vector);
            }
            for task in (job % 2..shares.len().div_ceil(size)).step_by(2) {
                checkpoint();
                vectorized(
                    #[inline(always)]
                    || {
                        for j in self.order(task).iter().map(|&k| task * size + k as usize) {
                            let (center, Stored { rows, values }) = (center[j], self.column(j));
                            if center != 0.0 && self.is_full(j) {
                                continue;
                            }
                            let products = dot_lanes(rows, values, lanes);
                            let factors =
                                from_fn(|k| shares[j] * (products[k] - center * totals[k]));
                            add_lanes(rows, values, factors, out);
                            shifts = from_fn(|k| shifts[k] + center * factors[k]);
                        }
                    },
                );
            }
            (sums, shifts)
        });
        for (k, out) in out.chunks_mut(n).enumerate() {
            let [(a, a_shifts), (b, b_shifts)] = [0, 1].map(|half| &halves[k / L * 2 + half]);
            let (lane, rows) = (k % L, a.chunks_exact(L).zip(b.chunks_exact(L)));
            let shift = a_shifts[lane] + b_shifts[lane];
            out.iter_mut().zip(rows).for_each(|(out, (a, b))| *out = a[lane] + b[lane] - shift);
        }
        for j in (0..shares.len()).filter(|&j| self.is_full(j) && center[j] != 0.0) {
            checkpoint();
            let column = self.filled(Pick { center: center[j], ..Pick::raw(j) });
            for (vector, out) in vectors.chunks(n).zip(out.chunks_mut(n)) {
                axpy(shares[j] * dot(&column, vector), &column, out);
            }
        }
    }

    #[inline(always)]
    fn centered_dot(&self, j: usize, center: f64, v: &[f64], total: f64) -> f64 {
        if center != 0.0 && self.is_full(j) {
            return self.full_dot(j, center, v);
        }
        let Stored { rows, values } = self.column(j);
        sparse_dot(rows, values, v) - center * total
    }

    fn full_dot(&self, j: usize, center: f64, v: &[f64]) -> f64 {
        let Stored { rows, values } = self.column(j);
        let (mut product, mut gaps, mut next) = (0.0, 0.0, 0);
        for (row, &x) in rows.iter().zip(values) {
            if row.get() > next {
                gaps += v[next..row.get()].iter().sum::<f64>();
            }
            (product, next) = (product + (x.into() - center) * v[row.get()], row.get() + 1);
        }
        product - center * (gaps + v[next..].iter().sum::<f64>())
    }

    fn sums(&self, set: RowWeights) -> Sums {
        let pivot = heaviest_row(set.weights);
        let weighted_rows = set.weights.iter().filter(|&&weight| weight > 0.0).count();
        let total: f64 = set.target.iter().sum();
        let mut sums = Sums::zeros(self.shape().1);
        let size = self.task_columns();
        let Sums { shift, first, second, target } = &mut sums;
        let tasks = shift.chunks_mut(size).zip(first.chunks_mut(size));
        let tasks = tasks.zip(second.chunks_mut(size)).zip(target.chunks_mut(size));
        let mut tasks: Vec<SumsPart> = tasks
            .map(|(((shifts, firsts), seconds), targets)| SumsPart {
                shifts,
                firsts,
                seconds,
                targets,
            })
            .collect();
        for_chunks(&mut tasks, 1, WIDE_COST * self.rows.len(), |task, out| {
            let SumsPart { shifts, firsts, seconds, targets } = &mut out[0];
            for k in 0..shifts.len() {
                let Stored { rows, values } = self.column(task * size + k);
                let at = rows.binary_search_by_key(&pivot, |row| row.get());
                let shift = at.map_or(0.0, |at| values[at].into());
                let [mut first, mut second, mut target, mut weight, mut share] = [0.0; 5];
                let mut seen = 0;
                for (row, &x) in rows.iter().zip(values) {
                    let (d, w, t) =
                        (x.into() - shift, set.weights[row.get()], set.target[row.get()]);
                    (first, second, target) = (first + w * d, second + w * d * d, target + t * d);
                    (weight, share, seen) = (weight + w, share + t, seen + usize::from(w > 0.0));
                }
                // The rows that are not stored have `d = -shift`.
                if seen < weighted_rows {
                    let rest = (1.0 - weight).max(0.0);
                    (first, second) = (first - rest * shift, second + rest * shift * shift);
                    target -= (total - share) * shift;
                }
                (shifts[k], firsts[k], seconds[k], targets[k]) = (shift, first, second, target);
            }
        });
        sums
    }
}

impl<T: Element, I: Index> Design for Sparse<'_, T, I> {
    fn kind(&self) -> Kind {
        Kind::Sparse
    }

    fn shape(&self) -> (usize, usize) {
        (self.n, self.starts.len() - 1)
    }

    fn survey(&self, rows: &[RowWeights], _sketch: bool) -> (Vec<Sums>, Option<Sketch>) {
        (rows.iter().map(|&set| self.sums(set)).collect(), None)
    }

    fn multiply(&self, center: &[f64], coef: &[f64], out: &mut [f64]) {
        let (tasks, stored) = (coef.len().div_ceil(self.task_columns()), self.rows.len());
        let sum = |first: usize, stride: usize, out: &mut [f64]| {
            out.fill(0.0);
            let add = |task: usize| {
                checkpoint();
                self.add_task(task, center, coef, out)
            };
            let shift: f64 = (first..tasks).step_by(stride).map(add).sum();
            out.iter_mut().for_each(|out| *out -= shift);
        };
        if stored < LEAST_HALVED.max(ROW_SUM_COST * self.n) {
            return sum(0, 1, out);
        }
        // Always two halves, so that the sums are the same on any number of threads.
        let mut second = Aligned::zeros(self.n);
        let mut halves = [&mut *out, &mut *second];
        for_chunks(&mut halves, 1, DOT_COST * stored, |first, half| sum(first, 2, half[0]));
        axpy(1.0, &second, out);
    }

    fn correlate(&self, center: &[f64], v: &[f64], out: &mut [f64]) {
        let (total, size) = (linalg::total(v), self.task_columns());
        for_chunks(out, size, DOT_COST * self.rows.len() + out.len(), |first, out| {
            for k in self.order(first / size).iter().map(|&k| k as usize) {
                out[k] = self.centered_dot(first + k, center[first + k], v, total);
            }
        });
    }

    fn apply_kernel(&self, center: &[f64], shares: &[f64], vectors: &[f64], out: &mut [f64]) {
        match vectors.len() == self.n {
            true => self.kernel_in_lanes::<1>(center, shares, vectors, out),
            false => self.kernel_in_lanes::<4>(center, shares, vectors, out),
        }
    }

    fn screen(&self, query: Query, mut out: Screen) {
        if query.outputs() > 1 {
            return self.screen_outputs(query, out);
        }
        let size = self.task_columns();
        let mut tasks: Vec<Screen> = out.split(size).collect();
        for (vectors, levels) in query.vectors.chunks(8).zip(query.levels.chunks(8)) {
            let Packed { octets, totals } = Packed::new(vectors);
            let query = Query { levels, ..query };
            let per_level: [f64; 8] = from_fn(|k| levels.get(k).map_or(0.0, |level| 1.0 / level));
            // `max(x, mirror * x)` is x itself or its size.
            let mirror = if query.one_sided { 1.0 } else { -1.0 };
            let cost = WIDE_COST * (self.rows.len() + self.starts.len());
            for_chunks(&mut tasks, 1, cost, |task, out| {
                let Screen { worst, last } = &mut out[0];
                for (j, (worst, last)) in (task * size..).zip(worst.iter_mut().zip(last.iter_mut()))
                {
                    let (center, Stored { rows, values }) = (query.center[j], self.column(j));
                    if vectors.len() == 1 {
                        query.reduce(
                            [self.centered_dot(j, center, vectors[0], totals[0])].into_iter(),
                            worst,
                            last,
                        );
                    } else if center != 0.0 && self.is_full(j) {
                        let column = self.filled(Pick { center, ..Pick::raw(j) });
                        query.reduce(dense_dot_octet(&column, &octets).into_iter(), worst, last);
                    } else {
                        if self.n > CACHED_ROWS && j + PREFETCH_COLUMNS < self.starts.len() - 1 {
                            let ahead = self
                                .column(j + PREFETCH_COLUMNS)
                                .rows
                                .iter()
                                .take(PREFETCH_ENTRIES);
                            ahead.for_each(|row| prefetch::<1, _>(&octets[row.get()..]));
                        }
                        let products = sparse_dot_octet(rows, values, &octets);
                        let shares: [f64; 8] =
                            from_fn(|k| (products[k] - center * totals[k]) * per_level[k]);
                        let larger = |a: f64, b: f64| if a > b { a } else { b };
                        *worst = shares.iter().fold(*worst, |worst, &share| {
                            larger(worst, larger(share, mirror * share))
                        });
                        *last = shares[levels.len() - 1];
                    }
                }
            });
        }
    }

    fn gather(&self, picks: &[Pick]) -> Vec<Column> {
        let gather = |pick: &Pick| {
            checkpoint();
            if self.is_full(pick.index) {
                return Column::Dense(self.filled(*pick));
            }
            let Stored { rows, values } = self.column(pick.index);
            Column::Sparse {
                rows: memory::collect(rows.iter().map(|row| row.get() as u32)),
                values: memory::collect(values.iter().map(|&x| x.into() * pick.scale)),
                shift: pick.center * pick.scale,
            }
        };
        memory::collect(picks.iter().map(gather))
    }

    fn column_bytes(&self, index: usize) -> usize {
        let entry_bytes = size_of::<u32>() + size_of::<f64>();
        if self.is_full(index) {
            size_of::<f64>() * self.n
        } else {
            entry_bytes * self.column(index).rows.len()
        }
    }

    fn find_flaw(&self) -> Option<FlawedEntry> {
        let first_in = |j: usize| {
            let Stored { rows, values } = self.column(j);
            rows.iter().zip(values).find_map(|(row, &x)| {
                Some(FlawedEntry { flaw: flaw_of(x.into())?, row: row.get(), column: j })
            })
        };
        (0..self.shape().1).filter_map(first_in).min_by_key(|entry| (entry.row, entry.column))
    }
}
