//! Columns that were read but are not in the working set.

use rustc_hash::FxHashMap;

use crate::design::Column;

/// By coordinate.
pub type Cache = FxHashMap<usize, Column>;
