//! The choice of method.

mod demand;

pub use demand::Demand;
