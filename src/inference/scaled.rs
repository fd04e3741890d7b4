//! The scaled Lasso (Sun and Zhang 2012): the Lasso whose alpha is `rate` times the root mean square
//! of its own residual. A path goes down until it passes that point.

use std::ops::ControlFlow;

use crate::path::Path;
use crate::problem::Problem;
use crate::solvers::{Request, Sink, Solution, Solver, Trace};

pub struct Fit {
    pub alpha: f64,
    /// Half the mean square of the residual.
    pub loss: f64,
    /// Each column in use, with its coefficient.
    pub coef: Vec<(usize, f64)>,
}

pub fn last_fits(path: &Path) -> Vec<Fit> {
    let fit = |k: usize| {
        let stored = path.starts[k]..path.starts[k + 1];
        let coef = stored.map(|at| (path.indices[at], path.values[at])).collect();
        Fit { alpha: path.alphas[k], loss: path.losses[k], coef }
    };
    (path.alphas.len().saturating_sub(2)..path.alphas.len()).map(fit).collect()
}

#[derive(Clone, Copy)]
pub struct ScaledLasso {
    pub rate: f64,
}

impl ScaledLasso {
    /// How far alpha is over the scaled Lasso's, for a fit that has this loss.
    pub fn excess(self, alpha: f64, loss: f64) -> f64 {
        alpha - self.rate * (2.0 * loss.max(0.0)).sqrt()
    }

    /// The coefficients of a column's residual, in order, from the last fits of its path. Between
    /// two alphas the Lasso is taken to be linear, which it is but for its bends.
    pub fn residual(self, column: usize, fits: &[Fit]) -> Vec<(usize, f64)> {
        let excess = |fit: &Fit| self.excess(fit.alpha, fit.loss);
        let blend = match fits {
            [] => vec![],
            [before, last] if excess(last) < 0.0 => {
                let share = excess(before) / (excess(before) - excess(last));
                vec![(before, 1.0 - share), (last, share)]
            }
            [.., last] => vec![(last, 1.0)],
        };
        let mut entries = vec![(column, 1.0)];
        for (fit, share) in blend {
            entries.extend(fit.coef.iter().map(|&(j, coef)| (j, -share * coef)));
        }
        entries.sort_by_key(|&(j, _)| j);
        let merge = |same: &[(usize, f64)]| (same[0].0, same.iter().map(|entry| entry.1).sum());
        entries.chunk_by(|a, b| a.0 == b.0).map(merge).collect()
    }
}

/// Ends another solver's path at the first fit that is past the scaled Lasso's alpha.
pub struct UntilPassed<'a> {
    pub solver: &'a dyn Solver,
    pub lasso: ScaledLasso,
}

impl Solver for UntilPassed<'_> {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let mut alphas = request.alphas.iter();
        self.solver.solve(problem, request, trace, &mut |solution: Solution| {
            let loss = solution.certificate.loss;
            let goes_on = alphas.next().is_some_and(|&alpha| self.lasso.excess(alpha, loss) > 0.0);
            sink(solution)?;
            if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
    }

    fn uses_sketch(&self) -> bool {
        self.solver.uses_sketch()
    }

    fn uses_moments(&self) -> bool {
        self.solver.uses_moments()
    }
}
