//! Products of X with sparse coefficients, through its gathered columns.

use super::{Coefficients, Column, Columns, Design, Kind, Pick};
use crate::runtime::memory;

/// Values gathered at a time, which bounds the extra memory at 32 MB.
const LOCAL_VALUES: usize = 4 << 20;
/// The same where each gather is a round of messages, and so is worth 512 MB.
const REMOTE_VALUES: usize = 64 << 20;
/// The kernel adds eight columns in each pass over the outputs.
const LEAST_COLUMNS: usize = 8;
/// Outputs made together. Neighbours on a path use nearly the same columns, and distant fits do not.
const OUTPUTS: usize = 8;

/// `(X - 1 center') b` for each row `b` of `coef`, one after another. Only the columns that are
/// used are read, a few at a time.
pub fn predict(
    design: &(impl Design + ?Sized),
    center: Option<&[f64]>,
    coef: Coefficients,
) -> Vec<f64> {
    let (n, count) = (design.shape().0, coef.starts.len() - 1);
    let mut used = memory::copy(&coef.indices[coef.starts[0]..coef.starts[count]]);
    used.sort_unstable();
    used.dedup();
    let mut out = memory::zeros(n.saturating_mul(count));
    let mut outs: Vec<&mut [f64]> = out.chunks_mut(n).collect();
    let mut cursors = coef.starts[..count].to_vec();
    let values_at_once = if design.kind() == Kind::Remote { REMOTE_VALUES } else { LOCAL_VALUES };
    for used in used.chunks((values_at_once / n.max(count)).max(LEAST_COLUMNS)) {
        let pick = |&index: &usize| Pick {
            center: center.map_or(0.0, |center| center[index]),
            ..Pick::raw(index)
        };
        let columns = design.gather(&used.iter().map(pick).collect::<Vec<_>>());
        let mut factors = memory::zeros(count * used.len());
        for (k, cursor) in cursors.iter_mut().enumerate() {
            for (j, &index) in used.iter().enumerate() {
                if *cursor < coef.starts[k + 1] && coef.indices[*cursor] == index {
                    factors[k * used.len() + j] = coef.values[*cursor];
                    *cursor += 1;
                }
            }
        }
        let columns: Vec<&Column> = columns.iter().collect();
        for (outs, factors) in outs.chunks_mut(OUTPUTS).zip(factors.chunks(OUTPUTS * used.len())) {
            Columns(&columns).combine(factors, outs);
        }
    }
    out
}
