//! An allocator that reuses small blocks while a thread is in a call.
//!
//! A short path makes and drops thousands of small vectors, and the system's allocator would take
//! much of its time. All blocks go back to the system when the thread leaves the call.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr;

/// Small blocks are rounded up to a multiple of this size.
const GRAIN: usize = 64;
const LARGEST: usize = 8192;
/// A class is a size and one of two alignments: the system's own, or a cache line's.
const CLASSES: usize = 2 * (LARGEST / GRAIN + 1);
const ALIGNMENTS: [usize; 2] = [16, 64];
/// The most bytes that one thread keeps.
const CAPACITY: usize = 1 << 20;

struct Bins {
    /// For each class, a list of free blocks, each starting with the address of the next.
    heads: [Cell<*mut u8>; CLASSES],
    /// The bytes that may still be kept: 0 outside a call.
    room: Cell<usize>,
    is_in_call: Cell<bool>,
}

thread_local! {
    // It has no destructor, so it can be used at any point in a thread's life.
    static BINS: Bins = const {
        Bins { heads: [const { Cell::new(ptr::null_mut()) }; CLASSES], room: Cell::new(0), is_in_call: Cell::new(false) }
    };
}

#[inline]
fn class_of(size: usize, align: usize) -> Option<usize> {
    (size <= LARGEST && align <= ALIGNMENTS[1])
        .then(|| 2 * size.div_ceil(GRAIN) + usize::from(align > ALIGNMENTS[0]))
}

/// What the system is asked for, for every block of a class.
#[inline]
fn layout_of(class: usize) -> Layout {
    // SAFETY: the alignment is a power of 2, and the size is small.
    unsafe { Layout::from_size_align_unchecked(class / 2 * GRAIN, ALIGNMENTS[class % 2]) }
}

impl Bins {
    #[inline]
    fn take(&self, class: usize) -> Option<*mut u8> {
        let block = Some(self.heads[class].get()).filter(|block| !block.is_null())?;
        // SAFETY: a block in a list is ours, and `keep` wrote an address at its start.
        self.heads[class].set(unsafe { block.cast::<*mut u8>().read() });
        self.room.set(self.room.get() + class / 2 * GRAIN);
        Some(block)
    }

    /// `block` must be of this class, and no longer in use.
    #[inline]
    unsafe fn keep(&self, block: *mut u8, class: usize) -> bool {
        let Some(room) = self.room.get().checked_sub(class / 2 * GRAIN) else { return false };
        self.room.set(room);
        // SAFETY: every class is large enough, and aligned, for an address.
        unsafe { block.cast::<*mut u8>().write(self.heads[class].replace(block)) };
        true
    }
}

/// Runs `work`, which must not unwind, with this thread's blocks being reused.
pub(super) fn during<T>(work: impl FnOnce() -> T) -> T {
    BINS.with(|bins| {
        if bins.is_in_call.replace(true) {
            return work();
        }
        bins.room.set(CAPACITY);
        let result = work();
        for class in 0..CLASSES {
            while let Some(block) = bins.take(class) {
                // SAFETY: the system gave this block for its class's layout.
                unsafe { System.dealloc(block, layout_of(class)) };
            }
        }
        bins.room.set(0);
        bins.is_in_call.set(false);
        result
    })
}

pub struct Recycler;

// SAFETY: every block comes from `System`, with a layout that depends only on the caller's, and so
// goes back with the same one from any thread. A block in a list is handed out once.
unsafe impl GlobalAlloc for Recycler {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let class = class_of(layout.size(), layout.align());
        let kept = class.and_then(|class| BINS.with(|bins| bins.take(class)));
        // SAFETY: the caller vouches for a size over 0, and rounding up keeps that.
        kept.unwrap_or_else(|| unsafe { System.alloc(class.map_or(layout, layout_of)) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let class = class_of(layout.size(), layout.align());
        // SAFETY: the caller gives up a block that `alloc` made for this layout.
        unsafe {
            if !class.is_some_and(|class| BINS.with(|bins| bins.keep(block, class))) {
                System.dealloc(block, class.map_or(layout, layout_of));
            }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller vouches for the layout, and a block that is not null has its size.
        unsafe {
            if class_of(layout.size(), layout.align()).is_none() {
                return System.alloc_zeroed(layout);
            }
            let block = self.alloc(layout);
            if !block.is_null() {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller vouches for the block and both sizes. The copy fits either block.
        unsafe {
            match (class_of(layout.size(), layout.align()), class_of(size, layout.align())) {
                (None, None) => System.realloc(block, layout, size),
                (old, new) if old == new => block,
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_are_reused_within_a_call_and_keep_their_contents() {
        let layout = |size| Layout::from_size_align(size, 8).unwrap();
        // SAFETY: each block is used within its size, and freed once with its layout.
        during(|| unsafe {
            let first = Recycler.alloc(layout(100));
            first.write_bytes(7, 100);
            Recycler.dealloc(first, layout(100));
            let (mut block, mut size) = (Recycler.alloc_zeroed(layout(120)), 120);
            assert_eq!(block, first);
            assert_eq!(std::slice::from_raw_parts(block, 120), [0; 120]);
            block.write_bytes(9, 20);
            for next in [128, 129, LARGEST, LARGEST + 1, 100_000, 20] {
                (block, size) = (Recycler.realloc(block, layout(size), next), next);
                assert_eq!(std::slice::from_raw_parts(block, 20), [9; 20]);
                block.add(size - 1).write(9);
            }
            Recycler.dealloc(block, layout(size));
        });
        assert!(BINS.with(|bins| bins.heads.iter().all(|head| head.get().is_null())));
    }
}
