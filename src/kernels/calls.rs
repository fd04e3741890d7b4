//! Genotype calls at two bits each, four to a byte, with the first in the lowest bits.
//!
//! A scan turns each code into a small integer by the variant's own table, and multiplies those by
//! vectors rounded to 16 bits. It never unpacks a call to memory.

use bytemuck::{Pod, Zeroable};

use super::simd::Simd;

/// The bytes in a block: one cache line, or 32 halves of words with eight calls each.
pub const BLOCK_BYTES: usize = 64;
pub const BLOCK_CALLS: usize = 4 * BLOCK_BYTES;
/// The most blocks in one scan. Its sums fit 31 bits at any level, and its vectors the first cache.
pub const SCAN_BLOCKS: usize = 4;
/// The most vectors in one scan: their sums must stay in registers.
pub const SCAN_VECTORS: usize = 8;
/// The calls in half of a word.
const FIELDS: usize = 8;
/// Variants are far apart, so each is loaded this many ahead.
const PREFETCH_VARIANTS: usize = 4;

/// One vector's entries for one field of each half in a block.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Halves([i16; BLOCK_BYTES / 2]);

/// `count` vectors of integers, in the order that a scan reads them.
pub struct Spread {
    pub count: usize,
    halves: Vec<Halves>,
}

impl Spread {
    pub fn new(count: usize, calls: usize) -> Self {
        assert!(count <= SCAN_VECTORS);
        let halves = crate::runtime::memory::zeros(calls.div_ceil(BLOCK_CALLS) * FIELDS * count);
        Self { count, halves }
    }

    #[inline]
    pub fn set(&mut self, vector: usize, call: usize, value: i16) {
        let line = (call / BLOCK_CALLS * FIELDS + call % FIELDS) * self.count + vector;
        self.halves[line].0[call % BLOCK_CALLS / FIELDS] = value;
    }
}

/// Some variants, and what each makes of the four codes: a byte each, at most 254, and 0 for code 0.
pub struct Variants<'a> {
    /// Of each variant. There is at least one, and all are as long.
    pub bytes: &'a [&'a [u8]],
    pub tables: &'a [u32],
}

#[inline(always)]
fn scan_fixed<S: Simd, const B: usize>(
    simd: S,
    variants: &Variants,
    first_block: usize,
    vectors: &Spread,
    out: &mut [[f64; SCAN_VECTORS]],
) {
    let (start, lines) = (first_block * BLOCK_BYTES, vectors.halves.as_chunks::<B>().0);
    let len = (variants.bytes[0].len() - start).min(SCAN_BLOCKS * BLOCK_BYTES);
    let lines =
        lines[first_block * FIELDS..][..len.div_ceil(BLOCK_BYTES) * FIELDS].as_chunks::<FIELDS>().0;
    for (j, ((bytes, &table), out)) in
        variants.bytes.iter().zip(variants.tables).zip(out).enumerate()
    {
        let ahead = variants.bytes.get(j + PREFETCH_VARIANTS).unwrap_or(bytes).as_ptr();
        let ((blocks, rest), mut last) =
            (bytes[start..start + len].as_chunks::<BLOCK_BYTES>(), [0; BLOCK_BYTES]);
        if !rest.is_empty() {
            last[..rest.len()].copy_from_slice(rest);
        }
        let (table, mut sums) = (simd.splat_word(table as i32), [simd.splat_word(0); B]);
        for (index, lines) in lines.iter().enumerate() {
            let block = blocks.get(index).unwrap_or(&last);
            simd.prefetch_near(ahead.wrapping_add(start + index * BLOCK_BYTES));
            for word in (0..BLOCK_BYTES / 4).step_by(2 * S::LANES) {
                // SAFETY: a block and a line each have 16 words, and a load ends within them.
                unsafe {
                    let mut codes = simd.load_words(block.as_ptr().cast::<u32>().add(word));
                    for line in lines {
                        let values;
                        (values, codes) = simd.next_calls(codes, table);
                        for k in 0..B {
                            let entries =
                                simd.load_words(line[k].0.as_ptr().cast::<u32>().add(word));
                            sums[k] = simd.dot_halves(values, entries, sums[k]);
                        }
                    }
                }
            }
        }
        for k in 0..B {
            let [low, high] = simd.widen(sums[k]);
            out[k] += simd.sum(simd.add(low, high));
        }
    }
}

kernel! {
    /// Adds to `out` each variant's exact products with the vectors, on up to [`SCAN_BLOCKS`] blocks.
    pub fn scan_calls[][](
        simd: S, variants: &Variants, first_block: usize, vectors: &Spread, out: &mut [[f64; SCAN_VECTORS]],
    ) {
        match vectors.count {
            1 => scan_fixed::<S, 1>(simd, variants, first_block, vectors, out),
            2 => scan_fixed::<S, 2>(simd, variants, first_block, vectors, out),
            3 => scan_fixed::<S, 3>(simd, variants, first_block, vectors, out),
            4 => scan_fixed::<S, 4>(simd, variants, first_block, vectors, out),
            5 => scan_fixed::<S, 5>(simd, variants, first_block, vectors, out),
            6 => scan_fixed::<S, 6>(simd, variants, first_block, vectors, out),
            7 => scan_fixed::<S, 7>(simd, variants, first_block, vectors, out),
            _ => scan_fixed::<S, SCAN_VECTORS>(simd, variants, first_block, vectors, out),
        }
    }
}

/// For each byte, its four calls' values under these codes.
const fn by_byte(values: [f64; 4]) -> Bytes {
    let (mut table, mut at) = ([[0.0; 4]; 256], 0);
    while at < 4 * 256 {
        table[at / 4][at % 4] = values[((at / 4) >> (2 * (at % 4))) & 3];
        at += 1;
    }
    Bytes(table)
}

#[repr(align(64))]
struct Bytes([[f64; 4]; 256]);

static COUNTS: Bytes = by_byte([2.0, 0.0, 1.0, 0.0]);
static MISSING: Bytes = by_byte([0.0, 1.0, 0.0, 0.0]);

kernel! {
    /// Sets `out` to as many counts, with `fill` for a missing one, each less `center`.
    pub fn unpack_calls[][](_simd: S, bytes: &[u8], fill: f64, center: f64, out: &mut [f64]) {
        let (fours, rest) = out.as_chunks_mut::<4>();
        for (out, &byte) in fours.iter_mut().zip(bytes) {
            let (counts, missing) = (COUNTS.0[usize::from(byte)], MISSING.0[usize::from(byte)]);
            for k in 0..4 {
                out[k] = (counts[k] + missing[k] * fill) - center;
            }
            // Without this the compiler would gather across bytes, which is slower.
            std::hint::black_box(());
        }
        for (k, out) in rest.iter_mut().enumerate() {
            let byte = usize::from(bytes[fours.len()]);
            *out = (COUNTS.0[byte][k] + MISSING.0[byte][k] * fill) - center;
        }
    }
}

kernel! {
    /// The sums of `weights * d`, `weights * d^2` and `target * d`.
    pub fn weighted_sums[][](simd: S, d: &[f64], weights: &[f64], target: &[f64]) -> [f64; 3] {
        let (mut sums, whole) = ([[simd.splat(0.0); 3]; 2], d.len() - d.len() % (2 * S::LANES));
        let (weights, target) = (&weights[..d.len()], &target[..d.len()]);
        for i in (0..whole).step_by(2 * S::LANES) {
            for (chain, [first, second, third]) in sums.iter_mut().enumerate() {
                let at = i + chain * S::LANES;
                // SAFETY: all three have `whole` values or more.
                let (d, weight, target) = unsafe {
                    (simd.load(d.as_ptr().add(at)), simd.load(weights.as_ptr().add(at)), simd.load(target.as_ptr().add(at)))
                };
                let weighted = simd.mul(d, weight);
                *first = simd.add(*first, weighted);
                *second = simd.mul_add(weighted, d, *second);
                *third = simd.mul_add(d, target, *third);
            }
        }
        let mut out = [0.0; 3];
        for k in 0..3 {
            out[k] = simd.sum(simd.add(sums[0][k], sums[1][k]));
        }
        for i in whole..d.len() {
            out = [out[0] + weights[i] * d[i], out[1] + weights[i] * d[i] * d[i], out[2] + target[i] * d[i]];
        }
        out
    }
}

kernel! {
    /// How many calls have the codes 1, 2 and 3, of those whose low bit is set in `mask`.
    pub fn count_codes[][](_simd: S, bytes: &[u8], mask: &[u8]) -> [u64; 3] {
        let ((words, rest), (masks, mask_rest)) = (bytes.as_chunks::<8>(), mask.as_chunks::<8>());
        let (mut lows, mut highs, mut both) = (0, 0, 0);
        for (word, mask) in words.iter().zip(masks) {
            let (word, mask) = (u64::from_le_bytes(*word), u64::from_le_bytes(*mask));
            lows += u64::from((word & mask).count_ones());
            highs += u64::from((word >> 1 & mask).count_ones());
            both += u64::from((word & word >> 1 & mask).count_ones());
        }
        for (byte, mask) in rest.iter().zip(mask_rest) {
            lows += u64::from((byte & mask).count_ones());
            highs += u64::from((byte >> 1 & mask).count_ones());
            both += u64::from((byte & byte >> 1 & mask).count_ones());
        }
        [lows - both, highs - both, both]
    }
}
