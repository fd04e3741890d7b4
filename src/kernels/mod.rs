//! SIMD kernels. Each is written once against [`simd::Simd`], and compiled for AVX-512, for AVX2
//! and in a portable form. Every public function checks its bounds, so it is safe to call.

#[macro_use]
mod level;
mod cross;
mod lines;
mod panel;
mod scan;
mod simd;
mod sparse;
mod survey;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use cross::cross;
pub use level::{Level, level, set_level};
pub use lines::{NoShift, PerEntry, PerLine, add_lines, add_many, axpy, dot, dot_lines, dot_many};
pub use lines::{Rotation, rotate};
pub use panel::{GROUP, Lanes, Source, TILE_ROWS, Window, correlate_window};
pub use scan::{MAX_SCAN, Rounded, Scan, scan};
pub use simd::Element;
pub use sparse::{Index, Octet, dense_dot_octet, sparse_add, sparse_dot, sparse_dot_octet};
pub use survey::{Code, Grid, GroupSums, RowWeights, SketchParts, Spread, survey_window};
