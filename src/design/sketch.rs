//! An 8-bit copy of a dense matrix, which bounds its products while reading an eighth of the bytes.

use super::{Query, Screen};
use crate::kernels::{
    self, Code, GROUP, Grid, Lanes, MAX_SCAN, Rounded, Scan, SketchParts, TILE_ROWS,
};
use crate::runtime::{for_chunks, memory};

/// The most groups in one task of a scan, so that its answers stay in the first cache.
const MOST_GROUPS: usize = 32;
/// The most codes in one task: 256 kB, which stay in the second cache.
const TASK_CODES: usize = 4096;
/// The fewest tasks, so that threads end at about one time.
const LEAST_TASKS: usize = 8;
/// Reading one code, which is a cache line, and multiplying it by one vector.
const CODE_COST: usize = 8;
const PRODUCT_COST: usize = 2;

pub struct Sketch {
    /// Sets of four rows, each with one code a group.
    quads: usize,
    /// Sets of [`TILE_ROWS`] rows, each with one grid a group.
    windows: usize,
    codes: Vec<Code>,
    grids: Vec<Grid>,
    errors: Vec<Lanes>,
}

impl Sketch {
    pub fn bytes(n: usize, p: usize) -> usize {
        let group = n.div_ceil(4) * size_of::<Code>() + n.div_ceil(TILE_ROWS) * size_of::<Grid>();
        (group + size_of::<Lanes>()).saturating_mul(p.div_ceil(GROUP))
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
        let mut errors = memory::zeros(groups);
        let blank = &mut codes.spare_capacity_mut()[..groups * quads];
        memory::prefer_huge_pages(blank);
        let size = strip / GROUP;
        let strips = blank.chunks_mut(size * quads).zip(grids.chunks_mut(size * windows));
        let strips = strips.zip(errors.chunks_mut(size));
        fill(strips.map(|((codes, grids), errors)| SketchParts { codes, grids, errors }).collect());
        // SAFETY: the caller vouches that these were written.
        unsafe { codes.set_len(groups * quads) };
        Self { quads, windows, codes, grids, errors }
    }

    /// The columns in one task of a scan. Their codes stay in the cache from one set of vectors to the next.
    pub fn task_columns(&self) -> usize {
        GROUP * (TASK_CODES / self.quads).min(self.errors.len() / LEAST_TASKS).clamp(1, MOST_GROUPS)
    }

    /// Answers with a rigorous upper bound in `worst`.
    pub fn screen(&self, query: Query, mut out: Screen) {
        let mut tasks: Vec<Screen> = out.split(self.task_columns()).collect();
        self.scan(query, &mut tasks, |out, _, worst, last| {
            out.worst.copy_from_slice(worst);
            out.last.copy_from_slice(last);
        });
    }

    /// Calls `visit(task, first column, worst, last)` with the answer for each task's columns.
    pub fn scan<T: Send>(
        &self,
        query: Query,
        tasks: &mut [T],
        visit: impl Fn(&mut T, usize, &[f64], &[f64]) + Sync,
    ) {
        let (p, width) = (query.center.len(), self.task_columns());
        assert_eq!(tasks.len(), p.div_ceil(width));
        let (outputs, solutions) = (query.outputs(), query.levels.len());
        let size = solutions.div_ceil(solutions.div_ceil(MAX_SCAN));
        let round = |output: usize| {
            let vectors: Vec<&[f64]> =
                query.vectors[output..].iter().step_by(outputs).copied().collect();
            let batches = vectors.chunks(size).zip(query.levels.chunks(size));
            batches.map(|(vectors, levels)| Rounded::new(vectors, levels)).collect::<Vec<_>>()
        };
        let rounded: Vec<Vec<Rounded>> = (0..outputs).map(round).collect();
        let cost = self.codes.len() * (CODE_COST + PRODUCT_COST * query.vectors.len());
        for_chunks(tasks, 1, cost, |index, task| {
            let (first, len) = (index * width / GROUP, width.min(p - index * width));
            let part = Scan {
                codes: &self.codes[first * self.quads..],
                grids: &self.grids[first * self.windows..],
                errors: &self.errors[first..][..len.div_ceil(GROUP)],
                center: &query.center[first * GROUP..][..len],
                one_sided: query.one_sided,
            };
            let scan = |rounded: &Vec<Rounded>| {
                let [mut found, mut last] = [(); 2].map(|()| vec![[0.0; GROUP]; part.errors.len()]);
                rounded
                    .iter()
                    .for_each(|vectors| kernels::scan(&part, vectors, &mut found, &mut last));
                [found, last].map(Vec::into_flattened)
            };
            let answers = match &rounded[..] {
                [rounded] => scan(rounded),
                _ => join_outputs(query, rounded.iter().map(scan), len),
            };
            let [worst, last] = answers.each_ref().map(|values| &values[..len]);
            visit(&mut task[0], first * GROUP, worst, last);
        });
    }
}

/// The `worst` and `last` of `len` columns, from those of each output.
fn join_outputs(
    query: Query,
    each: impl Iterator<Item = [Vec<f64>; 2]>,
    len: usize,
) -> [Vec<f64>; 2] {
    let mut totals = [vec![0.0; len], vec![0.0; len]];
    for answers in each {
        for (totals, found) in totals.iter_mut().zip(answers) {
            for (total, g) in totals.iter_mut().zip(found) {
                *total = query.join(*total, if query.one_sided { g.max(0.0) } else { g.abs() });
            }
        }
    }
    totals.iter_mut().flatten().for_each(|total| *total = query.finish(*total));
    totals
}
