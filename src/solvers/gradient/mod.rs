//! The methods that need only products with X and its transpose, and the step that they share:
//!
//! ```text
//! w  = x + momentum (x - x_previous)
//! x+ = prox(w - grad f(w) / L),  with L doubled until f(x+) is under its quadratic model at w
//! ```

mod apg;
mod fista;
mod function;
mod hosky;
mod ista;
mod regression;
mod ridge;
mod smooth;

pub use apg::Apg;
pub use fista::Fista;
pub use function::{Function, Minimize, Minimized};
pub use hosky::Hosky;
pub use ista::Ista;
pub use smooth::SmoothLasso;

use super::iterate::{Iterate, product_of_differences};
use super::run::Continuation;
use crate::runtime::checkpoint;

/// The default cap on steps for each alpha. A step is cheap, and a hard problem needs very many.
const MAX_ITERATIONS: usize = 100_000;
/// Xiao and Zhang's `eta`: each alpha of a homotopy as a share of the last.
const HOMOTOPY_RATIO: f64 = 0.8;
/// Their `delta`: the violation that is left at each such alpha, as a share of it.
const HOMOTOPY_ACCURACY: f64 = 0.2;
/// A line search multiplies `L` by this after a failed step, and divides by it after a good one.
const SEARCH_FACTOR: f64 = 2.0;
/// The range of `L` in which it and its reciprocal stay finite.
const LEAST_LIPSCHITZ: f64 = 1e-290;
const MOST_LIPSCHITZ: f64 = 1e300;
/// A change under this share of `f` has too few digits to be read from two of its values.
const LEAST_VISIBLE_CHANGE: f64 = 1e-12;
/// What rounding may add to a step's length, as a share of the point's size, with a margin.
const STEP_ROUNDING: f64 = 16.0 * f64::EPSILON;

fn route(homotopy: bool) -> Continuation {
    let ratio = if homotopy { HOMOTOPY_RATIO } else { 0.0 };
    Continuation { first_ratio: ratio, ratio, accuracy: HOMOTOPY_ACCURACY, cap: MAX_ITERATIONS }
}

/// A smooth function `f` plus one with a proximal map.
trait Composite {
    /// `(a - b)'(c - d)`, in the coordinates that the method works in.
    fn inner(&self, first: [&[f64]; 2], second: [&[f64]; 2]) -> f64 {
        product_of_differences(first, second)
    }

    /// Sets `out` to `at + momentum (at - previous)`, with its value and gradient.
    fn extrapolate(&mut self, at: &Iterate, previous: &Iterate, momentum: f64, out: &mut Iterate);

    /// Sets `to` to the proximal gradient step of size `1 / lipschitz`, with its value.
    fn descend(&mut self, from: &Iterate, lipschitz: f64, to: &mut Iterate);

    /// Whether the step, of this length, stays under the quadratic model.
    fn accepts(&self, from: &Iterate, to: &Iterate, lipschitz: f64, length: f64) -> bool;

    /// Adds the gradient to a step that was accepted.
    fn complete(&mut self, at: &mut Iterate);

    /// Counts a step, and says whether it is the last.
    fn stops_after(&mut self, at: &Iterate) -> bool;
}

/// The test `f(x+) <= f(w) + grad f(w)'d + L |d|^2 / 2`, unless rounding would decide it.
fn accepts_by_value(from: &Iterate, to: &Iterate, lipschitz: f64, length: f64) -> Option<bool> {
    let (before, after) = (from.fitted.loss, to.fitted.loss);
    let quadratic = 0.5 * lipschitz * length * length;
    if !after.is_finite() {
        return Some(false);
    }
    (quadratic > LEAST_VISIBLE_CHANGE * before.abs().max(after.abs())).then(|| {
        let steps = to.x.iter().zip(&from.x).zip(&from.correlation);
        after <= before - steps.map(|((to, from), c)| c * (to - from)).sum::<f64>() + quadratic
    })
}

/// The points around the current one, and the current `L`.
struct Stepper {
    previous: Iterate,
    /// `w`.
    ahead: Iterate,
    trial: Iterate,
    lipschitz: f64,
}

impl Stepper {
    fn new(len: usize, rows: usize, lipschitz: f64) -> Self {
        let [previous, ahead, trial] = [(); 3].map(|()| Iterate::zeros(len, rows));
        Self { previous, ahead, trial, lipschitz }
    }

    /// Moves `at` by one step, whose momentum may depend on `L`. Returns `|x+ - w|`, or nothing
    /// where no `L` is large enough.
    fn step(
        &mut self,
        f: &mut impl Composite,
        at: &mut Iterate,
        momentum: impl Fn(f64) -> f64,
    ) -> Option<f64> {
        let mut used = f64::NAN;
        while self.lipschitz < MOST_LIPSCHITZ {
            let momentum = momentum(self.lipschitz);
            if momentum != std::mem::replace(&mut used, momentum) {
                self.look_ahead(f, at, momentum);
            }
            if self.ahead.fitted.loss.is_finite() {
                f.descend(&self.ahead, self.lipschitz, &mut self.trial);
                let step = [&self.trial.x[..], &self.ahead.x];
                let length = f.inner(step, step).sqrt();
                if f.accepts(&self.ahead, &self.trial, self.lipschitz, length) {
                    f.complete(&mut self.trial);
                    self.advance(at);
                    return Some(length);
                }
            }
            checkpoint();
            self.lipschitz *= SEARCH_FACTOR;
        }
        None
    }

    fn look_ahead(&mut self, f: &mut impl Composite, at: &Iterate, momentum: f64) {
        if momentum == 0.0 {
            self.ahead.copy_from(at);
        } else {
            f.extrapolate(at, &self.previous, momentum, &mut self.ahead);
        }
    }

    /// Makes the trial the current point.
    fn advance(&mut self, at: &mut Iterate) {
        std::mem::swap(&mut self.previous, at);
        std::mem::swap(at, &mut self.trial);
    }

    /// O'Donoghue and Candès's test for a restart: `(w - x+)'(x+ - x) > 0`.
    fn went_uphill(&self, f: &impl Composite, at: &Iterate) -> bool {
        f.inner([&self.ahead.x, &at.x], [&at.x, &self.previous.x]) > 0.0
    }
}

/// Nesterov's sequence `theta+ = (1 + sqrt(1 + 4 theta^2)) / 2`, which starts at 1.
struct Nesterov {
    theta: f64,
}

impl Nesterov {
    const START: Self = Self { theta: 1.0 };

    fn next_momentum(&mut self) -> f64 {
        let theta = self.theta;
        self.theta = 0.5 + (0.25 + theta * theta).sqrt();
        (theta - 1.0) / self.theta
    }
}
