//! All products of two sets of columns.
//!
//! The columns are separate allocations and one set is often a handful, so a packed matrix product
//! would spend its time copying. This one reads them where they are.

use super::simd::Simd;

/// Rows taken at a time, so that a few columns stay in the first cache while the others stream by.
const DEPTH: usize = 512;

#[inline(always)]
fn cross_blocked<S: Simd, const B: usize>(simd: S, a: &[&[f64]], b: &[&[f64]], out: &mut [f64]) {
    let len = a[0].len();
    let depth = len.div_ceil(len.div_ceil(DEPTH)).next_multiple_of(8);
    for start in (0..len).step_by(depth) {
        let end = len.min(start + depth);
        for (j, b) in b.chunks(B).enumerate() {
            // A short block repeats its last column, and the repeats' results are dropped.
            let right: [*const f64; B] = std::array::from_fn(|k| b[k.min(b.len() - 1)].as_ptr());
            for (i, block) in a.chunks(4).enumerate() {
                let left: [*const f64; 4] =
                    std::array::from_fn(|k| block[k.min(block.len() - 1)].as_ptr());
                let mut sums = [[simd.splat(0.0); 4]; B];
                let mut row = start;
                while row < end {
                    // SAFETY: every column has `len` values, and `row` and `end <= len` are
                    // multiples of the lane count.
                    unsafe {
                        let mut y = [simd.splat(0.0); B];
                        for l in 0..B {
                            y[l] = simd.load(right[l].add(row));
                        }
                        for k in 0..4 {
                            let x = simd.load(left[k].add(row));
                            for l in 0..B {
                                sums[l][k] = simd.mul_add(x, y[l], sums[l][k]);
                            }
                        }
                    }
                    row += S::LANES;
                }
                let mut totals = [[0.0; 4]; B];
                for l in 0..B {
                    totals[l] = simd.sums(sums[l]);
                }
                for l in 0..b.len() {
                    let out = &mut out[(j * B + l) * a.len() + 4 * i..][..block.len()];
                    match <&mut [f64; 4]>::try_from(&mut *out) {
                        Ok(out) => (0..4).for_each(|k| out[k] += totals[l][k]),
                        Err(_) => {
                            out.iter_mut().zip(totals[l]).for_each(|(out, total)| *out += total)
                        }
                    }
                }
            }
        }
    }
}

kernel! {
    /// Adds `a[i] . b[j]` to `out[j * a.len() + i]`. All columns have one length, a multiple of 8.
    /// `a` should fit the second cache: it is read once for every few columns of `b`.
    pub fn cross[][](simd: S, a: &[&[f64]], b: &[&[f64]], out: &mut [f64]) {
        let Some(len) = a.first().map(|column| column.len()).filter(|&len| len > 0) else {
            return;
        };
        assert!(len % 8 == 0 && a.iter().chain(b).all(|column| column.len() == len));
        let width = if S::LANES == 8 { 6 } else { 3 };
        let (whole, rest) = b.split_at(b.len() - b.len() % width);
        let (out, out_rest) = out.split_at_mut(whole.len() * a.len());
        if S::LANES == 8 {
            cross_blocked::<S, 6>(simd, a, whole, out);
        } else {
            cross_blocked::<S, 3>(simd, a, whole, out);
        }
        match rest.len() {
            0 => {}
            3.. if S::LANES == 8 => cross_blocked::<S, 5>(simd, a, rest, out_rest),
            _ => cross_blocked::<S, 2>(simd, a, rest, out_rest),
        }
    }
}
