//! Reading a dense matrix of any type and order as panels: a few columns by up to 256 rows, with
//! one vector a row. Column statistics and products then need no horizontal sums.

use std::mem::MaybeUninit;
use std::ops::Range;

use super::simd::{Element, MAX_LANES, Simd};
use crate::runtime::memory::CACHE_LINE;

/// Columns in a group, the unit in which results are stored: one AVX-512 vector of 32-bit words.
pub const GROUP: usize = 16;
/// The most rows in a window. More would overflow the 32-bit sums of a scan.
pub const TILE_ROWS: usize = 256;
/// How far down a column is loaded ahead: four cache lines hide the second cache's latency.
const PREFETCH_BYTES: usize = 4 * CACHE_LINE;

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
    /// Prefetches nothing.
    pub const IDLE: Self =
        Self { at: std::ptr::null(), end: std::ptr::null(), width: 0, stride: 0, lines_left: 0 };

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
                simd.prefetch(self.at.wrapping_add(CACHE_LINE * k));
            }
            self.at = self.at.wrapping_add(CACHE_LINE * count);
            if self.at >= self.end && self.lines_left > 0 {
                simd.prefetch(self.end.wrapping_sub(1));
                self.end = self.end.wrapping_add(self.stride);
                (self.at, self.lines_left) =
                    (self.end.wrapping_sub(self.width), self.lines_left - 1);
            }
        }
    }
}

/// How many cache lines of `T` hold as many values as four vectors, rounded up.
pub(super) const fn lines_in_quad<S: Simd, T>() -> usize {
    (4 * S::LANES * size_of::<T>()).div_ceil(CACHE_LINE)
}

/// Takes a few columns, one vector a row.
pub(super) trait RowSink<S: Simd> {
    /// The `N` rows from `first`, which counts from the top of the window.
    fn take<const N: usize>(&mut self, simd: S, first: usize, rows: &[S::V; N]);
}

/// Room for `S::LANES` columns of a window.
pub(super) struct Transposed<S: Simd> {
    vectors: [MaybeUninit<S::V>; TILE_ROWS],
    len: usize,
}

impl<S: Simd> Transposed<S> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { vectors: [const { MaybeUninit::uninit() }; TILE_ROWS], len: 0 }
    }

    #[inline(always)]
    pub fn get(&self) -> &[S::V] {
        // SAFETY: `take` wrote the first `len`.
        unsafe { std::slice::from_raw_parts(self.vectors.as_ptr().cast(), self.len) }
    }
}

impl<S: Simd> RowSink<S> for Transposed<S> {
    /// Forgets any rows after these.
    #[inline(always)]
    fn take<const N: usize>(&mut self, _: S, first: usize, rows: &[S::V; N]) {
        assert!(first <= self.len);
        let places = &mut self.vectors[first..first + N];
        for k in 0..N {
            places[k].write(rows[k]);
        }
        self.len = first + N;
    }
}

/// Hands over, in order, the window's rows of the `S::LANES` columns from `column`. Columns past the
/// matrix's edge hold other values of it.
#[inline(always)]
pub(super) fn read_rows<S: Simd, T: Element>(
    simd: S,
    source: &Source<T>,
    window: &Window,
    column: usize,
    sink: &mut impl RowSink<S>,
) {
    let rows = &window.rows;
    let (count, data, zero) = (rows.len(), source.data.as_ptr(), simd.splat(0.0));
    assert!(0 < count && count <= TILE_ROWS && rows.end <= source.n);
    let mut block = [zero; 8];
    let mut done = 0;
    // Past the last column, a row's load runs into the next row.
    if source.row_major && (rows.end - 1) * source.p + column + S::LANES <= source.data.len() {
        let mut at = data.wrapping_add(rows.start * source.p + column);
        while done + 8 <= count {
            for k in 0..8 {
                // SAFETY: the last row's load ends inside the matrix.
                (block[k], at) = (unsafe { simd.load(at) }, at.wrapping_add(source.p));
            }
            sink.take(simd, done, &block);
            done += 8;
        }
    } else if !source.row_major && count >= 8 {
        let starts: [*const T; MAX_LANES] = std::array::from_fn(|k| {
            data.wrapping_add((column + k).min(source.p - 1) * source.n + rows.start)
        });
        // Each column is loaded a little ahead, and from its end on into the one that is read next.
        let (to_column, to_row) = match column + S::LANES < window.columns.end {
            true => (column + S::LANES, rows.start),
            false if rows.end < source.n => (window.columns.start, rows.end),
            false => (window.columns.end, 0),
        };
        let jump = (to_column * source.n + to_row).wrapping_sub(column * source.n + rows.end);
        while done + 8 <= count {
            let ahead = done + PREFETCH_BYTES / size_of::<T>();
            let ahead = if ahead < count { ahead } else { ahead.wrapping_add(jump) };
            for k in 0..S::LANES {
                simd.prefetch_near(starts[k].wrapping_add(ahead).cast());
            }
            // SAFETY: the columns are inside the matrix, and so are 8 rows from `done`.
            sink.take(simd, done, &unsafe { transposed(simd, &starts, done) });
            done += 8;
        }
        if done < count {
            // SAFETY: as above, for the last 8 rows.
            let last = unsafe { transposed(simd, &starts, count - 8) };
            for i in done..count {
                sink.take(simd, i, &[last[i + 8 - count]]);
            }
        }
        return;
    }
    for (i, row) in rows.clone().enumerate().skip(done) {
        let at = row * source.p + column;
        let x = if source.row_major && at + S::LANES <= source.data.len() {
            simd.read(&source.data[at..])
        } else {
            let values: [f64; MAX_LANES] =
                std::array::from_fn(|k| source.get(row, (column + k).min(source.p - 1)));
            simd.read(&values)
        };
        sink.take(simd, i, &[x]);
    }
}

/// The 8 rows from `top` of the first `S::LANES` columns, which must all have those rows.
#[inline(always)]
unsafe fn transposed<S: Simd, T: Element>(
    simd: S,
    columns: &[*const T; MAX_LANES],
    top: usize,
) -> [S::V; 8] {
    let mut rows = [simd.splat(0.0); 8];
    for part in (0..8).step_by(S::LANES) {
        let mut square = [simd.splat(0.0); MAX_LANES];
        for k in 0..S::LANES {
            // SAFETY: the caller vouches for these rows.
            square[k] = unsafe { simd.load(columns[k].add(top + part)) };
        }
        simd.transpose(&mut square);
        rows[part..part + S::LANES].copy_from_slice(&square[..S::LANES]);
    }
    rows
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
        let mut panel = Transposed::new();
        let count = window.rows.len();
        for offset in (0..window.columns.len()).step_by(S::LANES) {
            let (group, lane) = (offset / GROUP, offset % GROUP);
            read_rows(simd, source, window, window.columns.start + offset, &mut panel);
            let center = simd.read(&center[group][lane..]);
            let out = &mut out[group * vectors.len()..][..vectors.len()];
            for (vectors, out) in vectors.chunks(8).zip(out.chunks_mut(8)) {
                let v: [&[f64]; 8] =
                    std::array::from_fn(|k| &vectors[k.min(vectors.len() - 1)][window.rows.start..][..count]);
                let mut sums = [simd.splat(0.0); 8];
                for (i, &x) in panel.get()[..count].iter().enumerate() {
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
