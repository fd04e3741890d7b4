//! How nearly some columns depend on each other: the least eigenvalue of their weighted Gram matrix.

use std::sync::{Mutex, PoisonError};

use super::Certifier;
use super::tolerances::{DEPENDENT, MOST_FACTORED};
use crate::design::{Column, Columns};
use crate::kernels::dot;
use crate::linalg::{Cholesky, Random, Symmetric, sum};
use crate::problem::gram_of;
use crate::runtime::memory::{self, Aligned};

/// Steps of inverse iteration. The noise is generous, so the eigenvalue's magnitude is enough.
const EIGENVALUE_STEPS: usize = 4;
/// Steps of iterative refinement in the test for dependence.
const REFINEMENTS: usize = 3;
/// One certificate asks about two sets of columns at most, and the next often about the same two.
const REMEMBERED: usize = 2;

/// The latest answers, newest first.
#[derive(Default)]
pub struct Eigenvalues(Mutex<Vec<Eigenvalue>>);

struct Eigenvalue {
    coordinates: Vec<usize>,
    conditioning: Conditioning,
}

#[derive(Clone, Copy)]
pub(super) struct Conditioning {
    /// Of the columns' Gram matrix, without the columns that depend on others. 0 if it is too small
    /// to be found from a Gram matrix.
    pub least_eigenvalue: f64,
    pub has_dependent: bool,
}

impl Certifier<'_> {
    pub(super) fn conditioning(&self, coordinates: Vec<usize>) -> Conditioning {
        if coordinates.len() == 1 || coordinates.len() > MOST_FACTORED {
            return Conditioning { least_eigenvalue: 1.0, has_dependent: false };
        }
        let mut recent = self.eigenvalues.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = recent.iter().find(|known| known.coordinates == coordinates) {
            return known.conditioning;
        }
        let (gram, mut factor) = (self.weighted_gram(&coordinates), Cholesky::default());
        let taken = factor.append(gram.size(), |_, _| 0.0, |a, b| gram.column(a)[b], |_| 1.0);
        let mut least_eigenvalue = 0.0;
        if self.others_are_dependent(&coordinates, &taken, &factor) {
            let mut random = Random(0);
            let mut vector: Vec<f64> = taken.iter().map(|_| random.uniform() - 0.5).collect();
            for _ in 0..EIGENVALUE_STEPS {
                let norm = dot(&vector, &vector).sqrt();
                vector.iter_mut().for_each(|entry| *entry /= norm);
                factor.solve(&mut vector);
                least_eigenvalue = 1.0 / dot(&vector, &vector).sqrt();
            }
        }
        let conditioning =
            Conditioning { least_eigenvalue, has_dependent: taken.len() < gram.size() };
        recent.insert(0, Eigenvalue { coordinates, conditioning });
        recent.truncate(REMEMBERED);
        conditioning
    }

    fn weighted_gram(&self, coordinates: &[usize]) -> Symmetric {
        if self.problem.data.moments().is_some() {
            let mut gram = Symmetric::default();
            self.problem.extend_gram_from_moments(&mut gram, coordinates);
            return gram;
        }
        let gathered = self.problem.gather(coordinates);
        let columns: Vec<&Column> = gathered.iter().collect();
        gram_of(Columns(&columns), &self.problem.response.metric())
    }

    /// Whether the columns that a factor has not `taken` depend on those that it has. A Gram matrix
    /// lacks the digits to tell, so one random mix of them is regressed on the others, in the rows.
    fn others_are_dependent(
        &self,
        coordinates: &[usize],
        taken: &[usize],
        factor: &Cholesky,
    ) -> bool {
        if taken.len() == coordinates.len() || !self.problem.response.has_rows() {
            return taken.len() == coordinates.len();
        }
        let (weights, mut random) = (&self.problem.response.weights, Random(0));
        let [mut mix, mut products, mut scratch] =
            [(); 3].map(|()| memory::zeros(self.problem.p + 1));
        coordinates.iter().for_each(|&j| mix[j] = 1.0 + random.uniform());
        taken.iter().for_each(|&a| mix[coordinates[a]] = 0.0);
        let mut rows = Aligned::zeros(self.problem.n);
        self.problem.multiply(&mix, &mut scratch[..self.problem.p], &mut rows);
        for _ in 0..REFINEMENTS {
            rows.iter_mut().zip(weights).for_each(|(row, weight)| *row *= weight);
            self.problem.correlate(&rows, &mut products);
            let mut step: Vec<f64> = taken.iter().map(|&a| products[coordinates[a]]).collect();
            factor.solve(&mut step);
            taken.iter().zip(step).for_each(|(&a, step)| mix[coordinates[a]] -= step);
            mix[self.problem.p] -= products[self.problem.p];
            self.problem.multiply(&mix, &mut scratch[..self.problem.p], &mut rows);
            if self.problem.model.loss.ignores_constant() {
                // There is no intercept to take up the rounding error of the columns' means.
                let mean = dot(&rows, weights);
                rows.iter_mut().for_each(|row| *row -= mean);
            }
            let stored =
                coordinates.iter().map(|&j| (mix[j] * self.problem.stored_size(j)).powi(2));
            if sum(&rows, weights, |row, w| w * row * row)
                <= DEPENDENT.powi(2) * stored.sum::<f64>()
            {
                return true;
            }
        }
        false
    }
}
