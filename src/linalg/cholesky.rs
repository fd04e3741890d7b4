//! A Cholesky factor that gains and loses rows.
//!
//! A deleted row leaves a hole: a row and a column of the identity. So a deletion moves nothing, and
//! the holes are closed up now and then.

use std::ops::Range;

use crate::kernels::{self, Folding, Lower, Octet, Strip};
use crate::runtime::{checkpoint, checkpoint_at, for_chunks, memory};

/// A row whose pivot is under this share of its size depends on the rows before it.
const DEPENDENT: f64 = 1e-11;
/// A factor of more strips than this leaves the second cache, and threads share its solves.
const CACHED: usize = 56;
/// The strips that they share at a time.
const SHARED: usize = 14;

/// `L` with `L L' = A`.
#[derive(Default)]
pub struct Cholesky {
    /// Those past `reciprocals` are kept only for their memory.
    strips: Vec<Strip>,
    reciprocals: Vec<Octet>,
    /// Where each row of `A` is, in increasing order. Every other place is a hole.
    places: Vec<usize>,
}

impl Cholesky {
    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    pub fn clear(&mut self) {
        self.places.clear();
        self.reciprocals.clear();
    }

    /// The place after the last row.
    fn end(&self) -> usize {
        self.places.last().map_or(0, |last| last + 1)
    }

    fn lower(&self) -> Lower<'_> {
        Lower { strips: &self.strips[..self.reciprocals.len()], reciprocals: &self.reciprocals }
    }

    /// Adds a strip of holes.
    fn grow(&mut self) {
        let index = self.reciprocals.len();
        match self.strips.get_mut(index) {
            Some(strip) => strip.fill(Octet::ZERO),
            None => self.strips.push(Octet::zeros(8 * index + 8)),
        }
        (0..8).for_each(|row| self.strips[index][8 * index + row].0[row] = 1.0);
        self.reciprocals.push(Octet([1.0; 8]));
    }

    /// Borders `A` with `count` new rows, skipping each that would leave it not positive definite.
    /// Returns the indices of those taken, in order.
    ///
    /// `old(c, i)` is new row `c`'s entry in existing column `i`, `new(c, d)` its entry in the
    /// column of new row `d`, and `size(c)` the scale of its diagonal.
    pub fn append(
        &mut self,
        count: usize,
        old: impl Fn(usize, usize) -> f64 + Sync,
        new: impl Fn(usize, usize) -> f64 + Sync,
        size: impl Fn(usize) -> f64,
    ) -> Vec<usize> {
        let (first, mut start, mut taken) = (self.len(), 0, Vec::with_capacity(count));
        // Sets the entries of eight new rows from `top`, in the columns `rows`.
        let fill =
            |set: &mut Strip, top: usize, rows: Range<usize>, places: &[usize], taken: &[usize]| {
                let middle = first.clamp(rows.start, rows.end);
                for (lane, c) in (top..count.min(top + 8)).enumerate() {
                    (rows.start..middle).for_each(|i| set[places[i]].0[lane] = old(c, i));
                    (middle..rows.end)
                        .for_each(|i| set[places[i]].0[lane] = new(c, taken[i - first]));
                }
            };
        while start < count {
            checkpoint();
            // Threads take a group of rows through the full strips. The rest is done in order.
            let (full, group) =
                (self.end() / 8, (self.len() / 16).clamp(16, 96).next_multiple_of(16));
            let (group, known) =
                (group.min(count - start), self.places.partition_point(|&at| at < 8 * full));
            let mut sets: Vec<Strip> = vec![Vec::new(); group.div_ceil(8)];
            let (each, width) =
                (sets.len().div_ceil(2).min(3), (self.end() + group).next_multiple_of(8));
            for_chunks(&mut sets, each, 8 * known * known * group.div_ceil(8) / 10, |at, sets| {
                for (top, set) in (start + 8 * at..).step_by(8).zip(&mut *sets) {
                    *set = Octet::zeros(width);
                    fill(set, top, 0..known, &self.places, &taken);
                }
                kernels::forward_many(&self.lower(), 0..full, group, sets);
            });
            for (top, set) in (start..).step_by(8).zip(sets.chunks_mut(1)) {
                fill(&mut set[0], top, known..self.len(), &self.places, &taken);
                kernels::forward_many(&self.lower(), full..self.reciprocals.len(), group, set);
                let (rows, floor) = (8.min(count - top), |c| DEPENDENT * size(top + c));
                let solved = &set[0][..self.end()];
                self.push(
                    solved,
                    rows,
                    |c, d| new(top + c, top + d),
                    floor,
                    |c| taken.push(top + c),
                );
            }
            start += group;
        }
        taken
    }

    /// Adds those of `count <= 8` rows whose pivots are over their floors, given their entries of `L`
    /// in the present columns.
    fn push(
        &mut self,
        solved: &[Octet],
        count: usize,
        entry: impl Fn(usize, usize) -> f64,
        floor: impl Fn(usize) -> f64,
        mut take: impl FnMut(usize),
    ) {
        let products = kernels::own_products(solved);
        // The columns of `L` that the new rows bring.
        let (mut columns, mut kept) = ([[0.0; 8]; 8], 0);
        for c in 0..count {
            let mut column = [0.0; 8];
            (c..count).for_each(|d| column[d] = entry(c, d) - products[c][d]);
            for earlier in &columns[..kept] {
                (0..8).for_each(|d| column[d] -= earlier[d] * earlier[c]);
            }
            if !(column[c] > floor(c)) {
                continue;
            }
            let (reciprocal, place) = (1.0 / column[c].sqrt(), solved.len() + kept);
            columns[kept] = column.map(|entry| entry * reciprocal);
            kept += 1;
            if place / 8 == self.reciprocals.len() {
                self.grow();
            }
            let (before, corner) = self.strips[place / 8].split_at_mut(solved.len());
            before.iter_mut().zip(solved).for_each(|(out, from)| out.0[place % 8] = from.0[c % 8]);
            corner
                .iter_mut()
                .zip(&columns[..kept])
                .for_each(|(out, from)| out.0[place % 8] = from[c]);
            self.reciprocals[place / 8].0[place % 8] = reciprocal;
            self.places.push(place);
            take(c);
        }
    }

    /// Removes the rows and columns of `A` at `positions`, which increase.
    ///
    /// Without its deleted rows, `L` has too many columns. Each deleted column is rotated into the
    /// later ones, all in one pass.
    pub fn delete(&mut self, positions: &[usize]) {
        let holes: Vec<usize> = positions.iter().map(|&at| self.places[at]).collect();
        positions.iter().rev().for_each(|&at| _ = self.places.remove(at));
        self.reciprocals.truncate(self.end().div_ceil(8));
        let end = 8 * self.reciprocals.len();
        let folding =
            |&column: &usize| Folding { column, rotations: memory::with_capacity(end - column) };
        let mut foldings: Vec<Folding> =
            holes.iter().filter(|&&hole| hole < end).map(folding).collect();
        let mut spares = Vec::with_capacity(foldings.len());
        for (index, (strip, reciprocals)) in
            self.strips.iter_mut().zip(&mut self.reciprocals).enumerate()
        {
            checkpoint_at(32 * index + 31);
            let passed = holes.partition_point(|&hole| hole < 8 * index + 8);
            let own = &holes[holes.partition_point(|&hole| hole < 8 * index)..passed];
            for &hole in own {
                strip.iter_mut().for_each(|column| column.0[hole % 8] = 0.0);
            }
            spares.clear();
            for &hole in &holes[..passed] {
                let mut spare = std::mem::replace(&mut strip[hole], Octet::ZERO);
                spare.0[..hole.saturating_sub(8 * index)].fill(0.0);
                spares.push(spare);
            }
            for &hole in own {
                (strip[hole].0[hole % 8], reciprocals.0[hole % 8]) = (1.0, 1.0);
            }
            for (folding, &spare) in foldings.iter_mut().zip(&spares) {
                kernels::fold_strip(folding, spare, strip, reciprocals);
            }
        }
        if self.end() > self.len() + self.len() / 16 + 6 {
            self.close_holes();
        }
    }

    fn close_holes(&mut self) {
        let same = self.places.iter().enumerate().take_while(|&(row, &place)| row == place).count();
        let (len, mut moved) = (self.len(), Octet::zeros(self.len().next_multiple_of(8)));
        for index in same / 8..len.div_ceil(8) {
            checkpoint_at(32 * index + 31);
            let (moved, mut reciprocals) = (&mut moved[..8 * index + 8], Octet([1.0; 8]));
            moved.fill(Octet::ZERO);
            for (lane, row) in (8 * index..8 * index + 8).enumerate() {
                let Some(&place) = self.places.get(row) else {
                    moved[row].0[lane] = 1.0;
                    continue;
                };
                let strip = &self.strips[place / 8];
                for (out, &column) in moved.iter_mut().zip(&self.places[..=row]) {
                    out.0[lane] = strip[column].0[place % 8];
                }
                reciprocals.0[lane] = self.reciprocals[place / 8].0[place % 8];
            }
            self.strips[index].copy_from_slice(moved);
            self.reciprocals[index] = reciprocals;
        }
        self.reciprocals.truncate(len.div_ceil(8));
        self.places.iter_mut().enumerate().for_each(|(row, place)| *place = row);
    }

    /// Factors a semidefinite `A`, as [`Cholesky::append`] does, and solves `A x = b` on the rows that
    /// are taken. The rest of `x` is 0.
    pub fn solve_once(
        entry: impl Fn(usize, usize) -> f64 + Sync,
        size: impl Fn(usize) -> f64,
        b: &[f64],
    ) -> Vec<f64> {
        let (mut factor, mut x) = (Self::default(), vec![0.0; b.len()]);
        let taken = factor.append(b.len(), |_, _| 0.0, entry, size);
        let mut solved: Vec<f64> = taken.iter().map(|&a| b[a]).collect();
        factor.solve(&mut solved);
        taken.iter().zip(solved).for_each(|(&a, value)| x[a] = value);
        x
    }

    /// Solves `A x = b` in place.
    pub fn solve(&self, b: &mut [f64]) {
        assert_eq!(b.len(), self.len());
        let (lower, count) = (self.lower(), self.reciprocals.len());
        let mut padded = vec![0.0; 8 * count + 7];
        let x: &mut [Octet] = &mut bytemuck::pod_align_to_mut(&mut padded).1[..count];
        self.places.iter().zip(&*b).for_each(|(&at, &b)| x[at / 8].0[at % 8] = b);
        let first = b.iter().position(|&b| b != 0.0).map_or(count, |row| self.places[row] / 8);
        let width = if count > CACHED { SHARED } else { CACHED };
        for start in (first..count).step_by(width) {
            let (known, own) = x[first..count.min(start + width)].split_at_mut(start - first);
            if !known.is_empty() {
                for_chunks(own, SHARED / 2, 64 * known.len() * own.len(), |at, own| {
                    kernels::reduce_forward(&lower.strips[start + at..], first, known, own);
                });
            }
            kernels::forward_substitute(&lower, start, own);
        }
        for start in (0..count).step_by(width).rev() {
            let end = count.min(start + width);
            let (own, known) = x[start..].split_at_mut(end - start);
            if !known.is_empty() {
                for_chunks(own, SHARED / 2, 64 * known.len() * own.len(), |at, own| {
                    kernels::reduce_back(&lower.strips[end..], start + at, known, own);
                });
            }
            kernels::back_substitute(&lower, start, own);
        }
        self.places.iter().zip(b).for_each(|(&at, b)| *b = x[at / 8].0[at % 8]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A positive definite matrix, but that row 7 repeats row 3.
    fn entry(i: usize, j: usize) -> f64 {
        let [i, j] = [i, j].map(|i| if i == 7 { 3 } else { i });
        0.9f64.powi(i.abs_diff(j) as i32)
    }

    fn extend(factor: &mut Cholesky, rows: &mut Vec<usize>, new: Vec<usize>) {
        let taken = factor.append(
            new.len(),
            |c, i| entry(new[c], rows[i]),
            |c, d| entry(new[c], new[d]),
            |_| 1.0,
        );
        rows.extend(taken.iter().map(|&c| new[c]));
    }

    fn assert_solves(factor: &Cholesky, rows: &[usize]) {
        let truth: Vec<f64> = rows.iter().map(|&i| (i as f64).sin()).collect();
        let product = |&i: &usize| rows.iter().zip(&truth).map(|(&j, x)| entry(i, j) * x).sum();
        let mut x: Vec<f64> = rows.iter().map(product).collect();
        factor.solve(&mut x);
        assert!(x.iter().zip(&truth).all(|(x, t)| (x - t).abs() < 1e-10));
    }

    #[test]
    fn solves_after_appends_and_deletions() {
        let (mut factor, mut rows) = (Cholesky::default(), Vec::new());
        for new in [0..1, 1..10, 10..230, 230..233, 233..620] {
            extend(&mut factor, &mut rows, new.collect());
            assert_solves(&factor, &rows);
        }
        assert_eq!(rows.len(), 619, "only the repeated row is skipped");
        for positions in [
            vec![618],
            vec![0],
            vec![5, 6, 7, 100, 615, 616],
            (590..611).collect(),
            (1..400).step_by(3).collect(),
        ] {
            factor.delete(&positions);
            positions.iter().rev().for_each(|&at| _ = rows.remove(at));
            assert_solves(&factor, &rows);
        }
        for round in 0..60 {
            extend(
                &mut factor,
                &mut rows,
                (700 + 5 * round..701 + 5 * round + round % 5).collect(),
            );
            let positions = [round * 7 % 400, rows.len() - 1 - round % 3];
            factor.delete(&positions);
            positions.iter().rev().for_each(|&at| _ = rows.remove(at));
            assert_solves(&factor, &rows);
        }
    }
}
