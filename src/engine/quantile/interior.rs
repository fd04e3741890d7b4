//! A primal-dual interior-point method for a [`Program`], with Mehrotra's predictor and corrector.
//!
//! A threshold is a [`Hinge`] like a row's, on the residual `0 - b_j`, and so is a bound. A group's
//! norm is a [`Cone`]. The method only has to find the optimal [`face`]: once a predictor step nearly
//! closes the gap, the face that it heads for is solved exactly, and is accepted if that is optimal.

use super::cone::Cone;
use super::face;
use super::hinge::{Aim, Hinge, Lengths};
use super::matrices::Curvature;
use super::program::{Pair, Program, Row};
use super::system::{Step, System};
use crate::design::Columns;
use crate::kernels::axpy;
use crate::runtime::{self, checkpoint, memory};

/// No correlation is over 1, as columns have at most unit norm. So no larger threshold has more
/// effect than this one, and a hinge with this slope enforces a bound exactly.
const PROHIBITIVE: f64 = 2.0;
/// A smaller threshold is far under the rounding error of a correlation.
const LEAST_THRESHOLD: f64 = 1e-30;
/// Ends a solve that makes no headway. Most take 5 to 30 steps.
const MOST_STEPS: usize = 200;
/// Under this share of the size of y, `mu` is lost in the residuals' rounding error.
const LEAST_MU: f64 = 1e-16;
/// Under this share, every face is tried.
const SMALL_MU: f64 = 1e-9;
/// A coefficient with no penalty gets the curvature of a barrier that is this many times its size
/// away, so that the system can be solved in the rows.
const REACH: f64 = 30.0;
/// A hinge that is wider than a row counts in the barrier as several rows: this power of their number.
const WIDTH_POWER: f64 = 0.25;
/// A step goes this share of the way to the boundary.
const TO_BOUNDARY: f64 = 0.99;
/// A face is tried once a predictor leaves under this share of the gap.
const NEARLY_CLOSED: f64 = 0.25;
/// Mehrotra's rule: the corrector aims at this power of the share of the gap that the predictor leaves.
const CENTERING: f64 = 2.5;
/// The second-order error of a predictor that is shorter than this says little, and is scaled down.
const SHORT_STEP: f64 = 0.2;
/// The solution has left a band of rows once most are this many times further from it than at the start.
const ESCAPE: f64 = 2.0;
/// The arithmetic of one step on one hinge, in reads that take as long.
pub const READS_A_HINGE: usize = 100;

struct Interior<'p> {
    program: &'p Program<'p>,
    values: Vec<f64>,
    /// The rows' hinges, and then the coefficients', each with its residual.
    hinges: Vec<Hinge>,
    residuals: Vec<f64>,
    /// The coefficient of each hinge after the rows'.
    hinged: Vec<usize>,
    cones: Vec<Cone<'p>>,
    /// The gap on the central path, over `mu`.
    mass: f64,
    /// The median width of a row.
    width: f64,
}

/// Where to start.
pub struct Start<'s> {
    pub values: &'s [f64],
    /// About how far the residuals there are from the solution's.
    pub mu: f64,
    /// The median size of those residuals if the rows are a band, and otherwise infinity.
    pub nearness: f64,
}

/// The best pair that is found, or None if the solution is outside the band. `may_step` is told the
/// coefficients before each step.
pub fn solve(
    program: &Program,
    start: Start,
    may_step: &mut dyn FnMut(&[f64]) -> bool,
) -> Option<Pair> {
    let (mut method, m) = (Interior::new(program, start.values, start.mu), program.rows.len());
    let (mut best, mut least) = (None, f64::INFINITY);
    let mut offer = |mut pair: Pair| {
        let error = program.judge(&mut pair);
        if error < least {
            (best, least) = (Some(pair), error);
        }
        least <= 1.0
    };
    let far = ESCAPE * start.nearness.max(start.mu);
    for step in 0.. {
        if step == MOST_STEPS || !may_step(&method.values) {
            offer(method.pair());
            break;
        }
        if !method.step(&mut offer) {
            break;
        }
        if 2 * method.residuals[..m].iter().filter(|residual| residual.abs() > far).count() > m {
            return None;
        }
    }
    Some(best.unwrap_or_else(|| Pair { values: start.values.to_vec(), dual: memory::zeros(m) }))
}

impl<'p> Interior<'p> {
    fn new(program: &'p Program<'p>, start: &[f64], mu: f64) -> Self {
        let mut widths = memory::collect(program.rows.iter().map(|row| row.width()));
        let width = *widths.select_nth_unstable_by((program.rows.len() - 1) / 2, f64::total_cmp).1;
        let weight =
            |own: f64| if own > width { (width / own).powf(1.0 - WIDTH_POWER) } else { 1.0 };
        let (mut rows, mut residuals, mut hinged) =
            (memory::copy(&program.rows), program.residual(start), Vec::new());
        memory::reserve(&mut rows, 3 * start.len());
        for (j, term) in program.penalty.terms.iter().enumerate() {
            let slope = |bound: f64| match bound {
                0.0 => PROHIBITIVE,
                _ => term.threshold.min(PROHIBITIVE),
            };
            let (lower, upper) = (term.bounds.lower, term.bounds.upper);
            let kinks = [
                (Row { y: 0.0, low: -slope(upper), high: slope(lower) }, true),
                (Row { y: lower, low: 0.0, high: PROHIBITIVE }, lower != 0.0),
                (Row { y: upper, low: -PROHIBITIVE, high: 0.0 }, upper != 0.0),
            ];
            for (row, is_kink) in kinks {
                if is_kink && row.y.is_finite() && row.width() > LEAST_THRESHOLD {
                    rows.push(row);
                    residuals.push(row.y - start[j]);
                    hinged.push(j);
                }
            }
        }
        let centered = |(&row, &r): (&Row, &f64)| Hinge::centered(row, weight(row.width()), r, mu);
        let hinges = memory::collect(rows.iter().zip(&residuals).map(centered));
        let norms = program.penalty.norms().filter(|norm| norm.term.threshold > LEAST_THRESHOLD);
        let cones: Vec<Cone> = norms
            .map(|norm| {
                let threshold = norm.term.threshold.min(PROHIBITIVE * norm.width);
                Cone::centered(norm.members, threshold, weight(threshold), start, mu)
            })
            .collect();
        let mass = 2.0 * hinges.iter().map(|hinge| hinge.row.width() * hinge.weight).sum::<f64>()
            + 2.0 * cones.iter().map(|cone| cone.threshold * cone.weight).sum::<f64>();
        Self { program, values: memory::copy(start), hinges, residuals, hinged, cones, mass, width }
    }

    fn pair(&self) -> Pair {
        let dual = self.hinges[..self.program.rows.len()].iter().map(Hinge::dual);
        Pair { values: self.values.clone(), dual: memory::collect(dual) }
    }

    fn mu(&self, lengths: Lengths) -> f64 {
        let of_cones: f64 = self.cones.iter().map(|cone| cone.gap(lengths)).sum();
        (of_cones + self.hinges.iter().map(|hinge| hinge.gap(lengths)).sum::<f64>()) / self.mass
    }

    /// Takes a step, and says whether to go on. `offer` says whether a pair is optimal.
    fn step(&mut self, offer: &mut dyn FnMut(Pair) -> bool) -> bool {
        checkpoint();
        runtime::count(|work| work.newton_steps += 1);
        let Self { program, width, .. } = *self;
        let (m, mu, unit) = (program.rows.len(), self.mu(Lengths::default()), program.unit);
        runtime::count_reads(READS_A_HINGE * self.hinges.len());
        let stiffness = memory::collect(self.hinges.iter().map(Hinge::stiffness));
        let mut curvature = Curvature {
            diagonal: memory::zeros(self.values.len()),
            bends: self.cones.iter_mut().map(Cone::bend).collect(),
        };
        let mut gradient = program.correlations(&self.pair().dual);
        for (j, (term, value)) in program.penalty.terms.iter().zip(&self.values).enumerate() {
            let reach = REACH * value.abs().max(unit);
            curvature.diagonal[j] = term.ridge + width * mu / reach / reach;
            gradient[j] -= term.ridge * value;
        }
        for (at, &j) in (m..).zip(&self.hinged) {
            curvature.diagonal[j] += stiffness[at];
            gradient[j] += self.hinges[at].dual();
        }
        let columns = program.columns();
        let system =
            System::new(Columns(&columns), &stiffness[..m], &mut curvature, program.least_ridge());

        let (_, lengths) = self.direction(&system, &stiffness, &gradient, Aim::default(), 1.0);
        let shrinkage = self.mu(lengths) / mu;
        let is_last = !(mu > LEAST_MU * unit && shrinkage.is_finite());
        if shrinkage < NEARLY_CLOSED || mu < SMALL_MU * unit || is_last {
            let (rounded, mut exact) = self.limits();
            face::solve(program, &mut exact);
            if offer(exact) || (mu < SMALL_MU * unit && offer(rounded)) || is_last {
                return false;
            }
        }
        let aim = Aim {
            mu: mu * shrinkage.clamp(0.0, 1.0).powf(CENTERING),
            correction: (lengths.primal.min(lengths.dual) / SHORT_STEP).min(1.0),
        };
        let (step, lengths) = self.direction(&system, &stiffness, &gradient, aim, TO_BOUNDARY);
        if !self.mu(lengths).is_finite() {
            offer(self.pair());
            return false;
        }
        axpy(lengths.primal, &step.values, &mut self.values);
        axpy(-lengths.primal, &step.predictor, &mut self.residuals[..m]);
        for (at, &j) in (m..).zip(&self.hinged) {
            self.residuals[at] = self.hinges[at].row.y - self.values[j];
        }
        self.hinges.iter_mut().for_each(|hinge| hinge.advance(lengths));
        self.cones.iter_mut().for_each(|cone| cone.advance(lengths));
        true
    }

    /// A step, and its lengths that go this `share` of the way to the
    /// boundary.
    fn direction(
        &mut self,
        system: &System,
        stiffness: &[f64],
        gradient: &[f64],
        aim: Aim,
        share: f64,
    ) -> (Step, Lengths) {
        let (m, mut gradient) = (self.program.rows.len(), memory::copy(gradient));
        let each = self.hinges.iter_mut().zip(&self.residuals);
        let aims = memory::collect(each.map(|(hinge, &residual)| hinge.aim(residual, aim)));
        (m..).zip(&self.hinged).for_each(|(at, &j)| gradient[j] += stiffness[at] * aims[at]);
        self.cones.iter_mut().for_each(|cone| cone.aim(aim, &mut gradient));
        let step = system.solve(&aims[..m], &gradient);

        let own =
            (m..).zip(&self.hinged).map(|(at, &j)| stiffness[at] * (aims[at] - step.values[j]));
        let mut rates = Lengths { primal: share, dual: share };
        for (hinge, change) in self.hinges.iter_mut().zip(step.dual.iter().copied().chain(own)) {
            hinge.follow(change);
            rates = rates.max(hinge.rates());
        }
        for cone in &mut self.cones {
            cone.follow(&step.values);
            rates = rates.max(cone.rates());
        }
        // Unless the program is linear, two lengths would spoil the dual's equations.
        if self.program.least_ridge() > 0.0 || !self.cones.is_empty() {
            rates = rates.max(Lengths { primal: rates.dual, dual: rates.primal });
        }
        (step, Lengths { primal: share / rates.primal, dual: share / rates.dual })
    }

    /// After a predictor step: the pair with its coefficients on the face that it heads for, and the
    /// same with the dual there too.
    fn limits(&self) -> (Pair, Pair) {
        let (mut rounded, m) = (self.pair(), self.program.rows.len());
        for (hinge, &j) in self.hinges[m..].iter().zip(&self.hinged) {
            rounded.values[j] = hinge.limit().map_or(hinge.row.y, |_| rounded.values[j]);
        }
        for cone in self.cones.iter().filter(|cone| cone.vanishes()) {
            cone.members.iter().for_each(|&j| rounded.values[j] = 0.0);
        }
        let dual = self.hinges[..m].iter().map(|hinge| hinge.limit().unwrap_or(hinge.dual()));
        let exact = Pair { values: rounded.values.clone(), dual: memory::collect(dual) };
        (rounded, exact)
    }
}
