//! Nodewise Lassos on an X of few rows, by homotopy (Osborne, Presnell and Turlach 2000).
//!
//! There a path has only tens of columns, and the engine spends most of it setting up: a survey, a
//! gather and a Gram matrix for each target. Here all targets share one standardized copy of X.
//!
//! Each column has a threshold of its own, which its correlation with the residual stays within. As
//! the thresholds move along a line the solution is piecewise linear, and bends where a column
//! enters or leaves. Only a few candidates are followed. A scan of the sketch then finds any column
//! that should have entered, and its threshold starts over alpha and moves down with the others.

use super::scaled::{Fit, ScaledLasso};
use super::{BATCH_COLUMNS, means_and_variances, raw_columns};
use crate::design::{Dense, Design, Query, RowWeights, Screen, Sketch};
use crate::kernels::{add_many, axpy, dot, dot_many};
use crate::linalg::{Cholesky, max_abs};
use crate::loss::normalize;
use crate::path::{Grid, Job};
use crate::runtime::{checkpoint, memory};

/// With more rows, paths have so many columns that the engine's matrix products are quicker.
const MOST_ROWS: usize = 320;
/// The copy has at most this many values: 64 MB.
const MOST_VALUES: usize = 8 << 20;
/// The columns that are followed beside the active ones. More cost each bend, and fewer cost scans.
const CANDIDATES: usize = 48;
/// A column whose correlation is under this share of alpha seldom enters before the next one.
const FARTHEST: f64 = 0.5;
/// A fit that is over `max_features` by more than this is not finished, as it will not be used.
const SURPLUS: usize = 2;
/// A correlation that is over alpha by less than this share is rounding error.
const ROUNDING: f64 = 1e-9;
/// The threshold of a column that was missed starts this far over its correlation.
const CLEARANCE: f64 = 1.001;
/// Exact ties can make a path cycle. It is given up after this many bends for each row, or scans,
/// at one alpha.
const MOST_BENDS: usize = 8;
const MOST_SCANS: usize = 30;

/// X, centred, standardized and times the roots of the weights. A column that is left out is 0.
pub struct Standardized {
    /// A multiple of 8, so that no kernel has a remainder.
    rows: usize,
    values: Vec<f64>,
    scales: Vec<f64>,
    controls: Vec<usize>,
    sketch: Sketch,
    zeros: Vec<f64>,
    /// The grid's alphas over its first.
    grid: Vec<f64>,
    least_loss_share: f64,
    max_features: usize,
}

impl Standardized {
    /// For a least-squares job whose penalty factors are 0, 1 or infinite, if X is small enough.
    pub fn new(design: &dyn Design, job: &Job) -> Option<Self> {
        let (n, p) = design.shape();
        let Grid::Automatic { count, eps, max_deviance_ratio } = job.grid else { return None };
        if !job.model.loss.is_quadratic() || n > MOST_ROWS || n * p > MOST_VALUES {
            return None;
        }
        let (factors, mut weights) = (job.model.penalty_factor?, memory::copy(job.weights?));
        normalize(&mut weights);
        let ([means, variances], rows) =
            (means_and_variances(design, &weights), n.next_multiple_of(8));
        let scales =
            memory::collect(variances.iter().map(|&v| if v > 0.0 { v.sqrt() } else { 1.0 }));
        let roots = memory::collect(weights.iter().map(|weight| weight.sqrt()));
        let mut values: Vec<f64> = memory::zeros(rows * p);
        let modelled: Vec<usize> = (0..p).filter(|&j| factors[j].is_finite()).collect();
        for batch in modelled.chunks(BATCH_COLUMNS[1]) {
            for (&j, x) in batch.iter().zip(raw_columns(design, batch)) {
                let (center, out) =
                    (if job.model.centers() { means[j] } else { 0.0 }, &mut values[j * rows..]);
                (0..n).for_each(|i| out[i] = roots[i] * (x[i] - center) / scales[j]);
            }
        }
        let even = vec![1.0 / rows as f64; rows];
        let copy = Dense::new(&values, rows, p, false);
        let sketch = copy.survey(&[RowWeights { weights: &even, target: &even }], true).1?;
        Some(Self {
            rows,
            values,
            scales,
            controls: modelled.into_iter().filter(|&j| factors[j] == 0.0).collect(),
            sketch,
            zeros: memory::zeros(p),
            grid: (0..count).map(|k| eps.powf(k as f64 / (count - 1).max(1) as f64)).collect(),
            least_loss_share: 1.0 - max_deviance_ratio,
            max_features: job.max_features.unwrap_or(usize::MAX),
        })
    }

    fn column(&self, j: usize) -> &[f64] {
        &self.values[j * self.rows..][..self.rows]
    }

    /// The last two fits of the path that the engine would give that column. None if it cycles.
    pub fn last_fits(&self, target: usize, lasso: ScaledLasso) -> Option<Vec<Fit>> {
        let mut path = Homotopy::new(self, target);
        let least_loss =
            self.least_loss_share * 0.5 * dot(self.column(target), self.column(target));
        let (top, mut fits) = (path.largest_correlation(), Vec::new());
        path.choose_candidates(top);
        for alpha in self.grid.iter().map(|share| top * share) {
            checkpoint();
            if alpha < top {
                path.solve(alpha)?;
            }
            if path.active.len() > self.max_features {
                break;
            }
            let loss = 0.5 * dot(&path.residual, &path.residual);
            let unscaled =
                |a: &Active| (a.column, a.coef * self.scales[target] / self.scales[a.column]);
            fits.drain(..fits.len().saturating_sub(1));
            fits.push(Fit { alpha, loss, coef: path.active.iter().map(unscaled).collect() });
            if lasso.excess(alpha, loss) <= 0.0 || loss < least_loss {
                break;
            }
        }
        Some(fits)
    }
}

struct Active {
    column: usize,
    coef: f64,
    /// Its correlation is `sign * threshold`. A control has a sign of 0.
    sign: f64,
    threshold: f64,
}

struct Candidate {
    column: usize,
    correlation: f64,
    threshold: f64,
}

enum Bend {
    /// A candidate's position, and its sign.
    Enters(usize, f64),
    Leaves(usize),
}

struct Homotopy<'a> {
    x: &'a Standardized,
    target: usize,
    active: Vec<Active>,
    /// Of the active columns' Gram matrix.
    factor: Cholesky,
    candidates: Vec<Candidate>,
    residual: Vec<f64>,
    /// From the last scan: at least each correlation's size, and 0 for a column that cannot enter.
    bounds: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> Homotopy<'a> {
    /// At the least-squares fit on the controls.
    fn new(x: &'a Standardized, target: usize) -> Self {
        let [bounds, scratch] = [(); 2].map(|()| memory::zeros(x.scales.len()));
        let (residual, factor) = (x.column(target).to_vec(), Cholesky::default());
        let (active, candidates) = (Vec::new(), Vec::new());
        let mut path = Self { x, target, active, factor, candidates, residual, bounds, scratch };
        for &column in x.controls.iter().filter(|&&j| j != target) {
            path.enter(Active { column, coef: 0.0, sign: 0.0, threshold: 0.0 });
        }
        let mut coef = path.active_products(&path.residual);
        if !coef.is_empty() {
            path.factor.solve(&mut coef);
        }
        for (active, coef) in path.active.iter_mut().zip(coef) {
            active.coef = coef;
            axpy(-coef, x.column(active.column), &mut path.residual);
        }
        path.scan();
        path
    }

    fn active_products(&self, v: &[f64]) -> Vec<f64> {
        let mut products = vec![0.0; self.active.len()];
        dot_many(|k| self.x.column(self.active[k].column), v, &mut products);
        products
    }

    /// A column that depends on the active ones stays out.
    fn enter(&mut self, new: Active) {
        let column = self.x.column(new.column);
        let (products, square) = (self.active_products(column), dot(column, column));
        if !self.factor.append(1, |_, k| products[k], |_, _| square, |_| square).is_empty() {
            self.active.push(new);
        }
    }

    fn scan(&mut self) {
        let (center, vectors) = (&self.x.zeros[..], &[&self.residual[..]]);
        let query = Query { center, vectors, levels: &[1.0], one_sided: false, joint: false };
        self.x.sketch.screen(query, Screen { worst: &mut self.bounds, last: &mut self.scratch });
        self.active.iter().for_each(|active| self.bounds[active.column] = 0.0);
        self.bounds[self.target] = 0.0;
    }

    fn correlation(&self, j: usize) -> f64 {
        dot(self.x.column(j), &self.residual)
    }

    fn largest_correlation(&self) -> f64 {
        let is_over = |top: f64, j: usize| self.bounds[j] > top;
        let raise =
            |top: f64, j| if is_over(top, j) { top.max(self.correlation(j).abs()) } else { top };
        (0..self.bounds.len()).fold(0.0, raise)
    }

    /// After a scan: the columns nearest to entering, with all that may be over alpha. Returns
    /// whether none is, so that the fit is the solution.
    fn choose_candidates(&mut self, alpha: f64) -> bool {
        // The floor rises as the scan goes, so that few columns are ever kept.
        let (mut floor, mut room) = (FARTHEST * alpha, 2 * CANDIDATES);
        let mut nearest = Vec::with_capacity(4 * CANDIDATES);
        let prune = |nearest: &mut Vec<(f64, usize)>| {
            let cut = nearest.select_nth_unstable_by(CANDIDATES, |a, b| b.0.total_cmp(&a.0)).1.0;
            let floor = cut.min(alpha);
            nearest.retain(|&(bound, _)| bound > floor);
            floor
        };
        for (j, &bound) in self.bounds.iter().enumerate() {
            if bound > floor {
                nearest.push((bound, j));
                if nearest.len() > room {
                    floor = prune(&mut nearest);
                    room = 2 * nearest.len().max(CANDIDATES);
                }
            }
        }
        if nearest.len() > CANDIDATES {
            prune(&mut nearest);
        }
        let correlations = &mut self.scratch[..nearest.len()];
        dot_many(|k| self.x.column(nearest[k].1), &self.residual, correlations);
        let limit = alpha * (1.0 + ROUNDING);
        let candidate = |(&(_, column), &correlation): (&(f64, usize), &f64)| {
            let threshold =
                if correlation.abs() > limit { CLEARANCE * correlation.abs() } else { alpha };
            Candidate { column, correlation, threshold }
        };
        self.candidates.clear();
        self.candidates.extend(nearest.iter().zip(&*correlations).map(candidate));
        max_abs(correlations.iter().copied()) <= limit
    }

    /// The solution on all columns, unless it has far too many.
    fn solve(&mut self, alpha: f64) -> Option<()> {
        for _ in 0..MOST_SCANS {
            self.follow(alpha)?;
            if self.active.len().saturating_sub(SURPLUS) > self.x.max_features {
                return Some(());
            }
            self.scan();
            if self.choose_candidates(alpha) {
                return Some(());
            }
        }
        None
    }

    /// Moves every threshold to alpha, with the solution on the active columns and the candidates.
    fn follow(&mut self, alpha: f64) -> Option<()> {
        let (x, mut change) = (self.x, vec![0.0; self.x.rows]);
        let (mut step, mut falls) = (Vec::new(), Vec::new());
        for _ in 0..MOST_BENDS * x.rows {
            // The whole step, if nothing bends: of the coefficients, the fit and the correlations.
            step.clear();
            step.extend(self.active.iter().map(|active| active.sign * (active.threshold - alpha)));
            if !step.is_empty() {
                self.factor.solve(&mut step);
            }
            change.fill(0.0);
            add_many(
                self.active.iter().map(|active| x.column(active.column)).zip(step.iter().copied()),
                &mut change,
            );
            falls.resize(self.candidates.len(), 0.0);
            dot_many(|k| x.column(self.candidates[k].column), &change, &mut falls);

            let (share, bend) = self.first_bend(alpha, &step, &falls);
            axpy(-share, &change, &mut self.residual);
            for (active, step) in self.active.iter_mut().zip(&step) {
                active.coef += share * step;
                active.threshold += share * (alpha - active.threshold);
            }
            for (candidate, fall) in self.candidates.iter_mut().zip(&falls) {
                candidate.correlation -= share * fall;
                candidate.threshold += share * (alpha - candidate.threshold);
            }
            match bend {
                None => return Some(()),
                Some(Bend::Enters(k, sign)) => {
                    let Candidate { column, threshold, .. } = self.candidates.swap_remove(k);
                    self.enter(Active { column, coef: 0.0, sign, threshold });
                }
                Some(Bend::Leaves(k)) => {
                    let Active { column, sign, threshold, .. } = self.active.remove(k);
                    self.factor.delete(&[k]);
                    self.candidates.push(Candidate {
                        column,
                        correlation: sign * threshold,
                        threshold,
                    });
                }
            }
        }
        None
    }

    /// The share of the step that is taken before a coefficient reaches 0, or a correlation its
    /// threshold.
    fn first_bend(&self, alpha: f64, step: &[f64], falls: &[f64]) -> (f64, Option<Bend>) {
        let mut first = (1.0, None);
        for (k, (active, step)) in self.active.iter().zip(step).enumerate() {
            let (room, speed) = ((active.sign * active.coef).max(0.0), -active.sign * step);
            if room < first.0 * speed {
                first = (room / speed, Some(Bend::Leaves(k)));
            }
        }
        for (k, (candidate, fall)) in self.candidates.iter().zip(falls).enumerate() {
            // Only the side that it ends on can be passed.
            let end = candidate.correlation - fall;
            if end.abs() > alpha * (1.0 + 0.5 * ROUNDING) {
                let room = (candidate.threshold - end.signum() * candidate.correlation).max(0.0);
                let share = room / (room + end.abs() - alpha);
                if share < first.0 {
                    first = (share, Some(Bend::Enters(k, end.signum())));
                }
            }
        }
        first
    }
}
