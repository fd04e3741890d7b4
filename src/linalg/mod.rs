//! Linear algebra that the solvers share.

mod cholesky;
mod conjugate;
mod power;
mod random;

pub use cholesky::Cholesky;
pub use conjugate::{ConjugateGradients, Outcome};
pub use power::largest_eigenvalue;
pub use random::Random;
mod square;

pub use square::Square;

/// The largest size of an entry.
pub fn max_abs(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |top, value| if value.abs() > top { value.abs() } else { top })
}
