//! The methods that work on columns: coordinate descent, PICASSO and PSNA.

mod descent;
mod gram;
mod held;
mod picasso;
mod psna;
mod sweep;

pub use descent::CoordinateDescent;
pub use picasso::{Picasso, Rule};
pub use psna::Psna;
