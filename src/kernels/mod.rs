//! SIMD kernels. Each is written once against [`simd::Simd`], and compiled for AVX-512, AVX2, NEON
//! and in a portable form. Every public function checks its bounds, so it is safe to call.
//!
//! The numbers 4 and 8 in these files are shapes: an [`Octet`] is eight values in one cache line,
//! a quad is four rows, and loops keep four or eight sums so that no addition waits for the last.

#[macro_use]
mod level;
mod calls;
mod cross;
pub mod elementary;
mod exponential;
mod gram;
mod lines;
mod logistic;
#[cfg(target_arch = "aarch64")]
mod neon;
mod panel;
mod poisson;
mod risks;
mod scan;
mod select;
mod simd;
mod single;
mod sparse;
mod survey;
#[cfg(test)]
mod tests;
mod triangular;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use calls::{
    BLOCK_CALLS, SCAN_BLOCKS, SCAN_VECTORS, Spread, Variants, count_codes, scan_calls,
    unpack_calls, weighted_sums,
};
pub use cross::{CROSS_COLUMNS, add_to_each, cross, pack_octets};
pub use exponential::exponentials;
pub use gram::{GRAM_ROWS, Panel, Place, add_gram, pack_rows};
pub use level::{Level, level, set_level};
pub use lines::{NoShift, PerEntry, PerLine, add_lines, add_many, axpy, dot, dot_lines, dot_many};
pub use logistic::logistic;
pub use panel::{Ahead, GROUP, Lanes, Source, TILE_ROWS, Window, correlate_window};
pub use poisson::{LARGEST_ETA, LEAST_COUNT, poisson};
pub use risks::{relative_risks, sum_of_logs};
pub use scan::{MAX_SCAN, Rounded, Scan, scan};
pub use select::{Blend, ScreenedColumns, digest, scores_over, survey_scores};
pub use simd::Element;
pub use single::{Singles, add_singles, dot_singles};
pub use sparse::{
    Index, Octet, add_lanes, dense_dot_octet, dot_lanes, sparse_add, sparse_dot, sparse_dot_octet,
};
pub use survey::{Code, Grid, GroupSums, RowWeights, SketchParts, SketchTarget, survey_window};
pub use triangular::{
    Folding, Lower, Strip, back_substitute, fold_strip, forward_many, forward_substitute,
    own_products, reduce_back, reduce_forward,
};

kernel! {
    /// Runs plain Rust code with this processor's widest vectors. `work` and whatever it calls must be
    /// `#[inline(always)]`, or they are compiled without them.
    pub fn vectorized[R, F: FnOnce() -> R][R, F](_simd: S, work: F) -> R {
        work()
    }
}

/// Starts loading the first cache lines of `items`.
#[inline(always)]
pub fn prefetch<const LINES: usize, T>(items: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for line in 0..LINES {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};

        use crate::runtime::memory::CACHE_LINE;
        // SAFETY: every x86-64 has this instruction, and it accepts any address.
        unsafe {
            _mm_prefetch(items.as_ptr().cast::<i8>().wrapping_add(CACHE_LINE * line), _MM_HINT_T0)
        };
    }
    let _ = items;
}
