//! A lower triangular matrix stored as strips of eight rows, with a cache line for each column of a
//! strip. Substitution and rotation then read memory in sequence, in whole vectors.

use std::ops::Range;

use super::simd::Simd;
use super::sparse::Octet;

/// Strip `s` has `8 * (s + 1)` columns. Entries above the diagonal are unspecified, but finite.
pub type Strip = Vec<Octet>;

#[derive(Clone, Copy)]
pub struct Lower<'a> {
    pub strips: &'a [Strip],
    /// One over the diagonal.
    pub reciprocals: &'a [Octet],
}

impl Lower<'_> {
    /// The eight columns of a strip that meet the diagonal, and their reciprocals.
    #[inline(always)]
    fn corner(&self, strip: usize) -> (&[Octet; 8], &[f64; 8]) {
        (&self.strips[strip].as_chunks::<8>().0[strip], &self.reciprocals[strip].0)
    }
}

/// `out -= strip x`, over the columns from block `first`.
#[inline(always)]
fn subtract_rows<S: Simd>(simd: S, strip: &Strip, first: usize, x: &[Octet], out: &mut Octet) {
    for lane in (0..8).step_by(S::LANES) {
        let mut sums = [simd.splat(0.0); 4];
        for (columns, x) in strip.as_chunks::<8>().0[first..].iter().zip(x) {
            for c in 0..8 {
                sums[c % 4] =
                    simd.mul_add(simd.read(&columns[c].0[lane..]), simd.splat(x.0[c]), sums[c % 4]);
            }
        }
        let sum = simd.add(simd.add(sums[0], sums[1]), simd.add(sums[2], sums[3]));
        let rest = simd.sub(simd.read(&out.0[lane..]), sum);
        simd.write(&mut out.0[lane..], rest);
    }
}

/// `out -= strips' x`, over the columns of `block`.
#[inline(always)]
fn subtract_columns<S: Simd>(
    simd: S,
    strips: &[Strip],
    block: usize,
    x: &[Octet],
    out: &mut Octet,
) {
    let mut sums = [simd.splat(0.0); 8];
    // The last strips were solved first, so their products need not wait.
    for (strip, x) in strips.iter().zip(x).rev() {
        let columns = &strip.as_chunks::<8>().0[block];
        for lane in (0..8).step_by(S::LANES) {
            let x = simd.read(&x.0[lane..]);
            for c in 0..8 {
                sums[c] = simd.mul_add(simd.read(&columns[c].0[lane..]), x, sums[c]);
            }
        }
    }
    let first = simd.sums([sums[0], sums[1], sums[2], sums[3]]);
    let totals = [first, simd.sums([sums[4], sums[5], sums[6], sums[7]])];
    (0..8).for_each(|c| out.0[c] -= totals[c / 4][c % 4]);
}

kernel! {
    /// Takes from each of `out` its strip's product with `x`, which starts at block `first`.
    pub fn reduce_forward[][](simd: S, strips: &[Strip], first: usize, x: &[Octet], out: &mut [Octet]) {
        for (strip, out) in strips.iter().zip(out) {
            subtract_rows(simd, strip, first, x, out);
        }
    }
}

kernel! {
    /// Takes from `out`, which starts at block `first`, the transposed strips' product with `x`.
    pub fn reduce_back[][](simd: S, strips: &[Strip], first: usize, x: &[Octet], out: &mut [Octet]) {
        for (block, out) in (first..).zip(out) {
            subtract_columns(simd, strips, block, x, out);
        }
    }
}

kernel! {
    /// Solves `L x = b` in place, for the diagonal part of `L` that starts at strip `first`.
    pub fn forward_substitute[][](simd: S, lower: &Lower, first: usize, x: &mut [Octet]) {
        for at in 0..x.len() {
            let (mut own, (corner, reciprocals)) = (x[at], lower.corner(first + at));
            subtract_rows(simd, &lower.strips[first + at], first, &x[..at], &mut own);
            for c in 0..8 {
                own.0[c] *= reciprocals[c];
                (c + 1..8).for_each(|i| own.0[i] -= corner[c].0[i] * own.0[c]);
            }
            x[at] = own;
        }
    }
}

kernel! {
    /// As [`forward_substitute`], for `L' x = b`.
    pub fn back_substitute[][](simd: S, lower: &Lower, first: usize, x: &mut [Octet]) {
        let strips = &lower.strips[first..first + x.len()];
        for at in (0..x.len()).rev() {
            let (mut own, (corner, reciprocals)) = (x[at], lower.corner(first + at));
            subtract_columns(simd, &strips[at + 1..], first + at, &x[at + 1..], &mut own);
            for i in (0..8).rev() {
                own.0[i] *= reciprocals[i];
                (0..i).for_each(|c| own.0[c] -= corner[c].0[i] * own.0[i]);
            }
            x[at] = own;
        }
    }
}

/// For each row of `left`, its products with a vector's worth of the rows of `right`.
#[inline(always)]
fn row_products<S: Simd>(simd: S, left: &[Octet], right: &[Octet], lane: usize) -> [S::V; 8] {
    let mut sums = [simd.splat(0.0); 8];
    for (left, right) in left.iter().zip(right) {
        let right = simd.read(&right.0[lane..]);
        for i in 0..8 {
            sums[i] = simd.mul_add(simd.splat(left.0[i]), right, sums[i]);
        }
    }
    sums
}

kernel! {
    /// Carries `L x = b` on through `strips`, in place, for the first `count` vectors in each of `sets`.
    pub fn forward_many[][](simd: S, lower: &Lower, strips: Range<usize>, count: usize, sets: &mut [Strip]) {
        for strip in strips {
            let (corner, reciprocals) = lower.corner(strip);
            for set in &mut *sets {
                let (known, own) = set[..8 * strip + 8].split_at_mut(8 * strip);
                for lane in (0..count.min(8)).step_by(S::LANES) {
                    let mut sums = row_products(simd, &lower.strips[strip], known, lane);
                    for c in 0..8 {
                        let rest = simd.sub(simd.read(&own[c].0[lane..]), sums[c]);
                        let solved = simd.mul(rest, simd.splat(reciprocals[c]));
                        simd.write(&mut own[c].0[lane..], solved);
                        for i in c + 1..8 {
                            sums[i] = simd.mul_add(simd.splat(corner[c].0[i]), solved, sums[i]);
                        }
                    }
                }
            }
        }
    }
}

kernel! {
    /// The products of eight vectors with each other.
    pub fn own_products[][](simd: S, vectors: &[Octet]) -> [[f64; 8]; 8] {
        let mut out = [[0.0; 8]; 8];
        for lane in (0..8).step_by(S::LANES) {
            let sums = row_products(simd, vectors, vectors, lane);
            for i in 0..8 {
                simd.write(&mut out[i][lane..], sums[i]);
            }
        }
        out
    }
}

/// The Givens rotations that fold the column of a deleted row into the later columns.
pub struct Folding {
    /// The deleted column's place.
    pub column: usize,
    /// One for each later column that is done.
    pub rotations: Vec<Rotation>,
}

#[derive(Clone, Copy)]
pub struct Rotation {
    cos: f64,
    sin: f64,
}

/// `(a, b) = (cos a + sin b, cos b - sin a)`.
#[inline(always)]
fn rotate<S: Simd>(simd: S, Rotation { cos, sin }: Rotation, a: &mut Octet, b: &mut [S::V; 4]) {
    let (cos, sin, back) = (simd.splat(cos), simd.splat(sin), simd.splat(-sin));
    for part in 0..8 / S::LANES {
        let a = &mut a.0[part * S::LANES..];
        let x = simd.read(a);
        simd.write(a, simd.mul_add(sin, b[part], simd.mul(cos, x)));
        b[part] = simd.mul_add(cos, b[part], simd.mul(back, x));
    }
}

kernel! {
    /// Carries a folding through the next strip, whose part of the deleted column is `deleted`.
    pub fn fold_strip[][](simd: S, folding: &mut Folding, deleted: Octet, strip: &mut [Octet], reciprocals: &mut Octet) {
        let (mut deleted, mut carried) = (deleted, [simd.splat(0.0); 4]);
        for part in 0..8 / S::LANES {
            carried[part] = simd.read(&deleted.0[part * S::LANES..]);
        }
        let (done, corner) = strip[folding.column + 1..].split_at_mut(folding.rotations.len());
        for (column, &rotation) in done.iter_mut().zip(&folding.rotations) {
            rotate(simd, rotation, column, &mut carried);
        }
        for (row, column) in (8 - corner.len()..8).zip(corner) {
            for part in 0..8 / S::LANES {
                simd.write(&mut deleted.0[part * S::LANES..], carried[part]);
            }
            let (a, b) = (column.0[row], deleted.0[row]);
            // Unlike in `1 / sqrt`, the root and the division need not wait for each other.
            let square = a * a + b * b;
            reciprocals.0[row] = square.sqrt() * (1.0 / square);
            let rotation = Rotation { cos: a * reciprocals.0[row], sin: b * reciprocals.0[row] };
            rotate(simd, rotation, column, &mut carried);
            folding.rotations.push(rotation);
        }
    }
}
