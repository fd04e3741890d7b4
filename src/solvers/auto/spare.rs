//! Columns that were read but are not in the working set.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use crate::design::Column;

/// By coordinate.
pub type Spare = HashMap<usize, Column, BuildHasherDefault<Multiplicative>>;

/// Fibonacci hashing, which is enough for indices.
#[derive(Default)]
pub struct Multiplicative(u64);

impl Hasher for Multiplicative {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_usize(byte.into()));
    }

    fn write_usize(&mut self, index: usize) {
        self.0 = (self.0 ^ index as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
