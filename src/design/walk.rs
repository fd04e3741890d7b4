//! The order in which a pass reads a dense matrix.
//!
//! Columns are split into strips, one a task. A row-major matrix is also split into bands of rows,
//! taken one after another, so that a memory-mapped file is read in sequence in either order.

use std::ops::Range;

use crate::kernels::{Element, GROUP, Source, TILE_ROWS, Window};
use crate::runtime::{checkpoint, for_chunks};

/// Values in a window: it and the next one, being prefetched, fit the second cache.
const WINDOW: usize = 24 << 10;
/// The same down the columns of a column-major matrix. Few columns are few streams to prefetch.
const COLUMN_WINDOW: usize = WINDOW / 4;
/// Values in a band of rows: enough to repay a parallel loop, and little of a mapped file.
const BAND: usize = 8 << 20;
/// Values in a task. Its first window was not prefetched, so it has many.
const TASK: usize = 16 * WINDOW;
/// The fewest strips, so that threads end at about one time.
const LEAST_STRIPS: usize = 8;
/// The same where windows of a row-major matrix would otherwise be too narrow to read quickly.
const LEAST_WIDE_STRIPS: usize = 2;
/// Rows of one strip between checkpoints: about a millisecond.
const ROWS_PER_CHECKPOINT: usize = 64 * TILE_ROWS;

pub struct Walk {
    /// Whole columns are contiguous, and short enough to prefetch a window's width of them.
    short_columns: bool,
    n: usize,
    p: usize,
    /// Rows in a band.
    band: usize,
    /// Columns in a window.
    window: usize,
    /// Columns in a strip: a whole number of groups.
    pub strip: usize,
}

impl Walk {
    pub fn new<T: Element>(source: &Source<T>) -> Self {
        let (n, p) = source.shape();
        let band = match source.is_row_major() {
            true => (BAND / p).max(1).next_multiple_of(TILE_ROWS).min(n),
            false => n,
        };
        // Windows of a column-major matrix go down its columns, which is the order of memory.
        let window = if source.is_row_major() {
            WINDOW / n.min(TILE_ROWS)
        } else {
            (COLUMN_WINDOW / n).max(1)
        };
        let strip = (TASK / band).min(p / LEAST_STRIPS).max(1).next_multiple_of(GROUP);
        let strip = if source.is_row_major() {
            strip.max(window.min(p / LEAST_WIDE_STRIPS))
        } else {
            strip
        };
        let strip = strip.next_multiple_of(GROUP);
        Self {
            short_columns: !source.is_row_major() && n <= WINDOW / GROUP,
            n,
            p,
            band,
            window: window.next_multiple_of(GROUP).min(strip),
            strip,
        }
    }

    fn windows(&self, rows: Range<usize>, columns: Range<usize>) -> impl Iterator<Item = Window> {
        columns.clone().step_by(self.window).flat_map(move |left| {
            let columns = left..columns.end.min(left + self.window);
            let end = rows.end;
            let window =
                move |top| Window { rows: top..end.min(top + TILE_ROWS), columns: columns.clone() };
            rows.clone().step_by(TILE_ROWS).map(window)
        })
    }

    /// Calls `visit(strip, first, window, next)` on every window, where `first` counts the groups
    /// of the strip before the window. A column's windows come in the order of their rows.
    pub fn run<S: Send>(
        &self,
        strips: &mut [S],
        visit: impl Fn(&mut S, usize, &Window, &Window) + Sync,
    ) {
        assert_eq!(strips.len(), self.p.div_ceil(self.strip));
        for top in (0..self.n).step_by(self.band) {
            let rows = top..self.n.min(top + self.band);
            for_chunks(strips, 1, rows.len() * self.p, |index, strip| {
                let left = index * self.strip;
                let mut windows =
                    self.windows(rows.clone(), left..self.p.min(left + self.strip)).peekable();
                while let Some(window) = windows.next() {
                    if (window.rows.start + TILE_ROWS).is_multiple_of(ROWS_PER_CHECKPOINT) {
                        checkpoint();
                    }
                    let mut next = windows.peek().cloned().unwrap_or_default();
                    if self.short_columns {
                        // The next columns are prefetched whole, which reads memory in one stream.
                        // Each window takes as large a part of them as it has of the rows.
                        let column = |row: usize| {
                            (window.columns.end + self.window * row / self.n).min(self.p)
                        };
                        next = Window {
                            rows: 0..self.n,
                            columns: column(window.rows.start)..column(window.rows.end),
                        };
                    }
                    visit(&mut strip[0], (window.columns.start - left) / GROUP, &window, &next);
                }
            });
        }
    }
}
