//! What the named solvers share: the way down the alphas, the count of iterations, the trace and
//! the stopping test. A method only moves an [`Iterate`] at one alpha.

use super::iterate::Iterate;
use super::stages::{Homotopy, Stage, Waypoints};
use super::{Request, Sink, Solution, Trace};
use crate::certificate::{Certificate, Certifier, Evidence};
use crate::linalg::sum_of_three;
use crate::penalty::{Block, Term};
use crate::problem::{Point, Problem};
use crate::runtime::{checkpoint, memory};

/// No waypoint is under this share of `alpha_max`.
const DEPTH: f64 = 1e-5;
/// A waypoint is never solved more closely than this, whatever `tol` is.
const LEAST_WAYPOINT_TOL: f64 = 1e-10;
/// Objectives that differ by this share differ only by rounding.
const SAME_OBJECTIVE: f64 = 1e-13;
/// Each time this many certificates have failed, one more iteration passes between them.
const FAILURES_A_PAUSE: usize = 8;

/// How a method goes down to each alpha that is wanted.
#[derive(Clone, Copy)]
pub struct Continuation {
    /// Each waypoint is this share of the alpha before it. With 0 there are none.
    pub first_ratio: f64,
    /// The same, after the first alpha that is wanted.
    pub ratio: f64,
    /// A waypoint is solved until no violation is over this share of the least threshold.
    pub accuracy: f64,
    /// The iterations for each alpha and each waypoint, unless the user sets a limit.
    pub cap: usize,
}

impl Continuation {
    pub const fn direct(cap: usize) -> Self {
        Self { first_ratio: 0.0, ratio: 0.0, accuracy: 0.0, cap }
    }
}

pub struct Run<'a, 't> {
    pub problem: &'a Problem<'a>,
    pub certifier: Certifier<'a>,
    pub request: Request<'a>,
    /// The alpha of this stage, and of the one after it.
    pub alpha: f64,
    pub next_alpha: f64,
    /// False at a waypoint.
    pub wanted: bool,
    /// On the way to the first alpha, with no warm start.
    pub is_cold: bool,
    /// Each coordinate's [`Term`] at this stage.
    pub threshold: Vec<f64>,
    pub ridge: Vec<f64>,
    /// Empty, or each column's norm: a gradient method then works on the user's coefficients,
    /// `x / norm`, and so steps `norm^2` times as far in `x`.
    norms: Vec<f64>,
    /// Products with X or its transpose. One with some of the columns counts in proportion.
    pub products: f64,
    route: Continuation,
    trace: Option<&'t mut Trace>,
    /// The next alpha that is wanted, the iterations spent towards it, and where this stage ends.
    target: f64,
    spent: usize,
    limit: usize,
    certificate: Option<Certificate>,
    /// Certificates that failed at this stage, and the iteration before which none is tried.
    failures: usize,
    resume: usize,
    /// The coordinates that are nonzero, violate or have no threshold. No other adds to the gap.
    listed: Vec<usize>,
    /// The best point for the target, of those that were offered, and its objective.
    best: Vec<f64>,
    least: f64,
    scratch: Vec<f64>,
}

impl<'a, 't> Run<'a, 't> {
    pub fn new(
        problem: &'a Problem<'a>,
        request: Request<'a>,
        trace: Option<&'t mut Trace>,
        route: Continuation,
    ) -> Self {
        let (len, alpha) = (problem.p + 1, request.alphas[0]);
        Self {
            problem,
            certifier: Certifier::new(problem),
            request,
            alpha,
            next_alpha: alpha,
            wanted: false,
            is_cold: true,
            threshold: memory::zeros(len),
            ridge: memory::zeros(len),
            norms: Vec::new(),
            products: 0.0,
            route,
            trace,
            target: alpha,
            spent: 0,
            limit: 0,
            certificate: None,
            failures: 0,
            resume: 0,
            listed: memory::with_capacity(len),
            best: memory::zeros(len),
            least: f64::INFINITY,
            scratch: memory::zeros(problem.p),
        }
    }

    /// Calls `method` at each waypoint and alpha. It finds the iterate's fit and correlations up
    /// to date, and leaves them so.
    pub fn follow(mut self, sink: Sink, mut method: impl FnMut(&mut Self, &mut Iterate)) {
        let Continuation { first_ratio, ratio, .. } = self.route;
        let waypoints = Waypoints { first_ratio, ratio, depth: DEPTH, are_even: false };
        let Homotopy { warm_start, stages } = Homotopy::new(self.problem, &self.request, waypoints);
        let mut at = self.start(warm_start);
        let mut targets = self.request.alphas.iter().skip(1);
        for (index, &stage) in stages.iter().enumerate() {
            self.begin(stage, stages.get(index + 1).unwrap_or(&stage).alpha);
            method(&mut self, &mut at);
            if stage.wanted {
                if sink(self.finish(&mut at)).is_break() {
                    return;
                }
                self.target = targets.next().copied().unwrap_or(stage.alpha);
                (self.is_cold, self.spent, self.least) = (false, 0, f64::INFINITY);
            }
        }
    }

    /// The iterate at the warm start, or else at the origin.
    fn start(&mut self, warm_start: Option<&Point>) -> Iterate {
        let (problem, request) = (self.problem, self.request);
        let mut at = self.iterate();
        if let Some(point) = warm_start {
            at.x = point.to_dense(problem.p + 1);
            self.refresh(&mut at);
            self.is_cold = false;
            return at;
        }
        at.x = request.origin.point.to_dense(problem.p + 1);
        if request.origin.point.is_zero() {
            at.fitted = problem.response.null.clone();
            at.correlation[..problem.p].copy_from_slice(&problem.scaling.correlation);
            at.correlation[problem.p] =
                if problem.includes(problem.p) { at.fitted.residual.iter().sum() } else { 0.0 };
            self.products += 1.0;
        } else {
            self.refresh(&mut at);
        }
        at
    }

    fn begin(&mut self, stage: Stage, next_alpha: f64) {
        checkpoint();
        (self.alpha, self.next_alpha, self.wanted) = (stage.alpha, next_alpha, stage.wanted);
        (self.certificate, self.failures, self.resume) = (None, 0, 0);
        self.limit = self.spent + stage.allowance(&self.request, self.spent, self.route.cap);
        for j in 0..self.threshold.len() {
            let term = self.term(j);
            (self.threshold[j], self.ridge[j]) = (term.threshold, term.ridge);
        }
    }

    fn finish(&mut self, at: &mut Iterate) -> Solution {
        let certificate = self.certificate.take().unwrap_or_else(|| {
            self.refresh(at);
            let last = self.certify(at);
            if last.converged() || last.objective() <= self.least * (1.0 + SAME_OBJECTIVE) {
                return last;
            }
            at.x.copy_from_slice(&self.best);
            self.refresh(at);
            self.certify(at)
        });
        if self.spent == 0 {
            self.record(at, false);
        }
        Solution {
            point: Point::from_dense(&at.x),
            certificate,
            iterations: self.spent,
            stalled: false,
            refit: None,
        }
    }

    /// Makes a gradient method work on the columns as the user gave them, unless it may `rescale`.
    pub fn rescaling(mut self, rescale: bool) -> Self {
        if !rescale {
            let inverse = &self.problem.scaling.inverse;
            let least =
                inverse.iter().copied().filter(|&v| v > 0.0).reduce(f64::min).unwrap_or(1.0);
            let norm =
                |j| 1.0 / inverse.get(j).copied().filter(|&v: &f64| v > 0.0).unwrap_or(least);
            self.norms = memory::collect((0..self.problem.p + 1).map(norm));
        }
        self
    }

    pub fn is_rescaled(&self) -> bool {
        self.norms.is_empty()
    }

    /// The norm of column `j` as a gradient method sees it. The intercept has the largest.
    #[inline]
    pub fn norm(&self, j: usize) -> f64 {
        self.norms.get(j).copied().unwrap_or(1.0)
    }

    pub fn iterate(&self) -> Iterate {
        Iterate::zeros(self.problem.p + 1, self.problem.n)
    }

    #[inline]
    pub fn term(&self, j: usize) -> Term<'a> {
        self.problem.term(j, self.alpha)
    }

    /// The least threshold over 0, or 0.
    fn least_threshold(&self) -> f64 {
        let used = (0..self.problem.p).filter(|&j| self.problem.includes(j));
        used.map(|j| self.threshold[j]).filter(|&t| t > 0.0).reduce(f64::min).unwrap_or(0.0)
    }

    /// The rounding error of a correlation.
    pub fn noise(&self, at: &Iterate) -> f64 {
        self.problem.response.noise(at.l1_norm())
    }

    /// Brings the fit up to date with the coefficients.
    pub fn predict(&mut self, at: &mut Iterate) {
        self.problem.predict(&at.x, &mut self.scratch, &mut at.fitted.eta);
        self.problem.response.evaluate(&mut at.fitted);
        self.products += 1.0;
    }

    /// Brings the correlations up to date with the fit.
    pub fn correlate(&mut self, at: &mut Iterate) {
        self.problem.correlate(&at.fitted.residual, &mut at.correlation);
        self.products += 1.0;
    }

    pub fn refresh(&mut self, at: &mut Iterate) {
        self.predict(at);
        self.correlate(at);
    }

    /// `out = X' diag(metric) X v`. `rows` is scratch.
    pub fn apply_gram(&mut self, metric: &[f64], v: &[f64], rows: &mut [f64], out: &mut [f64]) {
        self.problem.multiply(v, &mut self.scratch, rows);
        rows.iter_mut().zip(metric).for_each(|(row, metric)| *row *= metric);
        self.problem.correlate(rows, out);
        self.products += 2.0;
    }

    pub fn has_budget(&self) -> bool {
        self.spent < self.limit
    }

    /// Counts an iteration. `is_fresh` says that the fit and all correlations are up to date.
    pub fn count(&mut self, at: &Iterate, is_fresh: bool) {
        checkpoint();
        self.spent += 1;
        self.record(at, is_fresh);
    }

    fn record(&mut self, at: &Iterate, is_fresh: bool) {
        let (problem, alpha) = (self.problem, self.target);
        let Some(trace) = &mut self.trace else { return };
        trace.push(self.products, || {
            let certificate = if is_fresh {
                let all = problem.blocks(alpha, &at.x, &at.correlation);
                self.certifier.certify(alpha, 0.0, all, Evidence::Rows(&at.fitted))
            } else {
                self.certifier.certify_point(alpha, 0.0, &Point::from_dense(&at.x))
            };
            let n_nonzero = at.x[..problem.p].iter().filter(|&&x| x != 0.0).count();
            (certificate.objective(), certificate.gap, n_nonzero)
        });
    }

    /// Keeps the point if it is the best so far. A method whose objective can rise offers each.
    pub fn offer(&mut self, at: &Iterate) {
        let penalty: f64 = if self.wanted && self.problem.is_convex() {
            let value = |x: f64, threshold, ridge| x.abs() * (threshold + 0.5 * ridge * x.abs());
            sum_of_three([&at.x, &self.threshold, &self.ridge], value)
        } else {
            let nonzero = at.x.iter().enumerate().filter(|(_, x)| **x != 0.0);
            nonzero.map(|(j, &x)| self.problem.term(j, self.target).value(x)).sum()
        };
        if at.fitted.loss + penalty < self.least {
            self.least = at.fitted.loss + penalty;
            self.best.copy_from_slice(&at.x);
        }
    }

    /// The given coordinates at this stage.
    pub fn blocks(
        &self,
        at: &Iterate,
        indices: &[usize],
    ) -> impl Iterator<Item = Block<'a>> + Clone {
        indices.iter().map(move |&j| self.term(j).block(j, &[at.x[j]], &[at.correlation[j]]))
    }

    fn list(&mut self, at: &Iterate) {
        self.listed.clear();
        let all = at.x.iter().zip(&at.correlation).zip(&self.threshold).enumerate();
        let matters = all.filter(|&(_, ((&x, c), &threshold))| (x != 0.0) | !(c.abs() < threshold));
        self.listed.extend(matters.map(|(j, _)| j).filter(|&j| self.problem.includes(j)));
    }

    pub fn certify(&mut self, at: &Iterate) -> Certificate {
        self.list(at);
        let (problem, alpha, tol) = (self.problem, self.alpha, self.request.tol);
        let rows = Evidence::Rows(&at.fitted);
        let certificate = self.certifier.certify(alpha, tol, self.blocks(at, &self.listed), rows);
        if certificate.dual.shift == 0.0 {
            return certificate;
        }
        // The dual point is not a multiple of the residual, so any column may bind.
        self.certifier.certify(alpha, tol, problem.blocks(alpha, &at.x, &at.correlation), rows)
    }

    /// Whether the Lasso's gap is plainly too large. No loop here branches, so the test is cheap.
    fn is_far(&self, at: &Iterate) -> bool {
        let problem = self.problem;
        if problem.model.l1_ratio < 1.0 || !problem.has_useful_gap(self.alpha) {
            return false;
        }
        // Each coordinate's share of the gap is at least this, however far the dual point is scaled.
        let share = |x: f64, correlation: f64, threshold: f64| {
            let share = threshold * x.abs() - x * correlation;
            if (share > 0.0) & (threshold > 0.0) & (x * correlation > 0.0) { share } else { 0.0 }
        };
        let l1_norm = at.l1_norm();
        let noise = problem.response.noise(l1_norm);
        sum_of_three([&at.x, &at.correlation, &self.threshold], share)
            > self.certifier.gap_target(self.request.tol, noise, l1_norm) + noise * l1_norm
    }

    /// Whether this stage is done. If so, the method must leave `at` as it is.
    pub fn is_solved(&mut self, at: &Iterate) -> bool {
        if self.wanted && self.is_far(at) {
            return false;
        }
        self.list(at);
        let (problem, tol) = (self.problem, self.request.tol);
        if !self.wanted {
            let enough = (self.route.accuracy * self.least_threshold())
                .max(tol.max(LEAST_WAYPOINT_TOL) * problem.response.null_rms + self.noise(at));
            let mut listed = self.blocks(at, &self.listed);
            return listed.all(|block| block.violation <= enough);
        }
        if self.spent < self.resume
            || !self.certifier.may_converge(self.alpha, tol, self.blocks(at, &self.listed))
        {
            return false;
        }
        // A certificate can cost a projection, so they are spaced out while they fail.
        self.certificate = Some(self.certify(at)).filter(|certificate| certificate.converged());
        self.failures += 1;
        self.resume = self.spent + self.failures / FAILURES_A_PAUSE;
        self.certificate.is_some()
    }

    /// Whether there is nothing more to do at this stage, or no more may be done.
    pub fn is_over(&mut self, at: &Iterate) -> bool {
        self.is_solved(at) || !self.has_budget()
    }
}
