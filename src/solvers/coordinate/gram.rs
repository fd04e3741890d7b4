//! Exact coordinate updates for the squared loss on the active set's Gram matrix, where an update
//! costs `|A|` in place of `n`.

use super::held::Held;
use crate::kernels::axpy;
use crate::penalty::{Concave, Piece, Term};
use crate::runtime::memory;
use crate::solvers::iterate::Iterate;

/// The largest active set: its matrix takes 18 MB, and a larger one would leave the last cache.
const MOST_COLUMNS: usize = 1500;
/// An update on the rows reads a column twice, and writes the residual once.
const PASSES_PER_UPDATE: usize = 3;

/// An active coordinate.
struct ActiveCoordinate<'a> {
    term: Term<'a>,
    value: f64,
    /// The piece of the penalty that the value is in, if the update's objective is convex. An
    /// update that stays in the piece is then the minimizer.
    piece: Option<Piece>,
    /// `1 / (1 + piece.curvature)`.
    gain: f64,
}

impl ActiveCoordinate<'_> {
    fn move_to(&mut self, value: f64) {
        let is_convex = self.term.concave.is_none_or(|Concave { shape, unit }| {
            shape.pieces(1.0).iter().all(|piece| piece.curvature * unit * unit > -1.0)
        });
        self.value = value;
        self.piece = (is_convex && value != 0.0).then(|| self.term.piece(value, value));
        self.gain = self.piece.map_or(0.0, |piece| 1.0 / (1.0 + piece.curvature));
    }

    /// Returns the step.
    #[inline]
    fn update(&mut self, correlation: f64) -> f64 {
        let old = self.value;
        if let Some(piece) = &self.piece {
            let value = (old + correlation - piece.slope) * self.gain;
            if piece.start < value && value < piece.end {
                self.value = value;
                return value - old;
            }
        } else if old == 0.0 && self.term.pull(correlation) <= self.term.threshold {
            return 0.0;
        }
        self.move_to(self.term.update(old, correlation, 1.0));
        self.value - old
    }
}

#[derive(Default)]
pub struct GramSweeper<'a> {
    matrix: Vec<f64>,
    members: Vec<ActiveCoordinate<'a>>,
    correlation: Vec<f64>,
}

impl<'a> GramSweeper<'a> {
    /// Whether a row of the matrix is less work than the passes over a column that it replaces.
    pub fn is_cheaper(held: &Held, active: &[usize]) -> bool {
        active.len() <= MOST_COLUMNS
            && active.len().pow(2) <= PASSES_PER_UPDATE * held.stored(active)
    }

    pub fn set_columns(&mut self, held: &mut Held, active: &[usize]) {
        held.gram(active, &mut self.matrix);
    }

    /// Takes the coefficients and their correlations from `at`.
    pub fn load(&mut self, active: &[usize], term: impl Fn(usize) -> Term<'a>, at: &Iterate) {
        self.members.clear();
        self.correlation.clear();
        memory::reserve(&mut self.members, active.len());
        for &j in active {
            let mut member = ActiveCoordinate { term: term(j), value: 0.0, piece: None, gain: 0.0 };
            member.move_to(at.x[j]);
            self.members.push(member);
            self.correlation.push(at.correlation[j]);
        }
    }

    /// Returns how far the coefficients moved.
    pub fn sweep(&mut self) -> f64 {
        let (len, mut squares) = (self.members.len(), 0.0);
        for (k, member) in self.members.iter_mut().enumerate() {
            let step = member.update(self.correlation[k]);
            if step != 0.0 {
                axpy(-step, &self.matrix[k * len..][..len], &mut self.correlation);
                squares += step * step;
            }
        }
        squares.sqrt()
    }

    pub fn store(&self, active: &[usize], at: &mut Iterate) {
        active.iter().zip(&self.members).for_each(|(&j, member)| at.x[j] = member.value);
    }
}
