//! The core of the `lassors` Python package.
//!
//! This crate is internal: its interface may change in any release. Use it through Python.
//!
//! A problem is a design, a loss and a penalty. Each module uses only those listed before it:
//! [`runtime`], [`kernels`], [`linalg`], [`design`], [`data`], [`loss`], [`penalty`], [`problem`],
//! [`certificate`], [`solvers`], [`engine`], [`path`], [`inference`], and the bindings.

// Numerical loops index several arrays at once, and `!(a > b)` is how a test catches NaN.
#![allow(clippy::needless_range_loop, clippy::neg_cmp_op_on_partial_ord)]
#![warn(clippy::undocumented_unsafe_blocks)]

pub mod certificate;
pub mod data;
pub mod design;
pub mod engine;
pub mod inference;
pub mod kernels;
pub mod linalg;
pub mod loss;
pub mod path;
pub mod penalty;
pub mod problem;
#[cfg(feature = "python")]
mod python;
pub mod runtime;
pub mod solvers;
