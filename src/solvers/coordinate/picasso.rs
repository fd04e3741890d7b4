//! PICASSO (Zhao, Liu and Zhang 2018): pathwise coordinate optimization in three nested loops.
//!
//! - The outer loop lowers alpha, and starts each fit from the last.
//! - The middle loop starts an active set by the strong rule, and lets in zero coordinates whose
//!   gradient is over `(1 + delta) alpha`, by one of the [`Rule`]s.
//! - The inner loop sweeps the active set until it settles.

use super::gram::GramSweeper;
use super::held::{Held, share};
use super::sweep::Sweeper;
use crate::certificate::Leverage;
use crate::design::{Columns, Screen};
use crate::linalg::Random;
use crate::penalty::Term;
use crate::problem::Problem;
use crate::runtime::{checkpoint, memory};
use crate::solvers::iterate::Iterate;
use crate::solvers::run::{Continuation, Run};
use crate::solvers::{Request, Sink, Solver, Trace};

/// An iteration is one run of the inner loop, or this many sweeps of a longer one.
const SWEEPS: usize = 100;
/// The default cap for each alpha. The greedy rule spends one on each coordinate that enters.
const MAX_ITERATIONS: usize = 10_000;
/// The inner loop's `tol` at an alpha on the way to a wanted one, whose fit is only a start.
const PASSING_TOL: f64 = 1e-5;
/// Each alpha as a share of the last, on the way to the first wanted one and then between wanted
/// ones. Short steps keep the active set small, and under MCP and SCAD choose the local optimum.
const FIRST_RATIO: f64 = 0.96;
const RATIO: f64 = 0.9;
/// The paper's `delta` for the L1 fit that starts a concave path.
const RELAXED_DELTA: f64 = 0.125;
/// What `delta` and the tolerance are divided by when nothing enters and the certificate fails.
const TIGHTENING: f64 = 10.0;
/// The same for the tolerance within the inner loop. It is gentler, as its test reads no new column.
const INNER_TIGHTENING: f64 = 4.0;
/// `delta` falls under this share of the worst excess, so that the worst coordinate surely enters.
const DELTA_MARGIN: f64 = 0.5;
/// Rounds at rounding level after which a fit is given up: another will not certify it.
const MOST_STALLS: usize = 50;
/// Shares of the correlations' rounding error that do not count as a move, and as a violation.
/// Both are under 1, so that what is left passes the certificate.
const MOVE_NOISE: f64 = 0.25;
const VIOLATION_NOISE: f64 = 0.5;
/// On a Gram matrix up to this size, a sweep is too short to repay a checkpoint.
const SMALL_GRAM: usize = 100;
/// Gathering a column costs up to this many times its part of a product with all of X.
const GATHER_COST: usize = 16;
/// Values gathered at a time, which stay in the second cache; but enough columns to share.
const GATHERED_VALUES: usize = 1 << 17;
const LEAST_GATHERED: usize = 8;

/// Which of the violating coordinates enter.
#[derive(Clone, Copy)]
pub enum Rule {
    /// The worst.
    Greedy,
    /// One at random.
    Randomized,
    /// In order, each that still violates when its turn comes.
    Cyclic,
}

pub struct Picasso {
    pub rule: Rule,
    /// `phi`: the active set starts with the gradients of at least `(1 - phi) alpha`.
    pub strong_rule: Option<f64>,
    pub delta: f64,
    pub seed: u64,
}

impl Solver for Picasso {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let route = Continuation {
            first_ratio: FIRST_RATIO,
            ratio: RATIO,
            accuracy: 0.0,
            cap: MAX_ITERATIONS,
        };
        let run = Run::new(problem, request, trace, route);
        PicassoState::new(self, &run).outer(run, sink);
    }

    fn uses_sketch(&self) -> bool {
        true
    }
}

struct PicassoState<'a> {
    options: &'a Picasso,
    problem: &'a Problem<'a>,
    held: Held<'a>,
    rows: Sweeper<'a>,
    gram: GramSweeper<'a>,
    random: Random,
    /// Increasing, as are the `violators`.
    active: Vec<usize>,
    violators: Vec<usize>,
    scratch: Vec<f64>,
    /// A correlation is exact if it reaches its threshold at this alpha, and else may be a bound.
    exact_above: f64,
    /// The L1 penalty stands in for MCP or SCAD.
    is_relaxed: bool,
}

impl<'a> PicassoState<'a> {
    fn new(options: &'a Picasso, run: &Run<'a, '_>) -> Self {
        let (problem, len) = (run.problem, run.problem.p + 1);
        Self {
            options,
            problem,
            held: Held::new(run),
            rows: Sweeper::new(problem),
            gram: GramSweeper::default(),
            random: Random(options.seed),
            active: memory::with_capacity(len),
            violators: memory::with_capacity(len),
            scratch: memory::zeros(len),
            exact_above: 0.0,
            is_relaxed: false,
        }
    }

    /// Outside least squares, a concave path starts from the L1 solution at its first alpha, to
    /// within an eighth of it. A single fit's path starts at `alpha_max`, where that solution is 0.
    fn outer(&mut self, run: Run<'a, '_>, sink: Sink) {
        let needs_convex_start =
            !(self.problem.is_convex() || self.problem.model.loss.is_quadratic());
        run.follow(sink, |run, at| {
            self.is_relaxed = needs_convex_start && run.is_cold && !run.request.single;
            if self.is_relaxed {
                self.middle(run, at, RELAXED_DELTA, false);
                self.is_relaxed = !run.wanted;
            }
            if !self.is_relaxed {
                self.middle(run, at, self.options.delta, run.wanted);
            }
        });
    }

    /// Ends when no gradient is over `(1 + delta) alpha`. To certify the fit, `delta` and the inner
    /// loop's tolerance tighten until the certificate holds.
    fn middle(&mut self, run: &mut Run<'a, '_>, at: &mut Iterate, mut delta: f64, certify: bool) {
        let problem = self.problem;
        if self.strong_share() * run.alpha < self.exact_above {
            self.scan(run, at);
        }
        if !self.is_relaxed && run.is_solved(at) {
            return;
        }
        self.choose_active(run, at, self.options.strong_rule.map(|phi| 1.0 - phi));
        let tol = if certify { run.request.tol } else { run.request.tol.max(PASSING_TOL) };
        let mut tolerance = match certify {
            true => run.certifier.needed_violation(run.alpha, tol, Leverage::plain(at.l1_norm())),
            false => tol * problem.response.null_rms,
        };
        let mut stalls = 0;
        while run.has_budget() && stalls < MOST_STALLS {
            if !self.inner(run, at, &mut tolerance, certify) {
                break;
            }
            self.scan(run, at);
            if certify && run.is_solved(at) {
                break;
            }
            self.find_violators(run, at, delta);
            if certify && self.violators.is_empty() {
                // Nothing is over `(1 + delta) alpha`, so lower `delta` until something is.
                self.find_violators(run, at, 0.0);
                let excess = |&j: &usize| at.correlation[j].abs() / run.threshold[j] - 1.0;
                if let Some(worst) = self.violators.iter().map(excess).reduce(f64::max) {
                    while delta >= DELTA_MARGIN * worst && delta > 0.0 {
                        delta /= TIGHTENING;
                    }
                    self.find_violators(run, at, delta);
                }
            }
            if self.violators.is_empty() {
                if !certify {
                    break;
                }
                stalls += usize::from(tolerance <= run.noise(at));
                tolerance /= TIGHTENING;
            } else {
                self.select(run, at, delta);
            }
            self.choose_active(run, at, None);
        }
    }

    /// Sweeps until one sweep moves by at most `tolerance` and, for a fit to be certified, until
    /// the active set alone would pass. Returns false if the iterations run out first.
    fn inner(
        &mut self,
        run: &mut Run<'a, '_>,
        at: &mut Iterate,
        tolerance: &mut f64,
        certify: bool,
    ) -> bool {
        let (problem, term) = (self.problem, self.terms(run));
        self.held.hold(&self.active);
        self.exact_above = f64::INFINITY;
        let on_gram =
            problem.model.loss.is_quadratic() && GramSweeper::is_cheaper(&self.held, &self.active);
        if on_gram {
            self.gram.set_columns(&mut self.held, &self.active);
        }
        self.refresh_active(run, at);
        while run.has_budget() {
            let floor = MOVE_NOISE * run.noise(at);
            if on_gram {
                self.gram.load(&self.active, term, at);
            }
            let has_settled = (0..SWEEPS).any(|_| {
                if self.active.len() > SMALL_GRAM || !on_gram {
                    checkpoint();
                }
                let moved = if on_gram {
                    self.gram.sweep()
                } else {
                    run.products += share(problem, self.active.len());
                    self.rows.sweep(&self.held, &self.active, term, at)
                };
                moved <= tolerance.max(floor)
            });
            if on_gram {
                self.gram.store(&self.active, at);
            }
            self.refresh_active(run, at);
            run.count(at, false);
            let passes = certify
                && run.certifier.may_converge(
                    run.alpha,
                    run.request.tol,
                    run.blocks(at, &self.active),
                );
            if passes || (has_settled && (!certify || *tolerance <= floor)) {
                return true;
            }
            *tolerance /= if has_settled { INNER_TIGHTENING } else { 1.0 };
        }
        false
    }

    fn select(&mut self, run: &mut Run<'a, '_>, at: &mut Iterate, delta: f64) {
        let excess = |j: usize| at.correlation[j].abs() - run.threshold[j];
        let violators = self.violators.iter().copied();
        let j = match self.options.rule {
            Rule::Greedy => violators.reduce(|a, b| if excess(b) > excess(a) { b } else { a }),
            Rule::Randomized => Some(self.violators[self.random.below(self.violators.len())]),
            Rule::Cyclic => return self.cycle(run, at, delta),
        };
        self.update_if(run, at, j.expect("there is a violator"), 0.0);
    }

    /// A unit column's correlation moves by no more than the residual has since the scan, so most
    /// columns are passed over unread.
    fn cycle(&mut self, run: &mut Run<'a, '_>, at: &mut Iterate, delta: f64) {
        let (problem, scanned, mut drift) = (self.problem, at.fitted.residual.clone(), 0.0);
        for j in self.violators[0]..problem.p {
            let level = (1.0 + delta) * run.threshold[j];
            let may_violate = at.x[j] == 0.0 && at.correlation[j].abs() + drift > level;
            if may_violate && problem.includes(j) && self.update_if(run, at, j, level) {
                let rows = scanned.iter().zip(&*at.fitted.residual).zip(&problem.response.weights);
                let squares =
                    rows.map(|((a, b), &w)| if w > 0.0 { (a - b).powi(2) / w } else { 0.0 });
                drift = squares.sum::<f64>().sqrt();
            }
        }
    }

    /// The paper's update of one zero coordinate, if its gradient is now over `level`.
    fn update_if(&mut self, run: &mut Run<'a, '_>, at: &mut Iterate, j: usize, level: f64) -> bool {
        checkpoint();
        let (term, column) = (self.terms(run), self.problem.gather(&[j]).remove(0));
        let total = if column.shift() == 0.0 { 0.0 } else { at.fitted.residual.iter().sum() };
        let passes = term(j).pull(column.dot(&at.fitted.residual, total)) > level;
        run.products += share(self.problem, 1);
        if passes {
            self.held.insert(j, column);
            self.rows.sweep(&self.held, &[j], term, at);
            self.exact_above = f64::INFINITY;
        }
        passes
    }

    fn terms(&self, run: &Run) -> impl Fn(usize) -> Term<'a> + Copy + use<'a> {
        let (problem, alpha, is_relaxed) = (self.problem, run.alpha, self.is_relaxed);
        move |j| {
            let term = problem.term(j, alpha);
            Term { concave: term.concave.filter(|_| !is_relaxed), ..term }
        }
    }

    fn strong_share(&self) -> f64 {
        1.0 - self.options.strong_rule.unwrap_or(0.0)
    }

    /// The nonzero and the unpenalized coordinates, and those with a gradient of at least `strong`
    /// times their threshold.
    fn choose_active(&mut self, run: &Run, at: &Iterate, strong: Option<f64>) {
        let (problem, strong) = (self.problem, strong.unwrap_or(f64::INFINITY));
        let pull = Term { bounds: problem.model.bounds(), ..Term::FREE };
        let joins = |&j: &usize| {
            let threshold = run.threshold[j];
            (at.x[j] != 0.0
                || threshold == 0.0
                || pull.pull(at.correlation[j]) >= strong * threshold)
                && problem.includes(j)
        };
        self.active.clear();
        self.active.extend((0..=problem.p).filter(joins));
    }

    fn find_violators(&mut self, run: &Run, at: &Iterate, delta: f64) {
        let (noise, pull) = (
            VIOLATION_NOISE * run.noise(at),
            Term { bounds: self.problem.model.bounds(), ..Term::FREE },
        );
        let violates = |&j: &usize| {
            pull.pull(at.correlation[j]) > (1.0 + delta) * run.threshold[j] + noise
                && at.x[j] == 0.0
        };
        self.violators.clear();
        self.violators.extend((0..self.problem.p).filter(violates));
    }

    /// Brings the fit and the active correlations up to date.
    fn refresh_active(&mut self, run: &mut Run, at: &mut Iterate) {
        let active = &self.active;
        self.held.fit(active, |k| at.x[active[k]], &mut at.fitted);
        self.held.dots(active, &at.fitted.residual, &mut self.scratch);
        active.iter().zip(&self.scratch).for_each(|(&j, &product)| at.correlation[j] = product);
        run.products += 2.0 * share(self.problem, active.len());
    }

    /// Takes every correlation. With a sketch, one that is too small to matter to this stage or to
    /// the next one's strong rule is left as an upper bound, which the certificate accepts.
    fn scan(&mut self, run: &mut Run, at: &mut Iterate) {
        let (problem, p) = (self.problem, self.problem.p);
        self.exact_above = self.strong_share() * run.next_alpha;
        if problem.data.sketch().is_some() && self.exact_above > 0.0 {
            let out = Screen { worst: &mut at.correlation[..p], last: &mut self.scratch[..p] };
            problem.screen(problem.query(&[&at.fitted.residual], &[1.0]), out);
            let bounds = at.correlation.iter_mut().zip(&problem.scaling.inverse);
            bounds.for_each(|(bound, inverse)| *bound *= inverse);
            let cut = self.exact_above / run.alpha;
            let matters = |&j: &usize| {
                (at.x[j] != 0.0 || !(at.correlation[j] < cut * run.threshold[j]))
                    && problem.includes(j)
            };
            let suspects = &mut self.violators;
            suspects.clear();
            suspects.extend((0..=p).filter(matters));
            if suspects.len() <= p / GATHER_COST {
                for suspects in suspects.chunks((GATHERED_VALUES / problem.n).max(LEAST_GATHERED)) {
                    let columns = problem.gather(suspects);
                    Columns(&columns.iter().collect::<Vec<_>>())
                        .dots(&at.fitted.residual, &mut self.scratch);
                    suspects.iter().zip(&self.scratch).for_each(|(&j, &c)| at.correlation[j] = c);
                }
                run.products += 1.0;
                return;
            }
        }
        run.correlate(at);
        self.exact_above = 0.0;
    }
}
