//! An 8-bit copy of a dense matrix, which bounds its products while reading an eighth of the bytes.

use super::{Query, Screen};
use crate::kernels::{
    self, Code, GROUP, Grid, MAX_SCAN, Rounded, Scan, SketchParts, Spread, TILE_ROWS,
};
use crate::runtime::{for_chunks, memory};

pub struct Sketch {
    quads: usize,
    windows: usize,
    codes: Vec<Code>,
    grids: Vec<Grid>,
    spreads: Vec<Spread>,
}

impl Sketch {
    pub fn bytes(n: usize, p: usize) -> usize {
        let group = n.div_ceil(4) * size_of::<Code>() + n.div_ceil(TILE_ROWS) * size_of::<Grid>();
        (group + size_of::<Spread>()).saturating_mul(p.div_ceil(GROUP))
    }

    /// A sketch whose strips of `strip` columns are written by `fill`.
    ///
    /// # Safety
    /// Unless it unwinds, `fill` must write every code.
    pub(super) unsafe fn build(
        n: usize,
        p: usize,
        strip: usize,
        fill: impl FnOnce(Vec<SketchParts>),
    ) -> Self {
        let (quads, windows, groups) = (n.div_ceil(4), n.div_ceil(TILE_ROWS), p.div_ceil(GROUP));
        let mut codes = memory::with_capacity(groups * quads);
        let mut grids = memory::zeros(groups * windows);
        let mut spreads = memory::collect((0..groups).map(|_| Spread::default()));
        let blank = &mut codes.spare_capacity_mut()[..groups * quads];
        memory::prefer_huge_pages(blank);
        let size = strip / GROUP;
        let strips = blank.chunks_mut(size * quads).zip(grids.chunks_mut(size * windows));
        let strips = strips.zip(spreads.chunks_mut(size));
        fill(
            strips.map(|((codes, grids), spreads)| SketchParts { codes, grids, spreads }).collect(),
        );
        // SAFETY: the caller vouches that these were written.
        unsafe { codes.set_len(groups * quads) };
        Self { quads, windows, codes, grids, spreads }
    }

    /// Answers with a rigorous upper bound in `worst`.
    pub fn screen(&self, query: Query, out: Screen) {
        let passes = query.vectors.len().div_ceil(MAX_SCAN);
        let size = query.vectors.len().div_ceil(passes);
        let batches = query.vectors.chunks(size).zip(query.levels.chunks(size));
        let rounded: Vec<Rounded> =
            batches.map(|(vectors, levels)| Rounded::new(vectors, levels)).collect();
        // A task's codes stay in the cache from one batch of vectors to the next.
        let groups = (4096 / self.quads).min(self.spreads.len() / 8).max(1);
        let width = groups * GROUP;
        let mut tasks: Vec<_> =
            out.worst.chunks_mut(width).zip(out.last.chunks_mut(width)).collect();
        let cost = self.codes.len() * (8 + 2 * query.vectors.len());
        for_chunks(&mut tasks, 1, cost, |task, out| {
            let (first, (worst, last)) = (task * groups, &mut out[0]);
            let part = Scan {
                codes: &self.codes[first * self.quads..],
                grids: &self.grids[first * self.windows..],
                spreads: &self.spreads[first..][..worst.len().div_ceil(GROUP)],
                center: &query.center[first * GROUP..][..worst.len()],
                one_sided: query.one_sided,
            };
            rounded.iter().for_each(|vectors| kernels::scan(&part, vectors, worst, last));
        });
    }
}
