//! Several alphas at once, for tall columns under a smooth loss.
//!
//! The model predicts a solution at each alpha. One pass evaluates them all, and the model then
//! gives each a step `d`. That step is either taken, for another pass, or it proves that it need not
//! be: `theta = r - H X d` is feasible for the dual, and the loss's share of its gap is at most
//!
//! ```text
//! kappa d'Gd / (2 (1 - kappa max |X d|))
//! ```
//!
//! where no row's entry of `H` is over `kappa` times its true curvature. `theta` is never formed.
//!
//! There is no line search. An alpha whose objective fails to fall is left to [`super::newton`].

use super::super::working::WorkingSet;
use super::history::History;
use super::model::{Model, Version};
use super::tall::{Evaluation, Tall, WIDTH};
use super::{Slots, Solved};
use crate::certificate::{Certificate, Evidence};
use crate::engine::quadratic::Guess;
use crate::kernels::dot;
use crate::loss::{Mismatch, Reference};
use crate::penalty::Term;
use crate::problem::Fitted;

/// The passes that an alpha may take.
pub const MOST_PASSES: usize = 5;
/// The largest `kappa max |X d|` at which the bound is used.
const MOST_REACH: f64 = 0.7;
/// A Hessian is renewed once it is this many times some row's curvature.
const MOST_MISMATCH: f64 = 8.0;
/// A prediction's violation, over the root of `tol`: the objective's error is of second order in it.
const ROUGH: f64 = 0.015;
/// The shares of a mix that are tried for the scaled residual.
const SPLITS: [f64; 3] = [0.02, 0.15, 0.5];

struct Trial<'a> {
    alpha: f64,
    terms: Vec<Term<'a>>,
    /// Its point, and the correlations there once it has been evaluated.
    at: Guess,
    objective: f64,
    certificate: Option<Certificate>,
    passes: usize,
}

impl<'a> Trial<'a> {
    fn slots<'s>(&'s self, set: &'s WorkingSet) -> Slots<'s, 'a> {
        let Guess { coefficients, correlations } = &self.at;
        Slots { coordinates: set.coordinates(), terms: &self.terms, coefficients, correlations }
    }
}

/// A trial after a pass, with no dual point yet.
struct Measured {
    index: usize,
    certificate: Certificate,
    mismatch: Mismatch,
}

pub struct Ahead<'s, 'a> {
    pub set: &'s WorkingSet<'a>,
    pub model: &'s mut Model,
    pub tall: &'s Tall,
    pub tol: f64,
}

impl<'a> Ahead<'_, 'a> {
    /// Solves the first of these alphas, as many as it can, and records them in the history.
    pub fn solve(
        mut self,
        alphas: &[f64],
        history: &mut History,
        correlations: &[f64],
    ) -> Vec<Solved> {
        let guesses: Vec<Guess> = alphas
            .iter()
            .take(WIDTH)
            .map_while(|&alpha| history.guess(alpha, correlations))
            .collect();
        let mut trials = self.predict(alphas, guesses);
        for _ in 0..MOST_PASSES {
            if !self.correct(&mut trials) {
                break;
            }
        }
        let finish = |trial: Trial| {
            let Trial { alpha, certificate, passes, .. } = trial;
            let (certificate, point) = (certificate?, self.set.point_of(&trial.at.coefficients));
            history.record(
                alpha,
                &trial.at.coefficients,
                &trial.at.correlations,
                Fitted::default(),
            );
            Some(Solved {
                alpha,
                point,
                certificate,
                iterations: passes,
                exhausted: false,
                fitted: Fitted::default(),
                theta: None,
                refit: None,
            })
        };
        trials.into_iter().map_while(finish).collect()
    }

    /// Takes a new Hessian at these coefficients, if one is due.
    fn renew_at(&mut self, coefficients: &[f64]) {
        if self.model.is_due() {
            self.model.renew(self.set, &self.set.fit_one(coefficients).eta);
        }
    }

    /// The most that a step which is short enough to certify can move a correlation.
    fn margin(&self) -> f64 {
        let target = self.tol * self.set.problem().response.null.loss;
        (2.0 * target * self.model.largest_curvature()).sqrt()
    }

    fn predict(&mut self, alphas: &[f64], guesses: Vec<Guess>) -> Vec<Trial<'a>> {
        let Some(middle) = guesses.get(guesses.len() / 2) else { return Vec::new() };
        self.renew_at(&middle.coefficients);
        let (set, mut start) = (self.set, self.set.coefficients().to_vec());
        let terms: Vec<Vec<Term>> =
            alphas[..guesses.len()].iter().map(|&alpha| set.terms(alpha)).collect();
        for (terms, guess) in terms.iter().zip(&guesses).rev() {
            self.model.admit(set, terms, guess, &start, self.margin());
        }
        let tolerance = ROUGH * self.tol.sqrt() * set.problem().response.null_rms;
        let mut predictions: Vec<Vec<f64>> = Vec::new();
        while predictions.len() < guesses.len() {
            let next = (predictions.len()..guesses.len()).take(self.model.lanes());
            let versions: Vec<Version> = next
                .map(|k| Version {
                    terms: &terms[k],
                    anchor: &guesses[k],
                    start: &start,
                    tolerance,
                })
                .collect();
            for minimum in self.model.solve(set, &versions, false) {
                self.model.put(&minimum.coefficients, &mut start);
                predictions.push(start.clone());
            }
        }
        let trial = |((&alpha, terms), coefficients)| {
            let at = Guess { coefficients, correlations: Vec::new() };
            Trial { alpha, terms, at, objective: f64::INFINITY, certificate: None, passes: 0 }
        };
        alphas.iter().zip(terms).zip(predictions).map(trial).collect()
    }

    /// One pass, after which each open trial is certified or has moved. Says whether any is open.
    fn correct(&mut self, trials: &mut Vec<Trial<'a>>) -> bool {
        let (set, problem) = (self.set, self.set.problem());
        let open: Vec<usize> =
            (0..trials.len()).filter(|&k| trials[k].certificate.is_none()).collect();
        let (Some(&middle), Some(loss)) = (open.get(open.len() / 2), problem.model.loss.by_rows())
        else {
            return false;
        };
        self.renew_at(&trials[middle].at.coefficients);
        let values: Vec<f64> =
            open.iter().flat_map(|&k| trials[k].at.coefficients.iter().copied()).collect();
        let reference = Reference {
            reciprocals: self.model.reciprocals(),
            per_weight: problem.response.per_weight(),
        };
        let evaluations = self.tall.evaluate(set, loss, reference, &values);

        let mut measured: Vec<Measured> = Vec::new();
        for (index, Evaluation { loss, correlations, mismatch }) in
            open.into_iter().zip(evaluations)
        {
            let trial = &mut trials[index];
            trial.at.correlations = correlations;
            let certificate =
                set.certifier().measure(trial.alpha, self.tol, trial.slots(set).all(), loss);
            if !(certificate.objective() < trial.objective + self.tol * problem.response.null.loss)
            {
                trials.truncate(index);
                self.model.expire();
                break;
            }
            (trial.objective, trial.passes) = (certificate.objective(), trial.passes + 1);
            self.model.admit(set, &trial.terms, &trial.at, &trial.at.coefficients, self.margin());
            measured.push(Measured { index, certificate, mismatch });
        }
        let mut rest = &measured[..];
        while !rest.is_empty() {
            let now;
            (now, rest) = rest.split_at(self.model.lanes().min(rest.len()));
            let version = |measured: &Measured| {
                let trial = &trials[measured.index];
                // A factor is taken to rounding level, as unpenalized columns cannot be projected out here.
                let needed = || {
                    set.certifier().needed_violation(
                        trial.alpha,
                        self.tol,
                        trial.slots(set).leverage(),
                    )
                };
                let tolerance = if self.model.is_direct() { 0.0 } else { needed() };
                Version {
                    terms: &trial.terms,
                    anchor: &trial.at,
                    start: &trial.at.coefficients,
                    tolerance,
                }
            };
            let minima = self.model.solve(set, &now.iter().map(version).collect::<Vec<_>>(), true);
            now.iter().zip(minima).for_each(|(measured, minimum)| {
                self.settle(&mut trials[measured.index], measured, minimum)
            });
        }
        let failures = trials.iter().filter(|trial| trial.certificate.is_none()).count();
        self.model.record_shared_steps(failures);
        if failures > 0 && measured.iter().any(|measured| measured.mismatch.kappa() > MOST_MISMATCH)
        {
            self.model.expire();
        }
        failures > 0
    }

    /// Certifies a trial by the step to the model's minimum, or else takes that step.
    fn settle(&self, trial: &mut Trial<'a>, measured: &Measured, minimum: Guess) {
        let (model, at, mut certificate) = (&*self.model, &trial.at, measured.certificate);
        let step: Vec<f64> = minimum
            .coefficients
            .iter()
            .zip(model.pick(&at.coefficients))
            .map(|(to, from)| to - from)
            .collect();
        let square =
            (dot(&step, &model.pick(&at.correlations)) - dot(&step, &minimum.correlations)).abs();
        // A slot outside the model has no Gram row, so its correlation is widened by all that `theta` can move it.
        let shift = (model.largest_curvature() * square).sqrt();
        let mut widened: Vec<f64> = at
            .correlations
            .iter()
            .zip(&trial.terms)
            .map(|(&c, term)| {
                let pull = term.pull(c).max(0.0) + shift;
                if term.bounds.upper > 0.0 { pull } else { -pull }
            })
            .collect();
        model.put(&minimum.correlations, &mut widened);
        let bound = Bound {
            square,
            reach: self.tall.reach(&step),
            mismatch: measured.mismatch,
            loss: certificate.loss,
        };
        let evidence =
            Evidence::Bounded { loss: bound.loss, loss_gap: &|scale| bound.loss_gap(scale) };
        let blocks = Slots { correlations: &widened, ..trial.slots(self.set) }.all();
        self.set.certifier().tighten(&mut certificate, blocks, evidence);
        match certificate.converged() {
            true => trial.certificate = Some(certificate),
            false => model.put(&minimum.coefficients, &mut trial.at.coefficients),
        }
    }
}

/// What is known of `theta = r - H X d`.
struct Bound {
    /// `d'Gd`, and a bound on `max |X d|`.
    square: f64,
    reach: f64,
    mismatch: Mismatch,
    loss: f64,
}

impl Bound {
    /// The loss's share of the gap at `scale * theta`.
    fn loss_gap(&self, scale: f64) -> f64 {
        let kappa = self.mismatch.kappa();
        let taylor = |stretch: f64| match kappa * self.reach * stretch {
            reach if reach <= MOST_REACH => stretch * kappa * self.square / (2.0 * (1.0 - reach)),
            _ => f64::INFINITY,
        };
        // The gap is convex in the dual point, and is the loss itself at 0. So it is under the mix of
        // the gaps at `theta` and at 0, or of those at a longer step and at a scaled residual.
        let towards_zero = taylor(1.0) + (1.0 - scale) * self.loss;
        let scaled_residual = (1.0 - scale).powi(2) * kappa * self.mismatch.chi_square;
        let splits = SPLITS.into_iter().filter(|&split| 1.0 - scale < split);
        splits
            .map(|split| taylor(1.0 / (1.0 - split)) + scaled_residual / split)
            .fold(towards_zero, f64::min)
    }
}
