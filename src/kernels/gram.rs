//! The Gram matrix of a tile of rows, by outer products.
//!
//! The tile is packed once, as panels of 8 columns with a cache line a row. Both factors of the
//! product are read from those panels, which is half the packing of a general product.

use super::panel::{Ahead, RowSink, Source, Window, read_rows};
use super::simd::{Element, Simd};
use super::sparse::Octet;

/// The most rows in a tile: three panels of them fit the first cache.
pub const GRAM_ROWS: usize = 128;

/// Vectors of columns in a block. Times its width, that is three quarters of the registers.
const BLOCK_VECTORS: usize = 3;
/// How far ahead a panel is loaded into the first cache: about the latency of the second.
const PREFETCH_ROWS: usize = 8;
/// Rows of work for each cache line of the next tile that is loaded, which spreads those loads out.
const ROWS_PER_PREFETCH: usize = 4;

/// `GRAM_ROWS` rows of 8 columns.
pub type Panel = [Octet; GRAM_ROWS];

kernel! {
    /// Stores `(x - shift) * scale` for each row of `window` in its place. Past the last column,
    /// up to the end of a vector, the values are unspecified.
    pub fn pack_rows[T: Element][T](
        simd: S,
        source: &Source<T>,
        window: &Window,
        places: &[Place],
        shifts: &[Octet],
        panels: &mut [Panel],
    ) {
        for column in window.columns.clone().step_by(S::LANES) {
            let mut packer = Packer { places, shifts, panels, column };
            read_rows(simd, source, window, column, &mut packer);
        }
    }
}

struct Packer<'a> {
    places: &'a [Place],
    shifts: &'a [Octet],
    panels: &'a mut [Panel],
    column: usize,
}

impl<S: Simd> RowSink<S> for Packer<'_> {
    #[inline(always)]
    fn take<const N: usize>(&mut self, simd: S, first: usize, rows: &[S::V; N]) {
        let (panel, lane) = (self.column / 8, self.column % 8 / S::LANES * S::LANES);
        let places = &self.places[first..first + N];
        for k in 0..N {
            let place = &places[k];
            let shift = simd.read(&self.shifts[place.shifts + panel].0[lane..]);
            let out = &mut self.panels[place.panels + panel][place.row % GRAM_ROWS];
            simd.write(
                &mut out.0[lane..],
                simd.mul(simd.sub(rows[k], shift), simd.splat(place.scale)),
            );
        }
    }
}

/// Where a row goes: the first of its shifts, its tile's first panel, and its row in that tile.
#[derive(Clone, Copy)]
pub struct Place {
    pub shifts: usize,
    pub panels: usize,
    pub row: usize,
    pub scale: f64,
}

/// Adds the products of `A` vectors of columns, from `top`, with `B` columns, from `left`.
#[inline(always)]
fn block<S: Simd, const A: usize, const B: usize>(
    simd: S,
    panels: &[Panel],
    top: usize,
    left: usize,
    rows: usize,
    out: &mut [f64],
    ahead: &mut Ahead,
) {
    let stride = 8 * panels.len();
    let tall: [&Panel; A] = std::array::from_fn(|a| &panels[(top + a * S::LANES) / 8]);
    let lanes: [usize; A] = std::array::from_fn(|a| (top + a * S::LANES) % 8 / S::LANES * S::LANES);
    let (wide, first) = (&panels[left / 8], left % 8 / B * B);
    // With many columns or groups, neither the sums nor the next panel are in the cache.
    for b in 0..B {
        let sums = out.as_ptr().wrapping_add((left + b) * stride + top);
        (0..(A * S::LANES).div_ceil(8))
            .for_each(|k| simd.prefetch(sums.wrapping_add(8 * k).cast()));
    }
    let mut sums = [[simd.splat(0.0); A]; B];
    for i in 0..rows.min(GRAM_ROWS) {
        // With narrower vectors the loop is bound by its loads, and one more would slow it.
        if S::LANES == 8 {
            simd.prefetch_near(wide.as_ptr().wrapping_add(i + PREFETCH_ROWS).cast());
        }
        let mut x = [simd.splat(0.0); A];
        for a in 0..A {
            x[a] = simd.read(&tall[a][i].0[lanes[a]..]);
        }
        for b in 0..B {
            let y = simd.splat(wide[i].0[first + b]);
            for a in 0..A {
                sums[b][a] = simd.mul_add(x[a], y, sums[b][a]);
            }
        }
        if i % ROWS_PER_PREFETCH == 0 {
            ahead.step(simd, 1);
        }
    }
    for b in 0..B {
        let out = &mut out[(left + b) * stride + top..][..A * S::LANES];
        for a in 0..A {
            let total = simd.add(simd.read(&out[a * S::LANES..]), sums[b][a]);
            simd.write(&mut out[a * S::LANES..], total);
        }
    }
}

#[inline(always)]
fn lower_blocks<S: Simd, const B: usize>(
    simd: S,
    panels: &[Panel],
    rows: usize,
    tops: std::ops::Range<usize>,
    out: &mut [f64],
    ahead: &mut Ahead,
) {
    let columns = out.len() / (8 * panels.len());
    for top in tops.clone().step_by(BLOCK_VECTORS * S::LANES) {
        let bottom = tops.end.min(top + BLOCK_VECTORS * S::LANES);
        for left in (0..bottom.min(columns)).step_by(B) {
            // Vectors that are wholly above the diagonal are left out.
            let top = top.max(left / S::LANES * S::LANES);
            match (bottom - top) / S::LANES {
                3 => block::<S, 3, B>(simd, panels, top, left, rows, out, ahead),
                2 => block::<S, 2, B>(simd, panels, top, left, rows, out, ahead),
                _ => block::<S, 1, B>(simd, panels, top, left, rows, out, ahead),
            }
        }
    }
}

kernel! {
    /// Adds `Z'Z`, for the first `rows` rows `Z` of a tile, to the rows `tops` of the column-major
    /// `out`: on and below the diagonal, and to some entries above. `out` may have only the first
    /// columns. They end on a panel, and `tops` starts and ends on one.
    pub fn add_gram[][](
        simd: S, panels: &[Panel], rows: usize, tops: std::ops::Range<usize>, out: &mut [f64], ahead: &mut Ahead,
    ) {
        let mut cursor = *ahead;
        if S::LANES == 8 {
            lower_blocks::<S, 8>(simd, panels, rows, tops, out, &mut cursor);
        } else {
            lower_blocks::<S, 4>(simd, panels, rows, tops, out, &mut cursor);
        }
        *ahead = cursor;
    }
}
