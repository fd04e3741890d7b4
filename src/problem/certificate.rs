//! The duality gap and the stationarity bound.
//!
//! For a dual point `theta` with correlations `c = X'W theta`, the gap is a sum of terms that are
//! each at least 0, so nothing cancels:
//!
//! ```text
//! sum_i w_i [loss(eta_i) + loss*(-theta_i) + theta_i eta_i] + sum_j [pen(b_j) + pen*(c_j) - c_j b_j]
//! ```
//!
//! `theta` starts as the residual, and is made feasible in two steps. It is projected so that the
//! unpenalized columns have no correlation with it. That moves it by some `shift` in the weighted
//! norm, and so moves no unit column's correlation by more. Then it is scaled down until no
//! correlation, widened by `shift`, passes its threshold. A correlation may be off by its rounding
//! error. Where all this fails, `theta = 0` is feasible, and the gap is the objective.

use super::{Fitted, Point, Problem};
use crate::design::{Column, Columns};
use crate::linalg::{Cholesky, max_abs, sum_of_three};
use crate::penalty::Term;
use crate::runtime::memory::{self, Aligned};

/// The most unpenalized columns that are projected out. With more, only rounding level certifies.
const MOST_PROJECTED: usize = 2000;

#[derive(Clone, Copy)]
pub struct Coordinate<'a> {
    pub index: usize,
    pub term: Term<'a>,
    pub value: f64,
    pub correlation: f64,
}

#[derive(Clone, Copy)]
pub enum Residual<'a> {
    Rows(&'a Fitted),
    /// Only the value of a squared loss is known, so nothing can be projected.
    SquaredLoss(f64),
}

/// How the dual point was made from the residual.
#[derive(Clone, Copy, Debug)]
pub struct Dual {
    pub shift: f64,
    pub scale: f64,
    /// The rounding error of a correlation.
    pub noise: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Certificate {
    pub loss: f64,
    pub penalty: f64,
    /// NaN under MCP and SCAD.
    pub gap: f64,
    /// The largest violation of stationarity, in scaled coordinates.
    pub violation: f64,
    /// The same, free of units.
    pub kkt: f64,
    pub converged: bool,
    pub dual: Dual,
    /// The largest gap that counts as converged.
    target: f64,
}

impl Certificate {
    pub fn objective(&self) -> f64 {
        self.loss + self.penalty
    }

    /// Replaces a squared loss that came from a Gram matrix by a more accurate value.
    pub fn restate_loss(&mut self, loss: f64) {
        let share =
            if self.gap == self.objective() { 1.0 } else { (1.0 - self.dual.scale).powi(2) };
        self.gap += share * (loss - self.loss).max(0.0);
        self.loss = loss;
        self.converged &= !(self.gap > self.target);
    }

    /// Extends the certificate to a zero coefficient that it left out. Returns false if it does
    /// not hold for it.
    #[inline]
    pub fn extend(&mut self, problem: &Problem, term: &Term, correlation: f64) -> bool {
        let (pull, dual) = (term.pull(correlation), self.dual);
        let holds = dual.scale * (pull + dual.shift) <= term.threshold + dual.noise
            && pull - term.threshold <= self.violation.max(dual.noise) + dual.shift;
        if holds && pull - term.threshold > self.violation {
            self.violation = pull - term.threshold;
            self.kkt = problem.kkt(self.violation);
        }
        holds
    }
}

/// `pen(b) + pen*(c) - c b`, at its greatest for any `c` within `shift` of the correlation.
#[inline]
fn penalty_gap(at: &Coordinate, dual: Dual, whole: &Measures) -> f64 {
    let (term, size) = (&at.term, at.value.abs());
    // Under a slight ridge alone, rounding error in a correlation can hide a distant optimum. A fit
    // that is not yet stationary pays for that error in full.
    let is_strict = term.threshold <= dual.noise && whole.violation > dual.noise;
    let doubt = dual.shift + if is_strict { dual.noise } else { 0.0 };
    let excess = dual.scale * (term.pull(at.correlation) + doubt) - term.threshold;
    let conjugate = match excess > 0.0 && term.ridge > 0.0 {
        false => 0.0,
        true if is_strict || excess > dual.noise => 0.5 * excess * (excess / term.ridge),
        // Otherwise the optimal coefficient is taken to be no larger than the present ones together.
        true => excess * whole.l1_norm.min(0.5 * excess / term.ridge),
    };
    // Only a correlation that was excused as rounding error can make this negative. It is paid for.
    (term.value(at.value)
        + conjugate
        + dual.scale * (dual.shift * size - at.correlation * at.value))
        .abs()
}

#[derive(Default)]
struct Measures {
    /// The largest.
    violation: f64,
    l1_norm: f64,
    penalty: f64,
    /// The gap of the residual itself, if that is feasible and there is no ridge term.
    plain_gap: f64,
}

impl Measures {
    fn of<'a>(coordinates: impl Iterator<Item = Coordinate<'a>>) -> Self {
        coordinates.fold(Self::default(), |sums, at| {
            let violation = match at.correlation.is_nan() {
                true => f64::INFINITY,
                false => at.term.violation(at.value, at.correlation),
            };
            let penalty = at.term.value(at.value);
            Self {
                violation: if violation > sums.violation { violation } else { sums.violation },
                l1_norm: sums.l1_norm + at.value.abs(),
                penalty: sums.penalty + penalty,
                plain_gap: sums.plain_gap + (penalty - at.correlation * at.value).abs(),
            }
        })
    }
}

impl<'a> Problem<'a> {
    fn kkt(&self, violation: f64) -> f64 {
        // A perfect null model has no residual to measure by.
        let response = &self.response;
        if response.null_rms > response.noise(0.0) {
            violation / response.null_rms
        } else {
            violation
        }
    }

    /// Whether convergence is judged by the gap, and not by stationarity.
    pub fn has_useful_gap(&self, alpha: f64) -> bool {
        self.model.penalty.is_convex() && alpha > 0.0 && self.has_penalized()
    }

    /// A violation at which the certificate is about to hold.
    pub fn needed_violation(&self, alpha: f64, tol: f64, l1_norm: f64) -> f64 {
        let by_kkt = tol * self.response.null_rms;
        if self.has_useful_gap(alpha) {
            (0.5 * tol * self.response.null.loss / l1_norm).min(1e3 * by_kkt)
        } else {
            by_kkt
        }
    }

    /// Certifies a point on the whole problem, with two passes over X.
    pub fn certify_point(&self, alpha: f64, tol: f64, point: &Point) -> Certificate {
        let (coefficients, fitted) = (point.to_dense(self.p + 1), self.fit_point(point));
        let mut correlation = memory::zeros(self.p + 1);
        self.correlate(&fitted.residual, &mut correlation);
        self.certify(
            alpha,
            tol,
            self.coordinates(alpha, &coefficients, &correlation),
            Residual::Rows(&fitted),
        )
    }

    /// Every coordinate, from vectors of `p + 1` entries.
    pub fn coordinates(
        &self,
        alpha: f64,
        values: &[f64],
        correlation: &[f64],
    ) -> impl Iterator<Item = Coordinate<'a>> + Clone {
        let at = move |index| Coordinate {
            index,
            term: self.term(index, alpha),
            value: values[index],
            correlation: correlation[index],
        };
        (0..=self.p).filter(|&j| self.includes(j)).map(at)
    }

    /// Whether [`Problem::certify`] could find convergence. This test allocates nothing and does
    /// not read the rows, so it suits every iteration.
    pub fn may_converge(
        &self,
        alpha: f64,
        tol: f64,
        coordinates: impl Iterator<Item = Coordinate<'a>> + Clone,
    ) -> bool {
        let whole = &Measures::of(coordinates.clone());
        let Measures { violation, l1_norm, .. } = *whole;
        let noise = self.response.noise(l1_norm);
        if violation <= noise || !self.has_useful_gap(alpha) {
            return violation <= noise || self.kkt(violation) <= tol;
        }
        let penalized = coordinates.filter(|at| !at.term.is_unpenalized());
        let gap = |dual| penalized.clone().map(|at| penalty_gap(&at, dual, whole)).sum::<f64>();
        let least =
            dual_points(penalized.clone(), 0.0, noise, 1.0).map(gap).fold(f64::INFINITY, f64::min);
        least <= self.gap_target(tol, noise, l1_norm)
    }

    /// Whether no violation is over rounding error.
    pub fn is_stationary(&self, coordinates: impl Iterator<Item = Coordinate<'a>>) -> bool {
        let Measures { violation, l1_norm, .. } = Measures::of(coordinates);
        violation <= self.response.noise(l1_norm)
    }

    /// The largest gap that counts as converged.
    pub fn gap_target(&self, tol: f64, noise: f64, l1_norm: f64) -> f64 {
        let null = self.response.null.loss;
        // Huge coefficients widen the rounding error, but must not excuse a gap that matters.
        // A `tol` of 0 asks only for what rounding allows.
        let most = if tol == 0.0 { 1e-7 } else { 1e-10 };
        let rounding = (4.0 * noise * l1_norm).min(most * null)
            + 64.0 * f64::EPSILON * null
            + self.response.loss_noise();
        tol * null + rounding
    }

    /// Certifies the problem restricted to `coordinates`, which include every nonzero and every
    /// unpenalized one. With all of them, that is the whole problem; else see [`Certificate::extend`].
    pub fn certify(
        &self,
        alpha: f64,
        tol: f64,
        coordinates: impl Iterator<Item = Coordinate<'a>> + Clone,
        residual: Residual,
    ) -> Certificate {
        let loss = match residual {
            Residual::Rows(fitted) => fitted.loss,
            Residual::SquaredLoss(loss) => loss,
        };
        let whole = Measures::of(coordinates.clone());
        let Measures { violation, l1_norm, penalty, plain_gap } = whole;
        let (noise, objective, kkt) =
            (self.response.noise(l1_norm), loss + penalty, self.kkt(violation));
        let (mut gap, mut dual) = (f64::NAN, Dual { shift: 0.0, scale: 1.0, noise });
        if self.model.penalty.is_convex() {
            let found = match violation <= noise && self.model.l1_ratio == 1.0 {
                true => Some((plain_gap, dual)),
                false => self.gap(coordinates, residual, &whole),
            };
            (gap, dual) = found.filter(|(gap, _)| *gap <= objective).unwrap_or((objective, dual));
        }
        // At huge coefficients a gradient is all rounding error, which proves nothing.
        let stationary = kkt <= tol
            || violation <= noise.min(1e-7 * self.response.null_rms + self.response.noise(0.0));
        let (target, converged) = match self.gap_target(tol, noise, l1_norm) {
            target if self.has_useful_gap(alpha) => (target, gap <= target),
            _ => (f64::INFINITY, stationary),
        };
        Certificate {
            loss,
            penalty,
            gap,
            violation,
            kkt,
            converged: converged && objective.is_finite(),
            dual,
            target,
        }
    }

    fn gap(
        &self,
        coordinates: impl Iterator<Item = Coordinate<'a>> + Clone,
        residual: Residual,
        whole: &Measures,
    ) -> Option<(f64, Dual)> {
        let noise = self.response.noise(whole.l1_norm);
        let free = coordinates.clone().filter(|at| at.term.is_unpenalized());
        let response = &self.response;
        let (mut projected, mut shift, mut largest_scale) = (None, 0.0, 1.0);
        let mut excused: f64 = free.clone().map(|at| (at.correlation * at.value).abs()).sum();
        if free.clone().any(|at| at.term.violation(at.value, at.correlation) > noise) {
            let Residual::Rows(fitted) = residual else { return None };
            let theta;
            (theta, shift, excused) = self.project(free.collect(), fitted, noise)?;
            if response.loss.dual_box().is_finite() {
                let sizes = theta.iter().zip(response.per_weight()).map(|(theta, per)| theta * per);
                largest_scale = (response.loss.dual_box() / max_abs(sizes)).min(1.0);
            }
            projected = Some(theta);
        }
        let penalized = coordinates.filter(|at| !at.term.is_unpenalized());
        let gap = |dual: Dual| {
            let rows = match (residual, &projected) {
                (_, None) if dual.scale == 1.0 => 0.0,
                (Residual::SquaredLoss(loss), _) => (1.0 - dual.scale).powi(2) * loss,
                (Residual::Rows(fitted), None) if response.loss.is_quadratic() => {
                    (1.0 - dual.scale).powi(2) * fitted.loss
                }
                (Residual::Rows(fitted), theta) => {
                    let theta = theta.as_ref().unwrap_or(&fitted.residual);
                    response.loss.total_fenchel_gap(
                        response.weighted(),
                        &fitted.eta,
                        [&fitted.residual, theta],
                        dual.scale,
                    )
                }
            };
            let gap = rows
                + excused
                + penalized.clone().map(|at| penalty_gap(&at, dual, whole)).sum::<f64>();
            (!gap.is_nan()).then_some((gap.max(0.0), dual))
        };
        dual_points(penalized.clone(), shift, noise, largest_scale)
            .filter_map(gap)
            .min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// The weighted residual with the `free` columns projected out, how far that moved it, and the
    /// price of the correlations that rounding leaves them.
    fn project(
        &self,
        free: Vec<Coordinate>,
        fitted: &Fitted,
        noise: f64,
    ) -> Option<(Aligned, f64, f64)> {
        let standing = free.len() == self.unpenalized.len();
        if free.len() > if standing { MOST_PROJECTED } else { MOST_PROJECTED / 10 } {
            return None;
        }
        let mut free = free;
        free.sort_unstable_by_key(|at| at.index);
        let gathered;
        let columns: Vec<&Column> = if standing {
            self.unpenalized_columns.get_or_init(|| self.gather(&self.unpenalized)).iter().collect()
        } else {
            gathered = self.gather(&free.iter().map(|at| at.index).collect::<Vec<_>>());
            gathered.iter().collect()
        };
        let (response, m) = (&self.response, free.len());
        let metric = response.loss.dual_metric(response.weighted(), &fitted.residual);
        let mut gram: Vec<f64> = memory::zeros(m * m);
        Columns(&columns).gram_blocks(0, &metric, |first, count, products| {
            products
                .iter()
                .enumerate()
                .for_each(|(at, &product)| gram[(first + at % count) * m + at / count] = product);
        });
        let entry = |a: usize, b: usize| gram[a.max(b) * m + a.min(b)];

        // A coefficient held at 0 by `positive` needs only a correlation of at most 0. It joins
        // the projection when it has more.
        let (mut factor, mut members) = (Cholesky::default(), Vec::new());
        let (mut theta, mut correlation) =
            (fitted.residual.clone(), memory::collect(free.iter().map(|at| at.correlation)));
        for _ in 0..8 {
            let fails = |a: usize| free[a].term.violation(free[a].value, correlation[a]) > noise;
            if !(0..m).any(fails) {
                let rows = [&*theta, &fitted.residual, response.per_weight()];
                let shift = sum_of_three(rows, |theta, r, per_weight| {
                    (theta - r) * per_weight * (theta - r)
                })
                .sqrt();
                let left = free.iter().zip(&correlation).map(|(at, left)| (left * at.value).abs());
                return Some((theta, shift, left.sum()));
            }
            let joining: Vec<usize> = (0..m)
                .filter(|&a| {
                    (fails(a) || free[a].value != 0.0 || free[a].term.is_smooth())
                        && !members.contains(&a)
                })
                .collect();
            let taken = factor.append(
                joining.len(),
                |c, i| entry(joining[c], members[i]),
                |c, d| entry(joining[c], joining[d]),
                |c| entry(joining[c], joining[c]),
            );
            members.extend(taken.iter().map(|&c| joining[c]));
            let mut step: Vec<f64> = members.iter().map(|&a| correlation[a]).collect();
            factor.solve(&mut step);
            let mut change = Aligned::zeros(self.n);
            Columns(&members.iter().map(|&a| columns[a]).collect::<Vec<_>>())
                .combine(&step, &mut [&mut change]);
            theta
                .iter_mut()
                .zip(change.iter().zip(&*metric))
                .for_each(|(theta, (change, metric))| *theta -= change * metric);
            Columns(&columns).dots(&theta, &mut correlation);
        }
        None
    }
}

/// The scalings worth trying. Columns with a ridge term allow any; the others need one that brings
/// them within their thresholds. Under a slight ridge, it is better to bring in all.
fn dual_points<'a>(
    penalized: impl Iterator<Item = Coordinate<'a>>,
    shift: f64,
    noise: f64,
    largest: f64,
) -> impl Iterator<Item = Dual> {
    let (mut needed, mut all) = (largest, largest);
    for at in penalized {
        let (pull, threshold) = (at.term.pull(at.correlation) + shift, at.term.threshold);
        // What needs scaling is brought all the way: a threshold may be smaller than the noise.
        if pull > threshold + noise {
            all = all.min(threshold / pull);
            needed = if at.term.ridge == 0.0 { needed.min(threshold / pull) } else { needed };
        }
    }
    [Some(needed), (all < needed).then_some(all)].into_iter().flatten().map(move |scale| Dual {
        shift,
        scale,
        noise,
    })
}
