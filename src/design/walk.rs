//! The order in which a pass reads a dense matrix.
//!
//! Columns are split into strips, one a task. A row-major matrix is also split into bands of rows,
//! taken one after another, so that a memory-mapped file is read in sequence in either order.

use std::ops::Range;

use crate::kernels::{Element, GROUP, Source, TILE_ROWS, Window};
use crate::runtime::{checkpoint, for_chunks};

/// Values in a window: it and the next one, being prefetched, fit the second cache.
const WINDOW: usize = 24 << 10;
const BAND: usize = 8 << 20;

pub struct Walk {
    /// Whole columns are contiguous, and short enough to prefetch a window's width of them.
    short_columns: bool,
    n: usize,
    p: usize,
    band: usize,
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
        let window =
            if source.is_row_major() { WINDOW / n.min(TILE_ROWS) } else { (WINDOW / 4 / n).max(1) };
        let strip = (16 * WINDOW / band).min(p / 8).max(1).next_multiple_of(GROUP);
        let strip = if source.is_row_major() { strip.max(window.min(p / 2)) } else { strip };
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
                    if window.rows.start % (64 * TILE_ROWS) == 63 * TILE_ROWS {
                        checkpoint();
                    }
                    let mut next = windows.peek().cloned().unwrap_or_default();
                    if self.short_columns {
                        // This window's share of the next columns, whole, so that memory is read in one stream.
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
