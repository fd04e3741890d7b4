//! A square matrix that grows and shrinks.

use std::ops::{Deref, DerefMut};

use crate::runtime::{checkpoint_at, memory};

/// Stored by columns, each starting on a cache line. It dereferences to that storage.
#[derive(Default)]
pub struct Square {
    /// Only the columns that were ever in use are initialized, so spare room costs no memory.
    storage: Vec<f64>,
    start: usize,
    stride: usize,
    len: usize,
}

impl Square {
    pub fn size(&self) -> usize {
        self.len
    }

    pub fn stride(&self) -> usize {
        self.stride
    }

    #[inline]
    pub fn column(&self, j: usize) -> &[f64] {
        &self.storage[self.start + j * self.stride..][..self.len]
    }

    #[inline]
    pub fn column_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.storage[self.start + j * self.stride..][..self.len]
    }

    /// Keeps the leading entries. New ones are unspecified.
    pub fn resize(&mut self, len: usize) {
        if len > self.stride {
            // An odd number of cache lines keeps a row's entries out of each other's cache sets.
            let stride = (len + (len * 3 / 4).min(600) + 24).next_multiple_of(16) + 8;
            let mut storage: Vec<f64> = memory::with_capacity(stride * stride + 8);
            memory::prefer_huge_pages(storage.spare_capacity_mut());
            let start = storage.as_ptr().align_offset(64);
            for j in 0..self.len {
                checkpoint_at(j);
                storage.resize(start + j * stride, 0.0);
                storage.extend_from_slice(self.column(j));
            }
            (self.storage, self.start, self.stride) = (storage, start, stride);
        }
        for j in self.len..len {
            checkpoint_at(j);
            self.storage.resize(self.storage.len().max(self.start + (j + 1) * self.stride), 0.0);
        }
        self.len = len;
    }
}

impl Deref for Square {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.storage[self.start..]
    }
}

impl DerefMut for Square {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.start..]
    }
}
