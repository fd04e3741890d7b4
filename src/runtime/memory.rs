//! Allocations that end the call, not the process, when memory runs out.
//!
//! Rust aborts when an ordinary allocation fails. So whatever grows with the problem is allocated
//! here, and each few megabytes we check that there is room for the small allocations in between.

use std::cell::{Cell, RefCell};
use std::ops::{Deref, DerefMut};

use bytemuck::Zeroable;

use super::{Error, fail};

/// Bytes that must stay free, for the ordinary allocations of all threads until the next check.
const HEADROOM: usize = 48 << 20;
/// A check maps and unmaps memory, which is cheap beside filling this many bytes.
const BYTES_BETWEEN_CHECKS: usize = 4 << 20;
/// In bytes. A vector load that starts on a line never has to read two.
pub const CACHE_LINE: usize = 64;
/// The most values that lie before the first cache line of an allocation.
const MOST_PADDING: usize = CACHE_LINE / size_of::<f64>() - 1;

/// The allocator gives vectors of this many values back to the system, whose page faults then cost
/// more than a pass over them. So a thread keeps a few for reuse, up to this many bytes.
const LEAST_SPARE: usize = 16 << 10;
const MOST_SPARES: usize = 16;
const MOST_SPARE_BYTES: usize = 64 << 20;

thread_local! {
    static UNCHECKED: Cell<usize> = const { Cell::new(0) };
    /// None outside a call.
    static SPARES: RefCell<Option<Vec<Vec<f64>>>> = const { RefCell::new(None) };
}

/// Runs `work`, during which large [`Aligned`] vectors are reused. It must not unwind.
pub(super) fn reusing<R>(work: impl FnOnce() -> R) -> R {
    let outer = SPARES.replace(Some(Vec::new()));
    let result = work();
    SPARES.set(outer);
    result
}

/// An empty vector that was made for just this many values.
fn spare(capacity: usize) -> Option<Vec<f64>> {
    let take = |spares: &mut Vec<Vec<f64>>| {
        let at = spares.iter().rposition(|spare| spare.capacity() == capacity)?;
        Some(spares.remove(at))
    };
    (capacity >= LEAST_SPARE).then(|| SPARES.with_borrow_mut(|spares| take(spares.as_mut()?)))?
}

fn keep_spare(storage: Vec<f64>) {
    // A thread that is ending has no spares.
    _ = SPARES.try_with(|spares| {
        let Some(spares) = &mut *spares.borrow_mut() else { return };
        spares.push(storage);
        let bytes = |spare: &Vec<f64>| size_of::<f64>() * spare.capacity();
        while spares.len() > MOST_SPARES
            || spares.iter().map(bytes).sum::<usize>() > MOST_SPARE_BYTES
        {
            spares.remove(0);
        }
    });
}

/// Ends the call unless `bytes` more could be allocated, with headroom. It touches no memory.
pub fn require(bytes: usize) {
    let unchecked = UNCHECKED.get().saturating_add(bytes);
    if unchecked < BYTES_BETWEEN_CHECKS {
        return UNCHECKED.set(unchecked);
    }
    UNCHECKED.set(0);
    let mut probe = Vec::<u8>::new();
    if probe.try_reserve_exact(bytes.saturating_add(HEADROOM)).is_err() {
        fail(Error::OutOfMemory(bytes));
    }
    std::hint::black_box(&mut probe);
}

/// Makes room for `additional` more items.
pub fn reserve<T>(vector: &mut Vec<T>, additional: usize) {
    if vector.capacity() - vector.len() < additional {
        let bytes = additional.max(vector.len()).saturating_mul(size_of::<T>());
        require(bytes);
        if vector.try_reserve(additional).is_err() {
            fail(Error::OutOfMemory(bytes));
        }
    }
}

pub fn with_capacity<T>(capacity: usize) -> Vec<T> {
    let bytes = capacity.saturating_mul(size_of::<T>());
    require(bytes);
    let mut vector = Vec::new();
    vector.try_reserve_exact(capacity).unwrap_or_else(|_| fail(Error::OutOfMemory(bytes)));
    vector
}

pub fn collect<T>(items: impl ExactSizeIterator<Item = T>) -> Vec<T> {
    let mut vector = with_capacity(items.len());
    vector.extend(items);
    vector
}

pub fn copy<T: Copy>(items: &[T]) -> Vec<T> {
    collect(items.iter().copied())
}

pub fn zeros<T: Zeroable>(len: usize) -> Vec<T> {
    let bytes = len.saturating_mul(size_of::<T>());
    require(bytes);
    bytemuck::try_zeroed_vec(len).unwrap_or_else(|()| fail(Error::OutOfMemory(bytes)))
}

/// Asks for huge pages, which save a large buffer most of its page faults.
pub fn prefer_huge_pages<T>(buffer: &mut [T]) {
    #[cfg(target_os = "linux")]
    {
        /// Two huge pages, so that the buffer holds a whole one wherever it starts.
        const LEAST_BYTES: usize = 4 << 20;
        /// The advice must start on a page, and no system's ordinary pages are larger.
        const PAGE: usize = 1 << 16;
        if size_of_val(buffer) >= LEAST_BYTES {
            let start = buffer.as_mut_ptr().cast::<u8>();
            let skip = start.align_offset(PAGE);
            let len = (size_of_val(buffer) - skip) / PAGE * PAGE;
            // SAFETY: the range is inside `buffer`, and this advice does not change its contents.
            unsafe { libc::madvise(start.add(skip).cast(), len, libc::MADV_HUGEPAGE) };
        }
    }
    let _ = buffer;
}

/// A vector that starts on a cache line.
#[derive(Default)]
pub struct Aligned {
    storage: Vec<f64>,
    start: usize,
}

impl Aligned {
    pub fn zeros(len: usize) -> Self {
        let capacity = len.saturating_add(MOST_PADDING);
        let mut storage = spare(capacity).unwrap_or_else(|| zeros(capacity));
        let start = storage.as_ptr().align_offset(CACHE_LINE);
        storage.resize(start + len, 0.0);
        Self { storage, start }
    }

    fn with_capacity(capacity: usize) -> Self {
        let capacity = capacity.saturating_add(MOST_PADDING);
        let mut storage = spare(capacity).unwrap_or_else(|| with_capacity(capacity));
        let start = storage.as_ptr().align_offset(CACHE_LINE);
        storage.resize(start, 0.0);
        Self { storage, start }
    }

    pub fn collect(values: impl ExactSizeIterator<Item = f64>) -> Self {
        let mut vector = Self::with_capacity(values.len());
        vector.storage.extend(values);
        vector
    }

    pub fn from_fn(len: usize, value: impl Fn(usize) -> f64) -> Self {
        Self::collect((0..len).map(value))
    }

    /// If the values do not fit, the vector first moves to where there is `room` for all.
    #[inline]
    pub fn extend(&mut self, values: impl ExactSizeIterator<Item = f64>, room: usize) {
        if self.storage.len() + values.len() > self.storage.capacity() {
            let mut larger = Self::with_capacity(room);
            larger.storage.extend_from_slice(self);
            *self = larger;
        }
        self.storage.extend(values);
    }

    pub fn truncate(&mut self, len: usize) {
        self.storage.truncate(self.start + len);
    }
}

impl Drop for Aligned {
    #[inline]
    fn drop(&mut self) {
        if self.storage.capacity() >= LEAST_SPARE {
            self.storage.clear();
            keep_spare(std::mem::take(&mut self.storage));
        }
    }
}

impl Clone for Aligned {
    fn clone(&self) -> Self {
        Self::collect(self.iter().copied())
    }
}

impl Deref for Aligned {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.storage[self.start..]
    }
}

impl DerefMut for Aligned {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.start..]
    }
}
