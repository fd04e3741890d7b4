//! The stored calls, and which of their samples and variants are the rows and columns of X.
//!
//! A loop runs over a variant's *slots*. Those are all the stored samples, with a weight of 0 for
//! each that is no row; or, where few are rows, the rows' own calls, gathered as they are read.

use std::borrow::Cow;
use std::ops::Range;

use crate::kernels::count_codes;
use crate::runtime::{for_chunks, memory};

/// Calls in one task: about a tenth of a millisecond of work.
pub(super) const TASK: usize = 1 << 18;
/// The fewest variants in a task, which share the loading of the rows' weights.
pub(super) const LEAST_VARIANTS: usize = 16;
/// Unpacking a call and using it, in reads.
pub(super) const CALL_COST: usize = 2;
/// Gathering one call takes about as long as scanning this many that lie side by side.
const GATHER_COST: usize = 12;

#[derive(Clone, Copy)]
pub struct Calls<'a> {
    pub bytes: &'a [u8],
    pub stored: usize,
    /// Each is None for all, in order. One may repeat.
    pub samples: Option<&'a [usize]>,
    pub variants: Option<&'a [usize]>,
}

/// What is known of a variant over the rows.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    /// Of the calls that are not missing, or 0 if all are.
    pub mean: f64,
    pub missing: f64,
}

#[inline]
fn code_of(bytes: &[u8], sample: usize) -> u8 {
    bytes[sample / 4] >> (2 * (sample % 4)) & 3
}

impl<'a> Calls<'a> {
    fn stride(self) -> usize {
        self.stored.div_ceil(4)
    }

    pub fn shape(self) -> (usize, usize) {
        (
            self.samples.map_or(self.stored, <[usize]>::len),
            self.variants.map_or(self.bytes.len() / self.stride(), <[usize]>::len),
        )
    }

    fn variant(self, j: usize) -> &'a [u8] {
        let stored = self.variants.map_or(j, |variants| variants[j]);
        &self.bytes[stored * self.stride()..][..self.stride()]
    }

    pub(super) fn code(self, j: usize, row: usize) -> usize {
        usize::from(code_of(self.variant(j), self.samples.map_or(row, |samples| samples[row])))
    }

    /// The samples, where they are so few that they are the slots.
    fn gathered(self) -> Option<&'a [usize]> {
        self.samples.filter(|samples| GATHER_COST * samples.len() <= self.stored)
    }

    /// Each row's slot, unless the rows are the slots.
    pub(super) fn slots_of_rows(self) -> Option<&'a [usize]> {
        self.samples.filter(|_| self.gathered().is_none())
    }

    pub(super) fn n_slots(self) -> usize {
        self.gathered().map_or(self.stored, <[usize]>::len)
    }

    /// A variant's packed calls in some slots, of which the first starts a byte. More may follow.
    #[inline]
    pub(super) fn read(self, j: usize, slots: Range<usize>) -> Cow<'a, [u8]> {
        let bytes = self.variant(j);
        let Some(samples) = self.gathered() else {
            return Cow::Borrowed(&bytes[slots.start / 4..]);
        };
        let join = |four: &[usize]| {
            four.iter().rev().fold(0, |byte, &sample| byte << 2 | code_of(bytes, sample))
        };
        Cow::Owned(memory::collect(samples[slots].chunks(4).map(join)))
    }

    pub(super) fn task_variants(self) -> usize {
        (TASK / self.n_slots()).max(LEAST_VARIANTS)
    }

    /// The bytes that hold every slot of every variant.
    pub(super) fn n_bytes(self) -> usize {
        self.shape().1 * self.n_slots().div_ceil(4)
    }

    pub(super) fn cost(self) -> usize {
        4 * CALL_COST * self.n_bytes()
    }

    /// One value a slot, from one a row.
    pub(super) fn spread(self, values: &[f64]) -> Cow<'_, [f64]> {
        let Some(slots) = self.slots_of_rows() else { return Cow::Borrowed(values) };
        let mut spread: Vec<f64> = memory::zeros(self.stored);
        slots.iter().zip(values).for_each(|(&slot, value)| spread[slot] += value);
        Cow::Owned(spread)
    }

    pub fn tallies(self) -> Vec<Tally> {
        let (n, p) = self.shape();
        // A slot's number of rows is split into binary digits, each with a mask.
        let uses = self.spread(&memory::collect((0..n).map(|_| 1.0))).into_owned();
        let digits = (uses.iter().copied().fold(1.0, f64::max) as usize).ilog2() + 1;
        let mask = |digit: u32| {
            let mut mask: Vec<u8> = memory::zeros(uses.len().div_ceil(4));
            for (slot, &uses) in uses.iter().enumerate() {
                mask[slot / 4] |= ((uses as usize >> digit & 1) as u8) << (2 * (slot % 4));
            }
            mask
        };
        let (masks, mut tallies): (Vec<Vec<u8>>, _) =
            ((0..digits).map(mask).collect(), memory::collect((0..p).map(|_| Tally::default())));
        for_chunks(&mut tallies, 4 * self.task_variants(), self.n_bytes(), |first, tallies| {
            for (j, tally) in (first..).zip(tallies) {
                let (bytes, mut counts) = (self.read(j, 0..uses.len()), [0; 3]);
                for (digit, mask) in masks.iter().enumerate() {
                    let found = count_codes(&bytes, mask);
                    (0..3).for_each(|code| counts[code] += found[code] << digit);
                }
                let [missing, one, none] = counts.map(|count| count as f64);
                let called = n as f64 - missing;
                *tally = Tally { mean: (2.0 * (called - none) - one) / called.max(1.0), missing };
            }
        });
        tallies
    }
}
