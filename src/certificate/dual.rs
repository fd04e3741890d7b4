//! From a residual to a feasible dual point, in two steps.
//!
//! The residual is projected so that the unpenalized columns have no correlation with it. That moves
//! it by some `shift` in the weighted norm, and so moves no unit column's correlation by more. Then
//! it is scaled down until no correlation, widened by `shift`, passes its threshold.

use std::borrow::Cow;
use std::cell::LazyCell;

use super::Certifier;
use super::tolerances::MOST_PROJECTED;
use crate::design::Column;
use crate::kernels::axpy;
use crate::linalg::Cholesky;
use crate::loss::Fitted;
use crate::penalty::Block;
use crate::problem::{Basis, Cell};
use crate::runtime::memory::{self, Aligned};

/// Rounds of a projection. Later ones remove rounding error, and add coefficients at a bound whose
/// correlations have changed sign.
const PROJECTION_ROUNDS: usize = 8;

/// How the dual point was made from the vector whose correlations are known.
#[derive(Clone, Copy, Debug)]
pub struct Dual {
    /// How far the projection moved that vector, in the weighted norm.
    pub shift: f64,
    /// The factor that it was then multiplied by.
    pub scale: f64,
    /// The rounding error of a correlation.
    pub noise: f64,
}

pub struct Projection {
    pub theta: Aligned,
    /// `theta` is the vector less the loss's dual metric times this.
    pub change: Aligned,
    /// The sum of `|correlation * coefficient|` that rounding leaves the unpenalized columns.
    pub remainder: f64,
}

impl Dual {
    /// The scalings worth trying, none over `self.scale`. Blocks with a ridge term allow any, and
    /// the others need one that brings them within their thresholds. Under a slight ridge, the
    /// one that does so for all blocks gives the smaller gap.
    pub(super) fn scalings<'a>(
        self,
        penalized: impl Iterator<Item = Block<'a>>,
    ) -> impl Iterator<Item = Dual> {
        let (mut needed, mut all) = (self.scale, self.scale);
        for block in penalized {
            let (pull, threshold) = (block.pull + self.shift * block.width, block.term.threshold);
            // Scale to the threshold itself, and not to within noise of it: the noise may be larger.
            if pull > threshold + self.noise {
                all = all.min(threshold / pull);
                needed =
                    if block.term.ridge == 0.0 { needed.min(threshold / pull) } else { needed };
            }
        }
        let scales = [Some(needed), (all < needed).then_some(all)];
        scales.into_iter().flatten().map(move |scale| Dual { scale, ..self })
    }
}

impl Certifier<'_> {
    /// The distinct columns of some unpenalized blocks, in increasing order, and their values.
    pub(super) fn columns_of(&self, free: &[Block]) -> (Vec<usize>, Cow<'_, [Column]>) {
        let mut indices: Vec<usize> = free.iter().map(|block| block.index).collect();
        indices.sort_unstable();
        indices.dedup();
        let gather = || self.problem.gather(&indices);
        let columns = match indices == self.problem.unpenalized {
            true => Cow::Borrowed(&self.unpenalized_columns.get_or_init(gather)[..]),
            false => Cow::Owned(gather()),
        };
        (indices, columns)
    }

    /// `vector` with the `free` columns projected out, to within `noise`. None if that fails.
    pub fn project(
        &self,
        mut free: Vec<Block>,
        fitted: &Fitted,
        vector: &[f64],
        noise: f64,
    ) -> Option<Projection> {
        if free.len() > MOST_PROJECTED {
            return None;
        }
        free.sort_unstable_by_key(|block| (block.index, block.output));
        let (indices, columns) = self.columns_of(&free);
        let outputs = self.problem.outputs();
        let cell = |block: &Block| Cell {
            column: &columns[indices.partition_point(|&j| j < block.index)],
            output: block.output,
        };
        let basis = Basis::new(free.iter().map(cell).collect(), self.problem.n, outputs);
        let (response, m) = (&self.problem.response, free.len());
        let metric = LazyCell::new(|| {
            response.loss.dual_metric(response.rows(), fitted, response.per_weight())
        });
        let gram = LazyCell::new(|| basis.gram(&**metric));

        let (mut factor, mut members) = (Cholesky::default(), Vec::new());
        let (mut theta, mut correlation) =
            (Aligned::collect(vector.iter().copied()), memory::zeros(m));
        let mut whole_change = Aligned::zeros(theta.len());
        for _ in 0..PROJECTION_ROUNDS {
            basis.dots(&theta, &mut correlation);
            let fails = |a: usize| free[a].term.violation(free[a].value, correlation[a]) > noise;
            if !(0..m).any(fails) {
                let left = free
                    .iter()
                    .zip(&correlation)
                    .map(|(block, &c)| block.term.unheld(block.value, c).abs() * block.size);
                return Some(Projection { theta, change: whole_change, remainder: left.sum() });
            }
            // A coefficient held at a bound needs only a correlation that pushes against it. It
            // joins the projection when it has another.
            let joins = |&a: &usize| {
                (fails(a) || !free[a].term.rests(free[a].value)) && !members.contains(&a)
            };
            let joining: Vec<usize> = (0..m).filter(joins).collect();
            let gram = &*gram;
            let taken = factor.append(
                joining.len(),
                |c, i| gram.column(joining[c])[members[i]],
                |c, d| gram.column(joining[c])[joining[d]],
                |c| gram.column(joining[c])[joining[c]],
            );
            members.extend(taken.iter().map(|&c| joining[c]));
            let mut step: Vec<f64> = members.iter().map(|&a| correlation[a]).collect();
            factor.solve(&mut step);
            let mut change = Aligned::zeros(theta.len());
            let mut values = vec![0.0; m];
            members.iter().zip(step).for_each(|(&a, step)| values[a] = step);
            basis.combine(&values, &mut change);
            axpy(1.0, &change, &mut whole_change);
            metric.apply_to_dual(&mut change);
            axpy(-1.0, &change, &mut theta);
        }
        None
    }
}
