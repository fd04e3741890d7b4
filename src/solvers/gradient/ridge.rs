//! HOSKY's ridge start: the minimizer of the smoothed problem at a width `t` that holds every
//! coefficient, where the surrogate is quadratic.
//!
//! ```text
//! b(t) = (X'WX + kappa I)^-1 X'Wy,    kappa = 2 alpha c(t) / (3 t)
//! ```
//!
//! Under the other losses it is one such Newton step from the null model.

use crate::linalg::{ConjugateGradients, max_abs};
use crate::runtime::memory;
use crate::solvers::iterate::Iterate;
use crate::solvers::run::Run;

/// Each widening at least doubles `t`, so this many cover any spread of coefficients in practice.
const MOST_WIDENINGS: usize = 64;
/// Holds a coefficient at 0 as infinity would, and stays finite in products.
const MOST_KAPPA: f64 = 1e300;
/// The system is solved to this share of the null model's residual, as good as a direct solve.
const SYSTEM_TOLERANCE: f64 = 1e-12;
/// Conjugate gradients need one step for each unit of rank, and many more if `kappa` is small.
const STEPS_PER_RANK: usize = 10;
const EXTRA_STEPS: usize = 100;
/// The point is only a start, and is not worth more steps than this.
const MOST_STEPS: usize = 2000;

/// `alpha_max` over the largest curvature of a column, which has the units of a coefficient.
pub fn natural_width(run: &Run) -> f64 {
    let correlation = run.request.origin.correlation(run.problem).iter().enumerate();
    let largest = max_abs(correlation.map(|(j, c)| c * run.norm(j)));
    (largest / (run.column_curvature() * run.norm(run.problem.p).powi(2))).max(f64::MIN_POSITIVE)
}

/// Moves `at` to the ridge point, as one iteration, and returns `t`. Unless `width` gives it, `t`
/// doubles until no penalized coefficient is larger.
pub fn start(run: &mut Run, at: &mut Iterate, width: Option<f64>, c: impl Fn(f64) -> f64) -> f64 {
    let problem = run.problem;
    let (metric, len) = (run.null_curvatures(), problem.p + 1);
    let (mut point, mut rows) = (run.iterate(), memory::zeros(problem.n));
    let [mut kappa, mut diagonal, mut residual] = [(); 3].map(|()| memory::zeros::<f64>(len));
    let (mut solver, curvature) = (ConjugateGradients::default(), run.column_curvature());
    let mut t = width.unwrap_or_else(|| natural_width(run));
    for _ in 0..MOST_WIDENINGS {
        run.apply_gram(&metric, &point.x, &mut rows, &mut residual);
        for j in 0..len {
            let bend = 2.0 * c(t) / (3.0 * t * run.norm(j));
            kappa[j] = (run.ridge[j] + run.threshold[j] * bend).min(MOST_KAPPA);
            diagonal[j] = curvature + kappa[j];
            let target = problem.scaling.correlation.get(j).unwrap_or(&0.0);
            residual[j] = target - residual[j] - kappa[j] * point.x[j];
        }
        let apply = |v: &[f64], out: &mut [f64]| {
            run.apply_gram(&metric, v, &mut rows, out);
            (0..len).for_each(|j| out[j] += kappa[j] * v[j]);
        };
        let tolerance = SYSTEM_TOLERANCE * problem.response.null_rms;
        let most = (STEPS_PER_RANK * problem.n.min(len) + EXTRA_STEPS).min(MOST_STEPS);
        solver.solve(apply, &diagonal, &mut point.x, &mut residual, tolerance, most);
        let penalized = (0..len).filter(|&j| run.threshold[j] > 0.0);
        let largest = max_abs(penalized.map(|j| point.x[j] / run.norm(j)));
        if width.is_some() || largest <= t {
            break;
        }
        t *= (largest / t).log2().ceil().exp2();
    }
    if problem.model.positive {
        point.x[..problem.p].iter_mut().for_each(|x| *x = x.max(0.0));
    }
    run.refresh(&mut point);
    // Clipping, or a loss far from quadratic, can spoil the point.
    if point.fitted.loss <= problem.response.null.loss {
        *at = point;
    }
    run.count(at, true);
    run.offer(at);
    t
}
