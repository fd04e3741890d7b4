//! The numbers that a certificate's truth rests on. None is a speed setting: to loosen one is to
//! weaken what `gap` and `converged` prove. `docs/certificates.md` states the same limits for users.
//!
//! Three more belong to the layers below: the rounding error of a correlation, `Response::noise`; that
//! of a dual point at the edge of its domain, `loss::DOMAIN_ROUNDING`; and those of the Cox loss's
//! sums, in `loss/cox/gap.rs`.

/// A column that others explain to within this share of the stored values' size depends on them: the
/// rest is the rounding of those values.
pub const DEPENDENT: f64 = 32.0 * f64::EPSILON;

/// Beyond first order, noise hides `(noise / threshold)^2` of the null model's loss. For a threshold
/// of this many times the noise that is 1e-12, which is ignored. A loss with a kink loses the first
/// power, and takes [`IGNORED_EXCESS`] instead.
pub const SAFE_THRESHOLD: f64 = 1e6;

/// A correlation that passes its threshold by this share of it hides at most the same share of the
/// objective, which is ignored.
pub const IGNORED_EXCESS: f64 = 1e-10;

/// A gap is a sum over coefficients of a few products with a correlation, so rounding leaves one of
/// this many times `noise * l1_norm` at the optimum itself. That much is added to the target.
pub const GAP_NOISE: f64 = 4.0;

/// The cap on that addition, as a share of the null model's loss. Without it, huge coefficients
/// would make any gap count as converged.
pub const MOST_EXCUSED: f64 = 1e-10;

/// The same cap for a `tol` of 0, which asks only for what rounding allows. It is also the largest
/// `kkt` that can count as rounding error.
pub const MOST_EXCUSED_AT_ZERO: f64 = 1e-7;

/// The rounding error of the loss's own sum over the rows, as a share of the null model's loss. It
/// too is added to the target.
pub const LOSS_ROUNDING: f64 = 64.0 * f64::EPSILON;

/// The most unpenalized coefficients that are projected out, as each projection factors their Gram
/// matrix. With more, and nothing penalized, convergence rests on `kkt` alone.
pub const MOST_PROJECTED: usize = 2000;

/// The most columns whose Gram matrix is factored for its least eigenvalue: about 300 MB. More are
/// assumed to be well conditioned.
pub const MOST_FACTORED: usize = 6000;
