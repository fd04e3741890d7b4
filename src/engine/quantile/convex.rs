//! One convex problem on the working set: hold some rows and columns, solve, and check the rest.

use super::band::{Band, median_size};
use super::interior::{self, READS_A_HINGE, Start};
use super::program::{Pair, rounding};
use super::state::{Guess, State, predict};
use super::system::factor_cost;
use super::{QuantileLoss, face};
use crate::design::Columns;
use crate::engine::working::{WorkingSet, positions_where};
use crate::problem::Layout;
use crate::runtime::memory;

/// The strong rule holds columns that fall short of it by this share of their thresholds.
const MARGIN: f64 = 0.25;
/// It is used only if it leaves out this share of the columns, as one miss costs a whole solve.
const WORTH_SAVING: f64 = 0.35;
/// A band has these spare rows in any case, and so many for each that crossed the fit in the last step.
const LEAST_ROWS: f64 = 40.0;
const ROWS_A_CROSSING: f64 = 5.0;
/// The same where alpha stays, and only the held columns or the penalty's tangent have changed.
const AGAIN: f64 = 3.0;
/// The count of crossings falls to no less than this share in one step, and so does the caution.
const MEMORY: f64 = 0.8;
/// A fit to `s` of `n` rows is off by about `n sqrt(columns / s) / 2` rows. A sample is so large that
/// a band of the same size reaches this many such errors to either side.
const SAMPLE_ERRORS: f64 = 2.5;
/// A sample is drawn only if there are this many times as many rows.
const SAMPLE_GAIN: f64 = 4.0;
/// A band that the solution has left grows by this factor, and later bands by the second.
const AFTER_ESCAPE: f64 = 3.0;
const CAUTION: f64 = 1.8;
/// With one wrong row for so many that are held, the next band is narrower: it keeps this share.
/// That happens only so often, and then bands grow until none is wrong.
const FEW_WRONG: usize = 8;
const NARROWED: f64 = 0.25;
const MOST_NARROWINGS: usize = 2;
/// The first `mu`, as a share of the held rows' median residual, and at least of the size of y. Too
/// large a one costs a step or two, and too small a one many.
const FIRST_MU: f64 = 0.7;
const LEAST_FIRST_MU: f64 = 0.01;

/// Counts the steps, and shows `watch` where each has led, but for the last.
pub struct Steps<'w> {
    pub taken: usize,
    pub most: usize,
    pub watch: &'w mut dyn FnMut(&[f64]),
}

impl Steps<'_> {
    pub fn are_spent(&self) -> bool {
        self.taken >= self.most
    }

    /// Counts a step from these coefficients, if one is left.
    fn take(&mut self, values: &[f64]) -> bool {
        if self.are_spent() {
            return false;
        }
        if self.taken > 0 {
            (self.watch)(values);
        }
        self.taken += 1;
        true
    }
}

/// Marks the blocks that are not 0, and those that are pulled by this share of their thresholds.
fn mark_pulled(penalty: &Layout, state: &State, share: f64, marks: &mut [bool]) {
    let State { values, correlations, .. } = state;
    for at in penalty.singles() {
        let term = penalty.terms[at];
        marks[at] |= values[at] != 0.0 || term.pull(correlations[at]) >= share * term.threshold;
    }
    for norm in penalty.norms() {
        if norm.of(values) > 0.0 || penalty.pull(norm, correlations) >= share * norm.term.threshold
        {
            norm.members.iter().for_each(|&at| marks[at] = true);
        }
    }
}

/// Marks the slots to hold, by the strong rule (Tibshirani et al. 2012).
fn choose_columns(penalty: &Layout, state: &State, stride: Option<f64>) -> Vec<bool> {
    let mut marks = vec![false; state.values.len()];
    if let Some(stride) = stride {
        mark_pulled(penalty, state, 2.0 - 1.0 / stride - MARGIN, &mut marks);
    }
    if stride.is_none() || count_of(&marks) as f64 > (1.0 - WORTH_SAVING) * marks.len() as f64 {
        marks.fill(true);
    }
    marks
}

fn count_of(marks: &[bool]) -> usize {
    marks.iter().filter(|&&mark| mark).count()
}

/// What is held, and what it is chosen by.
struct Attempt {
    guess: Guess,
    /// The slots that are held.
    marks: Vec<bool>,
    /// The rows in the band, and some that it must have.
    count: f64,
    wrong: Vec<usize>,
    /// Whether to try the face of the last solution first. A short step often stays on it.
    tries_face: bool,
}

impl QuantileLoss {
    /// Moves the state to the minimum under a convex penalty. If the state solves a problem that is
    /// near, `stride` is this one's alpha over that one's.
    pub(super) fn minimize(
        &mut self,
        set: &WorkingSet,
        penalty: &Layout,
        guess: Guess,
        stride: Option<f64>,
        steps: &mut Steps,
    ) {
        let marks = choose_columns(penalty, &self.state, stride);
        let columns = set.columns_of(&positions_where(marks.len(), |slot| marks[slot]));
        let (n, k) = (self.table.n_weighted as f64, columns.len() as f64);
        // Rows are not worth saving while they cost less than the factor, as sparse ones often do.
        let row_cost =
            READS_A_HINGE + Columns(&columns).gram_cost(set.problem().n) / set.problem().n;
        let least = LEAST_ROWS + k.max(factor_cost(columns.len()) / row_cost as f64);
        let sampled = (SAMPLE_ERRORS * n * k.sqrt()).powf(2.0 / 3.0).max(least);
        let mut may_sample = SAMPLE_GAIN * sampled < n;
        let count = match (stride, self.crossed) {
            (None, _) => n,
            (_, None) => sampled,
            (Some(1.0), Some(crossed)) => self.caution * (least + AGAIN * crossed),
            (_, Some(crossed)) => self.caution * (least + ROWS_A_CROSSING * crossed),
        };
        self.caution = (MEMORY * self.caution).max(1.0);
        let first = guess.eta.clone();
        let mut attempt =
            Attempt { guess, marks, count, wrong: Vec::new(), tries_face: stride.is_some() };
        let (mut guess_objective, mut narrowings) = (f64::INFINITY, 0);
        let found = loop {
            if may_sample && attempt.count > 2.0 * sampled {
                let band = self.table.sample(sampled as usize);
                attempt.tries_face = false;
                if let Some(Pair { values, .. }) =
                    self.solve_on(&band, set, penalty, &attempt, steps)
                {
                    attempt.guess = Guess { eta: predict(set, &values), values };
                }
                (may_sample, attempt.count) = (false, sampled);
            }
            let Attempt { guess, count, wrong, .. } = &attempt;
            let band = self.table.band(set, guess, *count as usize, &self.state.dual, wrong);
            let pair = self.solve_on(&band, set, penalty, &attempt, steps);
            attempt.tries_face = false;
            let Some(Pair { values, dual }) = pair else {
                attempt.count *= AFTER_ESCAPE;
                self.caution *= CAUTION;
                continue;
            };
            let (eta, tie) = (predict(set, &values), rounding(self.table.unit, &values));
            attempt.wrong = band.crossed(&self.table, &eta, tie);
            let (held, wrong, columns) =
                (band.held.len(), attempt.wrong.len(), count_of(&attempt.marks));
            let found =
                State::new(set, &self.table, values, eta, band.widen(&dual, set.problem().n));
            // With many rows wrong, the correlations say nothing.
            if wrong < held {
                mark_pulled(penalty, &found, 1.0, &mut attempt.marks);
            }
            let lacks_columns = count_of(&attempt.marks) > columns;
            if (wrong == 0 && !lacks_columns) || steps.are_spent() {
                break found;
            }
            if lacks_columns {
                mark_pulled(penalty, &found, 1.0 - MARGIN, &mut attempt.marks);
            }
            // Few wrong rows show a solution that is nearly right, and needs only a narrow band.
            let objective = found.objective(penalty);
            let is_near = FEW_WRONG * wrong < held && objective < guess_objective;
            if is_near {
                attempt.guess = Guess { values: found.values, eta: found.eta };
                guess_objective = objective;
            }
            if is_near && !lacks_columns && narrowings < MOST_NARROWINGS {
                attempt.count = least + (FEW_WRONG * wrong) as f64 + NARROWED * attempt.count;
                narrowings += 1;
            } else if wrong > 0 {
                attempt.count *= 2.0;
                attempt.wrong.truncate(if wrong < held { wrong } else { 0 });
            }
        };
        if stride.is_some_and(|stride| stride < 1.0) {
            let each_row = self.table.rows.iter().zip(first.iter().zip(&*found.eta));
            let crossed = each_row.filter(|&(row, (&from, &to))| {
                ((row.y > from) != (row.y > to)) & (row.width() > 0.0)
            });
            self.crossed = Some((crossed.count() as f64).max(MEMORY * self.crossed.unwrap_or(0.0)));
        }
        self.adopt(set, penalty, found);
    }

    /// The coefficients of every slot, and the dual of the band's program. None if it is too narrow.
    fn solve_on(
        &self,
        band: &Band,
        set: &WorkingSet,
        penalty: &Layout,
        Attempt { guess, marks, tries_face, .. }: &Attempt,
        steps: &mut Steps,
    ) -> Option<Pair> {
        let (Self { table, state, .. }, slots) =
            (self, positions_where(marks.len(), |at| marks[at]));
        let penalty = penalty.subset(&slots);
        let program = band.program(table, set.problem(), &set.columns_of(&slots), &penalty);
        let pick = |values: &[f64]| memory::collect(slots.iter().map(|&slot| values[slot]));
        let scatter = |values: &[f64]| {
            let mut all = memory::zeros(marks.len());
            slots.iter().zip(values).for_each(|(&slot, &value)| all[slot] = value);
            all
        };
        if *tries_face {
            let mut pair = Pair { values: pick(&state.values), dual: band.narrow(&state.dual) };
            face::solve(&program, &mut pair);
            if program.judge(&mut pair) <= 1.0 && steps.take(&state.values) {
                return Some(Pair { values: scatter(&pair.values), ..pair });
            }
        }
        let residuals = band.held.iter().map(|&i| table.rows[i].y - guess.eta[i]);
        let typical =
            median_size(residuals, rounding(table.unit, &guess.values)).unwrap_or(table.unit);
        let start = Start {
            values: &pick(&guess.values),
            mu: (FIRST_MU * typical).max(LEAST_FIRST_MU * table.unit),
            nearness: if band.is_whole() { f64::INFINITY } else { typical },
        };
        let pair = interior::solve(&program, start, &mut |values| steps.take(&scatter(values)))?;
        Some(Pair { values: scatter(&pair.values), ..pair })
    }

    /// Takes a solution. The old coefficients stay if they are as good, so that a path leaves 0 only
    /// where it must, and a solve that is cut short loses nothing.
    fn adopt(&mut self, set: &WorkingSet, penalty: &Layout, found: State) {
        let old = std::mem::take(&mut self.state);
        let gain = old.objective(penalty) - found.objective(penalty);
        let (unit, noise) = (self.table.unit, rounding(found.loss, &old.values));
        if gain > noise * (1.0 + found.dual.len() as f64).sqrt() {
            self.state = found;
            return;
        }
        let kept = State::new(set, &self.table, old.values, old.eta, found.dual.clone());
        let is_as_good = kept.error(penalty, unit) <= found.error(penalty, unit).max(1.0);
        self.state = if is_as_good || gain < -noise { kept } else { found };
    }
}
