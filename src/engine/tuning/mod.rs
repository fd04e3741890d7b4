//! The settings that trade one cost against another. None changes what a certificate proves.
//!
//! Costs are in *reads*: the time to read one value of a dense column from cache and use it once.
//!
//! Each mechanism stays because some ordinary kind of problem is at least 1.3 times slower without
//! it. Its heading here names that kind, and `docs/architecture.md` has the measured ratios.

pub mod screening;

// The prices of operations.

/// The multiplications that a blocked product or factorization does in the time of one read.
pub const BLOCKED: usize = 8;
/// Reads for each row in an evaluation of a loss with an exponential.
pub const READS_A_ROW: usize = 10;
/// Reads for each variable in the bookkeeping of one Newton step.
pub const READS_A_VARIABLE: usize = 150;
/// Reads for each entry of a matrix that is assembled, and for each row in a product with a Hessian
/// that is not diagonal.
pub const READS_AN_ENTRY: usize = 8;

// What a path typically takes.

/// The products with a Gram matrix, or solves with its factor, for one alpha.
pub const PRODUCTS_AN_ALPHA: usize = 5;
/// The passes over the columns for one alpha, where there is no Gram matrix.
pub const PASSES_AN_ALPHA: usize = 20;
/// The solves with one Hessian, where a new one is costly.
pub const SOLVES_A_HESSIAN: usize = 6;
/// The same where each alpha is under this share of the last, so that its start is cold.
pub const COLD_SOLVES_A_HESSIAN: usize = 2;
pub const COLD_RATIO: f64 = 0.7;

// Screening: wide X.

/// With no more columns than this, all are held from the start.
pub const ALL_AT_ONCE: usize = 64;
/// A path whose last alpha is under this share of its first uses most columns of a tall X.
pub const DEEP: f64 = 2e-3;
/// X is tall from this many rows a column, and very tall from this many.
pub const TALL: usize = 4;
pub const VERY_TALL: usize = 20;

/// The columns whose Gram matrix costs about as much as the passes of one screened path. A very
/// tall X repays one of this many.
pub const COLUMNS_A_PATH: usize = 100;
/// From this many targets on, their passes over the rows cost more than the moments that they share.
pub const MANY_TARGETS: usize = 16;
pub const VERY_TALL_COLUMNS: usize = 400;

// The factored solver: correlated columns.

/// The most variables whose Gram matrix is kept and factored: 430 MB in all.
pub const LARGEST_GRAM: usize = 6000;
/// Gram matrices of this many bytes are allowed under any budget.
pub const SMALL_GRAM: usize = 64 << 20;
/// So few variables are factored whatever the columns are like.
pub const ALWAYS_FACTORED: usize = 200;
/// Dense columns are often correlated, so their factor is taken at once while a product with it
/// costs under this many passes over them. For sparse columns the limit is one pass.
pub const DENSE_PASSES: usize = 2;

/// The same limit beside unpenalized columns, which an iterative minimizer must fit far more closely.
pub const PASSES_FOR_FREE_COLUMNS: usize = 5;

/// An iterative minimizer refines a single fit only while a pass costs no more than this, so that
/// the fit stays within some tens of milliseconds.
pub const LARGEST_REFINED_PASS: usize = 500_000;

// An older ridge term's factor as a preconditioner: the elastic net.

/// Fewer variables are simply factored again.
pub const LEAST_REUSED: usize = 80;

// Sweeps: text. A sparse Gram matrix: one-hot factors.

/// The most stored entries a row, on average, at which a Gram matrix is likely to be sparse.
pub const FEW_FACTORS: usize = 16;
/// The most columns that such a matrix is made of.
pub const LARGEST_SPARSE_GRAM: usize = 4 * LARGEST_GRAM;
/// The passes over the columns that making it costs.
pub const PASSES_A_SPARSE_GRAM: usize = 16;

// Shared passes: tall logistic and Poisson paths.

/// With fewer rows, the columns stay in cache from one pass to the next.
pub const LEAST_SHARED_ROWS: usize = 1000;
/// How many times cheaper an alpha's pass is when it is shared.
pub const SHARING_GAIN: usize = 4;

// Blocks on a Gram matrix: tall groups, and many responses.

/// A product with the Gram matrix may cost this many half passes: under the squared loss, where it
/// replaces two passes and never changes, and under the others, where it must be renewed.
pub const FIXED_GRAM_HALF_PASSES: usize = 4;
pub const RENEWED_GRAM_HALF_PASSES: usize = 1;

// A factor as the preconditioner of blocks: groups of correlated columns.

/// The iterations of conjugate gradients that one round takes under that factor.
pub const FACTORED_ITERATIONS: usize = 3;
/// One in this many of its rows is replaced in a typical round.
pub const ROWS_A_CHANGE: usize = 16;
/// The most columns in a factor for joint responses, which cannot be interrupted: some 0.1 s.
pub const LARGEST_JOINT: usize = 1000;

// L-BFGS: ridge on text, and single ridge fits on many dense columns.

/// The most iterations at one alpha. One is so many steps, which a Newton step can take as products.
pub const MOST_QUASI_ITERATIONS: usize = 40;
pub const STEPS_AN_ITERATION: usize = 50;
/// The range of the steps that it remembers.
pub const SECANTS: [usize; 2] = [5, 20];
/// A column is fitted by Newton's method from this share of the curvature in it and all lighter ones.
/// Such columns have up to this many coefficients, as their Gram matrix is made at each step.
pub const HEAVY_SHARE: f64 = 0.02;
pub const MOST_FREE_CELLS: usize = 400;
/// Where columns outnumber rows, projected Newton's preconditioner for a ridge term has this share of
/// the diagonal of `G`, which tames those columns.
pub const WIDE_DIAGONAL: f64 = 0.02;

// Single precision: blocks on wide X. Lanes, the same on text, have no setting.

/// With fewer values in them, copies of columns cost more than they save.
pub const LEAST_COPIED: usize = 20_000;

// Gaps of second order: logistic and Cox paths.

/// Under this tolerance, blocks are solved to first order in every direction.
pub const LEAST_SECOND_ORDER_TOL: f64 = 1e-10;

// The radial step: wide groups.

/// The radial step pays from this many columns a group, on average, and this many values in all.
pub const COLUMNS_A_GROUP: usize = 3;
pub const LEAST_RADIAL_VALUES: usize = 60_000;

// Lanczos's method: squared ridge. Rotation: wide ridge under other losses.

/// The most rows whose kernel costs less than the passes of Lanczos's method on the columns.
pub const LARGEST_KERNEL: usize = 1500;
/// The most rows whose kernel is decomposed, which cannot be interrupted and takes some 0.2 s.
pub const LARGEST_ROTATED: usize = 1000;
/// The most unpenalized columns that these routes take. Each costs two passes over X.
pub const MOST_FREE_COLUMNS: usize = 200;
/// Reads for each column in the bookkeeping of one pass over a working set.
pub const READS_A_COLUMN: usize = 37;

// QR: raw powers.

/// The most entries in a QR factor, and the most multiplications in making it: some seconds.
pub const LARGEST_QR: usize = 2_000_000;
pub const MOST_QR_WORK: usize = 200_000_000_000;
/// How many times slower those multiplications are under a Hessian that couples the rows.
pub const COUPLED_QR: usize = 20;
