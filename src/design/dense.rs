//! A contiguous matrix in either order, in memory or mapped from a file.

use std::array::from_fn;
use std::ops::Range;

use super::columns::split_into_bands;
use super::walk::Walk;
use super::{
    Column, Design, FlawedEntry, Kind, Moments, Pick, Query, RowGroups, RowWeights, Screen, Sketch,
    Sums,
};
use super::{LARGEST, flaw_of, heaviest_row, tall};
use crate::kernels::{
    self, Element, GROUP, GroupSums, Lanes, PerEntry, PerLine, SketchParts, SketchTarget, Source,
};
use crate::kernels::{add_lines, dot_lines};
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, checkpoint, for_chunks};

/// Values that one task of a product reads: some tens of microseconds of work.
const TASK: usize = 1 << 16;
/// The same on one thread, where tasks are only chances to hear Ctrl-C.
const SERIAL_TASK: usize = 64 * TASK;
/// The same for copying out whole columns, which also allocates and writes them.
const COPY_TASK: usize = TASK / 8;
/// The same for a band of a gather and for a search for flaws, whose tasks are slower to start.
const LONG_TASK: usize = 16 * TASK;
/// Output values of one task of a sum of lines. They stay in the first cache.
const BAND_VALUES: usize = 4096;
/// A band is a multiple of this many values, so that it is whole cache lines of any type.
const BAND_GRAIN: usize = 64;
/// Lines added to a band between checkpoints: a few milliseconds.
const LINES_PER_CHECKPOINT: usize = 2048;
/// The fewest bands in a gather from rows, so that even a small one is shared among threads.
const LEAST_GATHER_BANDS: usize = 4;
/// Taking one value from a row reads its whole cache line.
const SCATTERED_READ_COST: usize = 8;

/// One strip of columns in a survey.
struct SurveyStrip<'a> {
    sums: &'a mut [GroupSums],
    sketch: Option<SketchParts<'a>>,
}

/// One strip of columns in a screen. It holds its products only until its last window.
struct ScreenStrip<'a> {
    products: Vec<Lanes>,
    out: Screen<'a>,
}

pub struct Dense<'a, T>(Source<'a, T>);

impl<'a, T: Element> Dense<'a, T> {
    pub fn new(data: &'a [T], n: usize, p: usize, row_major: bool) -> Self {
        Self(Source::new(data, n, p, row_major))
    }

    fn size(&self) -> usize {
        self.0.shape().0 * self.0.shape().1
    }

    /// `out[k]` is the product of centred line `k` with `v`.
    fn dots(&self, center: &[f64], v: &[f64], out: &mut [f64]) {
        // Lines are taken backwards, and `combine` takes them forwards. Where the two alternate,
        // each then starts on lines that are still in the cache.
        let size = if runtime::threads() == 1 { SERIAL_TASK } else { TASK };
        for_chunks(out, (size / v.len()).max(1).next_multiple_of(4), self.size(), |start, out| {
            for (index, out) in out.chunks_mut(4).enumerate().rev() {
                let first = start + 4 * index;
                let at: [usize; 4] = from_fn(|k| first + k.min(out.len() - 1));
                let lines = at.map(|k| self.0.line(k));
                let products = match self.0.is_row_major() {
                    true => dot_lines(lines, PerEntry(center), v),
                    false => dot_lines(lines, PerLine(at.map(|k| center[k])), v),
                };
                out.iter_mut().zip(products).for_each(|(out, product)| *out = product);
            }
        });
    }

    /// `out` is the sum of the centred lines times their factors.
    fn combine(&self, center: &[f64], factors: &[f64], out: &mut [f64]) {
        let used = factors.iter().filter(|&&factor| factor != 0.0).count();
        // An even number of bands is shared evenly by two threads.
        let bands = out.len().div_ceil(BAND_VALUES).next_multiple_of(2);
        let size = out.len().div_ceil(bands).next_multiple_of(BAND_GRAIN);
        for_chunks(out, size, used * out.len(), |start, out| {
            out.fill(0.0);
            let mut add = |at: [usize; 4], factors: [f64; 4]| {
                let lines = at.map(|k| &self.0.line(k)[start..]);
                match self.0.is_row_major() {
                    true => add_lines(lines, PerEntry(&center[start..]), factors, out),
                    false => add_lines(lines, PerLine(at.map(|k| center[k])), factors, out),
                }
            };
            let (mut at, mut count) = ([0; 4], 0);
            for k in (0..factors.len()).filter(|&k| factors[k] != 0.0) {
                at[count % 4] = k;
                count += 1;
                if count % 4 == 0 {
                    add(at, at.map(|k| factors[k]));
                }
                if count % LINES_PER_CHECKPOINT == 0 {
                    checkpoint();
                }
            }
            if count % 4 > 0 {
                add(at, from_fn(|k| if k < count % 4 { factors[at[k]] } else { 0.0 }));
            }
        });
    }

    fn survey_into(&self, walk: &Walk, rows: &[RowWeights], sketch: Vec<SketchParts>) -> Vec<Sums> {
        let p = self.0.shape().1;
        let pivots: Vec<usize> = rows.iter().map(|rows| heaviest_row(rows.weights)).collect();
        let mut sums: Vec<GroupSums> = memory::zeros(p.div_ceil(GROUP) * rows.len());
        let mut sketch = sketch.into_iter();
        let strips = sums.chunks_mut(walk.strip / GROUP * rows.len());
        let mut strips: Vec<_> =
            strips.map(|sums| SurveyStrip { sums, sketch: sketch.next() }).collect();
        walk.run(&mut strips, |SurveyStrip { sums, sketch }, first, window, next| {
            let sums = &mut sums[first * rows.len()..];
            if window.rows.start == 0 {
                for (left, sums) in
                    window.columns.clone().step_by(GROUP).zip(sums.chunks_mut(rows.len()))
                {
                    for (sums, &pivot) in sums.iter_mut().zip(&pivots) {
                        sums.shift = from_fn(|k| self.0.get(pivot, (left + k).min(p - 1)));
                    }
                }
            }
            let sketch = sketch.as_mut().map(|parts| SketchTarget { parts, first_group: first });
            kernels::survey_window(&self.0, window, next, rows, sums, sketch);
        });
        let unpack = |set: usize, field: fn(&GroupSums) -> &Lanes| {
            let mut values = memory::with_capacity(p + GROUP);
            sums[set..]
                .iter()
                .step_by(rows.len())
                .for_each(|group| values.extend_from_slice(field(group)));
            values.truncate(p);
            values
        };
        let sets = (0..rows.len()).map(|set| Sums {
            shift: unpack(set, |group| &group.shift),
            first: unpack(set, |group| &group.first),
            second: unpack(set, |group| &group.second),
            target: unpack(set, |group| &group.target),
        });
        sets.collect()
    }

    /// Copies `rows` of the picked columns of a row-major matrix, in the order of memory.
    fn gather_rows(&self, picks: &[Pick], rows: Range<usize>, out: &mut [&mut [f64]]) {
        // Eight rows fill a cache line of each column, and keep eight loads in flight.
        for top in rows.clone().step_by(8) {
            let count = 8.min(rows.end - top);
            let lines: [&[T]; 8] = from_fn(|k| self.0.line(top + k.min(count - 1)));
            for (pick, out) in picks.iter().zip(&mut *out) {
                let values = lines.map(|line| (line[pick.index].into() - pick.center) * pick.scale);
                match out[top - rows.start..].first_chunk_mut() {
                    Some(out) => *out = values,
                    None => out[top - rows.start..].copy_from_slice(&values[..count]),
                }
            }
        }
    }
}

impl<T: Element> Design for Dense<'_, T> {
    fn kind(&self) -> Kind {
        Kind::Dense
    }

    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn survey(&self, rows: &[RowWeights], sketch: bool) -> (Vec<Sums>, Option<Sketch>) {
        let (walk, (n, p)) = (Walk::new(&self.0), self.shape());
        if !sketch {
            return (self.survey_into(&walk, rows, Vec::new()), None);
        }
        let mut sums = Vec::new();
        // SAFETY: the walk visits every window, and `survey_window` writes all of a window's codes.
        let sketch = unsafe {
            Sketch::build(n, p, walk.strip, |parts| sums = self.survey_into(&walk, rows, parts))
        };
        (sums, Some(sketch))
    }

    fn multiply(&self, center: &[f64], coef: &[f64], out: &mut [f64]) {
        match self.0.is_row_major() {
            true => self.dots(center, coef, out),
            false => self.combine(center, coef, out),
        }
    }

    fn correlate(&self, center: &[f64], v: &[f64], out: &mut [f64]) {
        match self.0.is_row_major() {
            true => self.combine(center, v, out),
            false => self.dots(center, v, out),
        }
    }

    fn screen(&self, query: Query, mut out: Screen) {
        let (walk, p, count) = (Walk::new(&self.0), self.shape().1, query.vectors.len());
        let mut center: Vec<Lanes> = memory::zeros(p.div_ceil(GROUP));
        center.as_flattened_mut()[..p].copy_from_slice(query.center);
        let strips = out.split(walk.strip).map(|out| ScreenStrip { products: Vec::new(), out });
        walk.run(&mut strips.collect::<Vec<_>>(), |strip, first, window, next| {
            let ScreenStrip { products, out: Screen { worst, last } } = strip;
            if products.is_empty() {
                *products = memory::zeros(worst.len().div_ceil(GROUP) * count);
            }
            let center = &center[window.columns.start / GROUP..];
            kernels::correlate_window(
                &self.0,
                window,
                next,
                center,
                query.vectors,
                &mut products[first * count..],
            );
            if window.rows.end == self.shape().0
                && first * GROUP + window.columns.len() == worst.len()
            {
                let (products, mut own) = (std::mem::take(products), vec![0.0; count]);
                for (j, (worst, last)) in worst.iter_mut().zip(last.iter_mut()).enumerate() {
                    let group = &products[j / GROUP * count..][..count];
                    own.iter_mut().zip(group).for_each(|(own, lanes)| *own = lanes[j % GROUP]);
                    query.reduce_any(&own, worst, last);
                }
            }
        });
    }

    fn gather(&self, picks: &[Pick]) -> Vec<Column> {
        let n = self.shape().0;
        let mut columns = memory::collect(picks.iter().map(|_| Aligned::default()));
        for_chunks(&mut columns, (COPY_TASK / n).max(1), n * picks.len(), |start, columns| {
            for (column, pick) in columns.iter_mut().zip(&picks[start..]) {
                let Pick { index, center, scale } = *pick;
                *column = match self.0.is_row_major() {
                    true => Aligned::zeros(n),
                    false => Aligned::collect(
                        self.0.line(index).iter().map(|&x| (x.into() - center) * scale),
                    ),
                };
            }
        });
        if self.0.is_row_major() && !picks.is_empty() {
            let height = (n / LEAST_GATHER_BANDS).min(LONG_TASK / picks.len());
            let height = height.max(1).next_multiple_of(BAND_GRAIN);
            let mut bands = split_into_bands(columns.iter_mut().map(|c| &mut c[..]), n, height);
            for_chunks(&mut bands, 1, SCATTERED_READ_COST * n * picks.len(), |band, out| {
                self.gather_rows(picks, band * height..n.min((band + 1) * height), &mut out[0]);
            });
        }
        memory::collect(columns.into_iter().map(Column::Dense))
    }

    fn find_flaw(&self) -> Option<FlawedEntry> {
        let (n, p) = self.shape();
        let (lines, len) = if self.0.is_row_major() { (n, p) } else { (p, n) };
        let size = (LONG_TASK / len).max(1);
        let found = runtime::map(lines.div_ceil(size), self.size(), |task| {
            let first_in = |k: usize| {
                let line = self.0.line(k);
                if line.iter().fold(true, |fine, &x| fine & (x.into().abs() <= LARGEST)) {
                    return None;
                }
                let at = line.iter().position(|&x| flaw_of(x.into()).is_some())?;
                Some(if self.0.is_row_major() { (k, at) } else { (at, k) })
            };
            (task * size..lines.min((task + 1) * size)).filter_map(first_in).min()
        });
        let (row, column) = found.into_iter().flatten().min()?;
        Some(FlawedEntry { flaw: flaw_of(self.0.get(row, column))?, row, column })
    }

    fn moments(&self, groups: &RowGroups, responses: &[&[f64]]) -> Option<Vec<Moments>> {
        Some(tall::moments(&self.0, groups, responses))
    }
}
