//! The exact solution on a *face*: a choice of the rows that lie on the fit, of the side that every
//! other row is on, and of the coefficients that rest at 0 or a bound.
//!
//! On a face the KKT conditions are equations, and linear ones unless there are groups. They are
//! solved by the proximal method of multipliers, which leaves alone whatever they do not determine.
//! So ties, dependent columns and degenerate vertices need no special case (Mehrotra and Ye 1993).

use super::matrices::{Bend, Curvature};
use super::program::{Pair, Program, take_rows};
use super::system::{REGULARIZATION, System};
use crate::design::{Column, Columns};
use crate::engine::working::positions_where;
use crate::kernels::axpy;
use crate::linalg::max_abs;
use crate::problem::Layout;
use crate::runtime::memory;

/// The rows that lie on the fit are this many times as stiff as the penalty. A step divides the error
/// by about that, and more would lose the penalty's curvature in the system's regularization.
const STIFFNESS: f64 = 1e6;
/// The most steps with one factor, and the most factors where groups make the equations nonlinear.
const MOST_STEPS: usize = 6;
const MOST_FACTORS: usize = 6;
/// Steps go on for as long as each leaves under this share of the equations' error.
const PROGRESS: f64 = 0.5;

/// Solves on the face that `pair` is on. The result may be outside that face.
pub fn solve(program: &Program, pair: &mut Pair) {
    let Program { rows, penalty, unit, .. } = program;
    let on_fit = positions_where(rows.len(), |i| rows[i].is_inside(pair.dual[i]));
    let mut moves: Vec<bool> =
        penalty.terms.iter().zip(&pair.values).map(|(term, &b)| !term.rests(b)).collect();
    for norm in penalty.norms().filter(|norm| norm.of(&pair.values) == 0.0) {
        norm.members.iter().for_each(|&j| moves[j] &= norm.term.threshold == 0.0);
    }
    let free = positions_where(moves.len(), |j| moves[j]);
    if free.is_empty() {
        return;
    }
    let pick = |all: &[f64], chosen: &[usize]| memory::collect(chosen.iter().map(|&at| all[at]));
    let columns: Vec<&Column> = free.iter().map(|&j| &program.columns[j]).collect();
    let columns = take_rows(&columns, &on_fit, rows.len(), None);
    let columns: Vec<&Column> = columns.iter().collect();
    let face = Face::new(penalty, &free, &pair.values);
    let (mut values, mut residual) =
        (pick(&pair.values, &free), pick(&program.residual(&pair.values), &on_fit));
    let mut correlations = pick(&program.correlations(&pair.dual), &free);
    let weight: f64 = on_fit.iter().map(|&i| rows[i].width()).sum();

    let size = |residual: &[f64], gradient: &[f64]| {
        max_abs(residual.iter().copied()) / unit + max_abs(gradient.iter().copied())
    };
    let (mut gradient, mut last_factored) = (face.gradient(&values, &correlations), f64::INFINITY);
    for _ in 0..if face.groups.is_empty() { 1 } else { MOST_FACTORS } {
        let mut curvature = face.curvature(&values);
        let stiffness = STIFFNESS * typical(&curvature).max(1.0 / unit);
        curvature.diagonal.iter_mut().for_each(|entry| *entry += REGULARIZATION * stiffness);
        let stiffness =
            memory::collect(on_fit.iter().map(|&i| rows[i].width() / weight * stiffness));
        let (system, mut error) = (
            System::new(Columns(&columns), &stiffness, &mut curvature, program.least_ridge()),
            f64::INFINITY,
        );
        for _ in 0..MOST_STEPS {
            let step = system.solve(&residual, &gradient);
            axpy(1.0, &step.values, &mut values);
            axpy(-1.0, &step.predictor, &mut residual);
            on_fit.iter().zip(&step.dual).for_each(|(&i, change)| pair.dual[i] += change);
            axpy(1.0, &system.correlate(&step.dual), &mut correlations);
            gradient = face.gradient(&values, &correlations);
            let last = std::mem::replace(&mut error, size(&residual, &gradient));
            if !(f64::EPSILON < error && error < PROGRESS * last) {
                break;
            }
        }
        let is_inside = on_fit.iter().all(|&i| rows[i].is_inside(pair.dual[i]));
        if !(is_inside && 4.0 * f64::EPSILON < error && error < PROGRESS * last_factored) {
            break;
        }
        last_factored = error;
    }
    free.iter().zip(values).for_each(|(&j, value)| pair.values[j] = value);
}

/// The median of the curvatures that are not 0.
fn typical(curvature: &Curvature) -> f64 {
    let across = curvature.bends.iter().map(|bend| bend.across);
    let mut all: Vec<f64> =
        curvature.diagonal.iter().copied().chain(across).filter(|&entry| entry > 0.0).collect();
    let middle = all.len() / 2;
    if all.is_empty() { 0.0 } else { *all.select_nth_unstable_by(middle, f64::total_cmp).1 }
}

/// The penalty on the coefficients that move, where it is smooth.
struct Face {
    slopes: Vec<f64>,
    ridges: Vec<f64>,
    groups: Vec<Group>,
}

/// The members of a norm that move. The others are 0, as a group has no other bound.
struct Group {
    members: Vec<usize>,
    threshold: f64,
}

impl Group {
    fn norm(&self, values: &[f64]) -> f64 {
        self.members.iter().map(|&j| values[j] * values[j]).sum::<f64>().sqrt()
    }
}

impl Face {
    fn new(penalty: &Layout, free: &[usize], values: &[f64]) -> Self {
        let place = |j: &usize| free.binary_search(j).ok();
        let groups = penalty.norms().map(|norm| Group {
            members: norm.members.iter().filter_map(place).collect(),
            threshold: norm.term.threshold,
        });
        Self {
            slopes: free.iter().map(|&j| penalty.terms[j].threshold.copysign(values[j])).collect(),
            ridges: free.iter().map(|&j| penalty.terms[j].ridge).collect(),
            groups: groups
                .filter(|group| group.threshold > 0.0 && !group.members.is_empty())
                .collect(),
        }
    }

    /// The correlations, less the penalty's gradient.
    fn gradient(&self, values: &[f64], correlations: &[f64]) -> Vec<f64> {
        let own = |j: usize| correlations[j] - self.slopes[j] - self.ridges[j] * values[j];
        let mut gradient = memory::collect((0..values.len()).map(own));
        for group in &self.groups {
            let slope = group.threshold / group.norm(values);
            group.members.iter().for_each(|&j| gradient[j] -= slope * values[j]);
        }
        gradient
    }

    fn curvature(&self, values: &[f64]) -> Curvature<'_> {
        let bends = self.groups.iter().map(|group| {
            let (members, norm) = (&group.members[..], group.norm(values));
            let direction = members.iter().map(|&j| values[j] / norm).collect();
            Bend { members, direction, across: group.threshold / norm, radial: 0.0 }
        });
        Curvature { diagonal: self.ridges.clone(), bends: bends.collect() }
    }
}
