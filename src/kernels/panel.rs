//! Reading a dense matrix of any type and order as panels: a few columns by up to 256 rows, with
//! one vector a row. Column statistics and products then need no horizontal sums.

use std::ops::Range;

use super::simd::{Element, MAX_LANES, Simd};

/// Columns in a group, the unit in which results are stored.
pub const GROUP: usize = 16;
/// The most rows in a window.
pub const TILE_ROWS: usize = 256;

/// One value for each column of a group.
pub type Lanes = [f64; GROUP];

/// A contiguous matrix.
#[derive(Clone, Copy)]
pub struct Source<'a, T> {
    data: &'a [T],
    n: usize,
    p: usize,
    row_major: bool,
}

impl<'a, T: Element> Source<'a, T> {
    pub fn new(data: &'a [T], n: usize, p: usize, row_major: bool) -> Self {
        assert_eq!(Some(data.len()), n.checked_mul(p));
        Self { data, n, p, row_major }
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.n, self.p)
    }

    pub fn is_row_major(&self) -> bool {
        self.row_major
    }

    /// A row of a row-major matrix, or a column of a column-major one.
    #[inline]
    pub fn line(&self, index: usize) -> &'a [T] {
        let len = if self.row_major { self.p } else { self.n };
        &self.data[index * len..][..len]
    }

    #[inline]
    pub fn get(&self, row: usize, column: usize) -> f64 {
        let at = if self.row_major { row * self.p + column } else { column * self.n + row };
        self.data[at].into()
    }
}

/// A rectangle of a matrix. Its columns start on a group, and it has at most [`TILE_ROWS`] rows.
#[derive(Clone, Default)]
pub struct Window {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

/// Prefetches a window in memory order, a few cache lines for each step of work on another.
#[derive(Clone, Copy)]
pub struct Ahead {
    at: *const u8,
    /// The end of the current row or column of the window.
    end: *const u8,
    width: usize,
    stride: usize,
    lines_left: usize,
}

impl Ahead {
    #[inline(always)]
    pub fn new<T: Element>(source: &Source<T>, window: &Window) -> Self {
        let (lines, within, stride) = match source.row_major {
            true => (&window.rows, &window.columns, source.p),
            false => (&window.columns, &window.rows, source.n),
        };
        let at: *const u8 =
            source.data.as_ptr().wrapping_add(lines.start * stride + within.start).cast();
        let (width, stride) = (within.len() * size_of::<T>(), stride * size_of::<T>());
        let (width, lines) =
            if width == stride { (width * lines.len(), 1) } else { (width, lines.len()) };
        Self { at, end: at.wrapping_add(width), width, stride, lines_left: lines.saturating_sub(1) }
    }

    #[inline(always)]
    pub(super) fn step<S: Simd>(&mut self, simd: S, count: usize) {
        if self.at < self.end {
            for k in 0..count {
                simd.prefetch(self.at.wrapping_add(64 * k));
            }
            self.at = self.at.wrapping_add(64 * count);
        } else if self.lines_left > 0 {
            simd.prefetch(self.end.wrapping_sub(1));
            self.end = self.end.wrapping_add(self.stride);
            (self.at, self.lines_left) = (self.end.wrapping_sub(self.width), self.lines_left - 1);
        }
    }
}

/// How many cache lines of `T` hold as many values as four vectors, rounded up.
pub(super) const fn lines_in_quad<S: Simd, T>() -> usize {
    (4 * S::LANES * size_of::<T>()).div_ceil(64)
}

/// Loads `rows` of the `S::LANES` columns from `column` into `panel`. The last row repeats to fill
/// a multiple of four, and columns past the matrix's edge hold other values of it.
#[inline(always)]
pub(super) fn load_panel<S: Simd, T: Element>(
    simd: S,
    source: &Source<T>,
    rows: &Range<usize>,
    column: usize,
    panel: &mut [S::V; TILE_ROWS],
) {
    let (count, data) = (rows.len(), source.data.as_ptr());
    assert!(0 < count && count <= TILE_ROWS && rows.end <= source.n);

    // Past the last column, a row's load runs into the next row.
    if source.row_major && (rows.end - 1) * source.p + column + S::LANES <= source.data.len() {
        for (i, row) in rows.clone().enumerate() {
            // SAFETY: the last row's load ends inside the matrix.
            panel[i] = unsafe { simd.load(data.add(row * source.p + column)) };
        }
    } else if !source.row_major && count >= S::LANES {
        let starts: [*const T; MAX_LANES] = std::array::from_fn(|k| {
            data.wrapping_add((column + k).min(source.p - 1) * source.n + rows.start)
        });
        for block in 0..count.div_ceil(S::LANES) {
            // The last block steps back to end on the last row.
            let i = (block * S::LANES).min(count - S::LANES);
            let mut square = [simd.splat(0.0); MAX_LANES];
            for k in 0..S::LANES {
                // SAFETY: the column is inside the matrix, and so are `S::LANES` rows from `i`.
                square[k] = unsafe { simd.load(starts[k].add(i)) };
            }
            simd.transpose(&mut square);
            panel[i..i + S::LANES].copy_from_slice(&square[..S::LANES]);
        }
    } else {
        for (i, row) in rows.clone().enumerate() {
            if source.row_major && row * source.p + column + S::LANES <= source.data.len() {
                panel[i] = simd.read(&source.data[row * source.p + column..]);
                continue;
            }
            let values: [f64; MAX_LANES] =
                std::array::from_fn(|k| source.get(row, (column + k).min(source.p - 1)));
            panel[i] = simd.read(&values);
        }
    }
    for i in count..count.next_multiple_of(4) {
        panel[i] = panel[count - 1];
    }
}

kernel! {
    /// Adds the products of the window's centred columns with each vector to `out`, which holds
    /// `vectors.len()` results for each group in turn. `center` has one entry for each group.
    pub fn correlate_window[T: Element][T](
        simd: S,
        source: &Source<T>,
        window: &Window,
        next: &Window,
        center: &[Lanes],
        vectors: &[&[f64]],
        out: &mut [Lanes],
    ) {
        let mut ahead = Ahead::new(source, next);
        let mut panel = [simd.splat(0.0); TILE_ROWS];
        let count = window.rows.len();
        for offset in (0..window.columns.len()).step_by(S::LANES) {
            let (group, lane) = (offset / GROUP, offset % GROUP);
            load_panel(simd, source, &window.rows, window.columns.start + offset, &mut panel);
            let center = simd.read(&center[group][lane..]);
            let out = &mut out[group * vectors.len()..][..vectors.len()];
            for (vectors, out) in vectors.chunks(8).zip(out.chunks_mut(8)) {
                let v: [&[f64]; 8] =
                    std::array::from_fn(|k| &vectors[k.min(vectors.len() - 1)][window.rows.start..][..count]);
                let mut sums = [simd.splat(0.0); 8];
                for (i, &x) in panel[..count].iter().enumerate() {
                    let x = simd.sub(x, center);
                    for k in 0..8 {
                        sums[k] = simd.mul_add(x, simd.splat(v[k][i]), sums[k]);
                    }
                    if i % 4 == 0 {
                        ahead.step(simd, lines_in_quad::<S, T>());
                    }
                }
                for (out, sum) in out.iter_mut().zip(sums) {
                    let total = simd.add(simd.read(&out[lane..]), sum);
                    simd.write(&mut out[lane..], total);
                }
            }
        }
    }
}
