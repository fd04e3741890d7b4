//! Sums over risk sets, and over each row's times at risk, in linear time and with no subtraction.
//!
//! Each event time has two *leaves*: one for the rows that survive it, and one for those that die
//! then. A *cell* stands for a set of leaves, as the union of two smaller cells, and each row belongs
//! to one cell. Pushing the rows' values down to the leaves gives the risk sets' sums, and pulling the
//! leaves' values up gives the rows'. Running sums would have to subtract the rows that enter late,
//! which loses every digit where those have by far the greatest risks.
//!
//! For T times, the cells are laid out as: 2T leaves; 2T *exits*, for the rows that are at risk from
//! the start of their stratum until that time; one empty cell; and the pairs for late entrants.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::runtime::memory;

/// Ranges of times are cut at multiples of this. The whole blocks between need `log T` cells each,
/// which is about one cell for each time.
const BLOCK: usize = 16;

/// The event times at which a row is at risk, by their numbers.
#[derive(Clone, Copy, bytemuck::Zeroable)]
pub struct Span {
    pub first: u32,
    pub end: u32,
    /// Whether the row dies, at the last of those times.
    pub dies: bool,
}

pub struct Cells {
    /// Where each stratum's times start, and where the last ends.
    pub stratum_starts: Vec<usize>,
    of_rows: Vec<u32>,
    /// The two parts of each cell that is a union. A union comes after both of its parts.
    pairs: Vec<[u32; 2]>,
    has_late_entry: bool,
}

struct Builder {
    first_pair: usize,
    pairs: Vec<[u32; 2]>,
    ranges: FxHashMap<[u32; 2], u32>,
}

impl Builder {
    fn pair(&mut self, parts: [u32; 2]) -> u32 {
        memory::reserve(&mut self.pairs, 1);
        self.pairs.push(parts);
        (self.first_pair + self.pairs.len() - 1) as u32
    }

    /// The cell of the survivors' leaves in a range that is not empty.
    fn range(&mut self, Range { start, end }: Range<usize>) -> u32 {
        if end - start == 1 {
            return 2 * start as u32;
        }
        let key = [start as u32, end as u32];
        if let Some(&cell) = self.ranges.get(&key) {
            return cell;
        }
        let is_inside = |cut: &usize| start < *cut && *cut < end;
        let edges = [start.next_multiple_of(BLOCK), end - end % BLOCK];
        // The multiple of the highest power of 2 in the range is a cut that many ranges share.
        let level = (start ^ (end - 1)).ilog2();
        let cut = edges.into_iter().find(is_inside).unwrap_or((end - 1) >> level << level);
        let parts = [self.range(start..cut), self.range(cut..end)];
        let cell = self.pair(parts);
        if self.ranges.len() == self.ranges.capacity() {
            memory::require(4 * self.ranges.len() * size_of::<([u32; 2], u32)>());
        }
        self.ranges.insert(key, cell);
        cell
    }
}

impl Cells {
    /// `stratum(row)` is an index into `stratum_starts`.
    pub fn new(
        spans: &[Span],
        stratum_starts: Vec<usize>,
        stratum: impl Fn(usize) -> usize,
    ) -> Self {
        let times = stratum_starts[stratum_starts.len() - 1];
        let mut builder =
            Builder { first_pair: 4 * times + 1, pairs: Vec::new(), ranges: FxHashMap::default() };
        let mut has_late_entry = false;
        let cell = |(row, span): (usize, &Span)| {
            crate::runtime::checkpoint_at(row);
            let (first, end) = (span.first as usize, span.end as usize);
            if first >= end {
                return 4 * times as u32;
            }
            let last_leaf = 2 * (span.end - 1) + u32::from(span.dies);
            if first == stratum_starts[stratum(row)] {
                return 2 * times as u32 + last_leaf;
            }
            has_late_entry = true;
            match span.dies {
                false => builder.range(first..end),
                true if first + 1 == end => last_leaf,
                true => {
                    let survived = builder.range(first..end - 1);
                    builder.pair([survived, last_leaf])
                }
            }
        };
        let of_rows = memory::collect(spans.iter().enumerate().map(cell));
        Self { stratum_starts, of_rows, pairs: builder.pairs, has_late_entry }
    }

    pub fn has_late_entry(&self) -> bool {
        self.has_late_entry
    }

    fn times(&self) -> usize {
        self.stratum_starts[self.stratum_starts.len() - 1]
    }

    /// The times of each stratum.
    pub fn strata(&self) -> impl Iterator<Item = Range<usize>> {
        self.stratum_starts.windows(2).map(|ends| ends[0]..ends[1])
    }

    /// Each time's survivors' and deaths' leaves.
    pub fn leaves<'c, T>(&self, cells: &'c mut [T]) -> &'c mut [[T; 2]] {
        cells[..2 * self.times()].as_chunks_mut().0
    }

    /// Each time's exits: of the rows that are censored after it, and of those that die at it.
    pub fn exits<'c, T>(&self, cells: &'c [T]) -> &'c [[T; 2]] {
        cells[2 * self.times()..4 * self.times()].as_chunks().0
    }

    /// Joins the value of each row into its own cell, which starts as `empty`.
    #[inline(always)]
    pub fn collect<T: Copy>(
        &self,
        values: impl Iterator<Item = T>,
        empty: T,
        join: impl Fn(T, T) -> T,
    ) -> Vec<T> {
        let mut cells =
            memory::collect(std::iter::repeat_n(empty, 4 * self.times() + 1 + self.pairs.len()));
        for (&cell, value) in self.of_rows.iter().zip(values) {
            let cell = &mut cells[cell as usize];
            *cell = join(*cell, value);
        }
        cells
    }

    /// Cells whose leaves have the joined values of their rows.
    #[inline(always)]
    pub fn push_down<T: Copy>(
        &self,
        values: impl Iterator<Item = T>,
        empty: T,
        join: impl Fn(T, T) -> T,
    ) -> Vec<T> {
        let (mut cells, times) = (self.collect(values, empty, &join), self.times());
        for (at, parts) in self.pairs.iter().enumerate().rev() {
            let value = cells[4 * times + 1 + at];
            parts.iter().for_each(|&part| cells[part as usize] = join(cells[part as usize], value));
        }
        let (leaves, exits) = cells.as_chunks_mut::<2>().0.split_at_mut(times);
        for stratum in self.strata() {
            let mut later = empty;
            for (leaf, exit) in leaves[stratum.clone()].iter_mut().zip(&exits[stratum]).rev() {
                *leaf = [join(join(leaf[0], exit[0]), later), join(leaf[1], exit[1])];
                later = join(later, join(exit[0], exit[1]));
            }
        }
        cells
    }

    /// The joined values of each row's leaves. The other cells are overwritten.
    #[inline(always)]
    pub fn pull_up<'c, T: Copy>(
        &'c self,
        cells: &'c mut [T],
        empty: T,
        join: impl Fn(T, T) -> T,
    ) -> impl ExactSizeIterator<Item = T> {
        let times = self.times();
        let (leaves, exits) = cells.as_chunks_mut::<2>().0.split_at_mut(times);
        for stratum in self.strata() {
            let mut earlier = empty;
            for (leaf, exit) in leaves[stratum.clone()].iter().zip(&mut exits[stratum]) {
                *exit = [join(earlier, leaf[0]), join(earlier, leaf[1])];
                earlier = exit[0];
            }
        }
        cells[4 * times] = empty;
        for (at, parts) in (4 * times + 1..).zip(&self.pairs) {
            cells[at] = join(cells[parts[0] as usize], cells[parts[1] as usize]);
        }
        let cells = &*cells;
        self.of_rows.iter().map(|&cell| cells[cell as usize])
    }
}
