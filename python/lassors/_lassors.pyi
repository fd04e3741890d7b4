"""The Rust extension. Internal: nothing here is part of the public interface."""

from collections.abc import Callable, Sequence
from typing import Any, TypedDict, final

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]

__version__: str

class BadEntry(ValueError):
    """X holds a value that cannot be used. `args` is `(kind, row, column)`.

    `kind` is "nan", "infinity", "huge" (over 1e130 in size) or "tiny" (a column that varies by
    less than about 1e-130; the row is then 0). The place is the first in row-major order.
    """

@final
class Matrix:
    """A borrowed X. Making one copies nothing and reads no value."""

    @property
    def shape(self) -> tuple[int, int]: ...
    @staticmethod
    def dense(x: NDArray[Any]) -> Matrix:
        """Aligned, native, C- or F-contiguous float64, float32, int8 or uint8."""

    @staticmethod
    def sparse(
        data: NDArray[Any], indices: NDArray[Any], indptr: NDArray[Any], n_rows: int
    ) -> Matrix:
        """CSC: float64 or float32 data, and two index arrays that are both int32 or both int64.

        Each use checks the structure, and raises `ValueError` unless it is in range and canonical.
        """

    @staticmethod
    def genotypes(calls: PackedCalls, fills: _Floats | None) -> Matrix:
        """A missing call is its variant's entry in `fills`, from 0 to 2, or else its mean."""

    @staticmethod
    def stack(parts: Sequence[Matrix], owners: _Ints) -> Matrix:
        """Up to 256 dense, sparse or genotype matrices of one height, as one.

        Column j is the next column of `parts[owners[j]]`, so the parts may be interleaved.
        """

    def with_repeats(self, originals: _Ints) -> Matrix:
        """This matrix, and then those columns of it again."""

    @staticmethod
    def operator(source: object) -> Matrix:
        """A matrix that only multiplies, through the methods of `source`."""

    @staticmethod
    def remote(source: object) -> Matrix:
        """A matrix whose blocks are held elsewhere, reached through the methods of `source`."""

@final
class PackedCalls:
    """Genotypes as a `.bed` file holds them after its first three bytes. It cannot be pickled.

    `bytes` is flat, with `ceil(stored / 4)` for each variant, and is borrowed. `samples` picks the
    rows among the `stored` ones, and `variants` the columns, in any order and with repeats. Making
    one reads those calls once. Without `tally` it reads none, and `means` and `missing` are void.
    """

    def __init__(
        self,
        bytes: NDArray[np.uint8],
        stored: int,
        samples: _Ints | None,
        n_threads: int,
        *,
        variants: _Ints | None = None,
        tally: bool = True,
    ) -> None: ...
    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def means(self) -> _Floats:
        """Each variant's mean count over the rows that have a call, or 0 if none has."""

    @property
    def missing(self) -> _Floats:
        """How many rows have no call, for each variant."""

@final
class RiskSets:
    """Survival data, sorted once. It cannot be pickled.

    Vectors are contiguous and finite, with `event` 0 or 1, `start < stop`, and `strata` as codes
    from 0. There need not be an event.
    """

    def __init__(
        self,
        stop: _Floats,
        event: _Floats,
        start: _Floats | None,
        strata: _Ints | None,
        efron: bool,
    ) -> None: ...
    @property
    def times(self) -> _Floats:
        """The distinct event times, of rows of any weight: by stratum, then increasing."""

    @property
    def stratum_starts(self) -> _Ints:
        """Where the times of each code begin, up to the largest, and where the last one's end."""

    def loss(self, eta: _Floats, weights: _Floats | None, n_threads: int) -> _Floats:
        """The mean loss for each row of a C-contiguous `eta`, of shape (k, n)."""

    def concordance(self, eta: _Floats, weights: _Floats | None, n_threads: int) -> _Floats:
        """Harrell's C for each row of such an `eta`. NaN where there is no pair."""

@final
class Kept:
    """What the passes over one X have found: its sketch, and the statistics of jobs with keys."""

@final
class End:
    """The last penalized fit of a path."""

class _Work(TypedDict):
    """See `runtime::Work`."""

    routes: list[str]
    reads: int
    surveys: int
    screens: int
    newton_steps: int
    factorizations: int

class _Path(TypedDict):
    """One value an alpha. The coefficients are a CSR matrix with sorted indices.

    With K outputs, that matrix has K rows an alpha, and `intercept` has K entries an alpha.
    """

    alphas: _Floats
    indptr: _Ints
    indices: _Ints
    values: _Floats
    intercept: _Floats
    objective: _Floats
    loss: _Floats  # the weighted mean loss
    gap: _Floats
    kkt: _Floats
    converged: NDArray[np.bool_]
    n_iter: _Ints
    stalled: NDArray[np.bool_]  # not converged, and rounding left no progress
    runaway: _Ints  # for a fit with no minimizer, a column that runs away; else -1, as in all folds
    null_loss: float
    deviations: _Floats | None  # not in folds: what `standardize` divided each column by
    stop_reason: str
    test_loss: _Floats | None  # folds only: the weighted mean loss on the test rows
    # Cox, but not in folds: the log of the cumulative baseline hazard, (alphas, `RiskSets.times`).
    log_hazard: _Floats | None
    work: _Work
    end: End | None  # stays that of the whole path when it is cut
    trace: dict[str, _Floats] | None
    # One path for each value of `relax`, with the blend's coefficients, `intercept`, `loss`,
    # `test_loss` and `log_hazard`, and this path's certificates. Where there are any, use only
    # them: this path then has no `test_loss`, no `log_hazard` and no final intercepts.
    relaxed: list[_Path]
    parts: NDArray[Any]  # not from the core: `Overlap.collapse` adds each fit's `Parts`
    short_refit: NDArray[np.bool_]  # on a relaxed path: the refit stopped short of its tolerance

def solve(
    matrix: Matrix,
    tasks: Sequence[object],
    *,
    kept: Kept | None,
    n_threads: int,
    progress: Callable[[int, int], None] | None,
    stacked: bool = False,
) -> list[_Path]:
    """A path for each job of each task. `kept` is new, or has only been used with this X.

    If `stacked`, one path holds the fits of all the jobs, which have no fold and no `relax`.

    A task is read by attribute, and `_fitting.tasks` makes them. Its vectors are contiguous,
    aligned and already checked, and its `weights` have any positive sum.

    - `y` holds one target after another. Labels are 0 and 1, and a logistic y that has other values
      is taken as proportions. A multinomial y holds the classes' numbers, each of which must have
      weight in every training set. The Cox loss needs `risk_sets`, and its y is the event.
    - With several `outputs`, `offset`, `coef_init` and the y of a squared loss are flat, one output
      after another.
    - `feature_groups` has a number under p for each column. `settings.bounds` has each column's
      lower and upper limit, which hold 0, and replaces `positive`. The columns of a block of
      several must all have `(0, inf)`, or all have none.
    - `grid.alphas` is a decreasing array, or the length of an automatic grid that ends at `eps`
      times its start, or after the first fit whose deviance ratio is over `max_deviance_ratio`. A
      path may be empty where `max_features` ends it at once, and is if the task is `survey_only`.
      `grid.window` is None, or the start and the end of the positions that are to be fitted.
    - Jobs with one `key` have the same rows, fold, loss and `fit_intercept`. A job's `end` comes
      from a path of its own rows and model, at an alpha over all of its own.
    - Under the Cox loss, `test_loss` is the loss of a fold's training and test rows together, less
      that of its training rows, over the test weight.

    `progress(done, total)` runs on the calling thread: about 20 times a second on the main one,
    and once on any other. The values of X are checked here (`BadEntry`).
    """

def predict(
    matrix: Matrix,
    indptr: _Ints,
    indices: _Ints,
    values: _Floats,
    *,
    n_threads: int,
    rows: _Ints | None = None,
    check: bool = True,
) -> _Floats:
    """`X[rows] @ coef.T` for CSR coefficients. `check` first looks for NaN and infinity in X."""

# The loops of `src/inference/`. Each reads a `_fitting.calls._Call` and its other objects by
# attribute, and returns a table. A task has one job and its weights, and columns increase.

def means_and_variances(call: object, weights: _Floats) -> _Floats:
    """A row of each, under weights that sum to 1. The values of X are checked here."""

def derivatives(call: object, task: object, eta: _Floats) -> _Floats:
    """Two rows: minus the summed loss's gradient in `eta`, and its curvatures."""

def separated(call: object, task: object, columns: _Ints) -> _Floats:
    """One row, with 1 for an indicator along which the loss falls for ever."""

def information_gram(call: object, local: object, columns: _Ints) -> _Floats:
    """`X'H X` on those columns, centred. `local` is an `_inference.local.Local`."""

def information_products(call: object, local: object, columns: _Ints, coef: _Floats) -> _Floats:
    """`coef @ X'H X`, where `coef` is flat, in C order."""

def measure_directions(call: object, local: object, columns: _Ints, coef: _Floats) -> _Floats:
    """The `Measures` of `X b`, in a row for each row b of such a `coef`."""

def nodewise(call: object, local: object, fits: object, columns: _Ints) -> _Floats:
    """The `Measures` of each column's residual in a scaled Lasso, in a row each."""

def plugin_factors(call: object, plugin: object) -> _Floats:
    """One row of penalty factors, for a `_fitting.plugin.Plugin`."""

def double_selection(
    call: object, plugin: object, clusters: _Ints | None, columns: _Ints
) -> _Floats:
    """For each column, a row with the fields of the core's `Selected`."""

def block_survey(block: Matrix, weights: _Floats, targets: _Floats) -> _Floats:
    """For each set of weights (which sum to 1) and its target, four rows of one value a column.

    They are a shift, and with `d = x - shift` the sums of `weight * d`, `weight * d**2` and
    `target * d`. Here and below, an array of several vectors is flat, in C order.
    """

def block_multiply(block: Matrix, center: _Floats, coef: _Floats) -> _Floats:
    """`(block - center) @ coef`."""

def block_correlate(block: Matrix, center: _Floats, vectors: _Floats) -> _Floats:
    """`(block - center).T @ vectors.T`."""

def block_screen(
    block: Matrix, center: _Floats, vectors: _Floats, levels: _Floats, one_sided: bool, joint: bool
) -> _Floats:
    """Of those products over `levels`: each column's greatest in size, then each one's last.

    With `one_sided`, negative products count as 0 in the greatest. Where there are K vectors a
    level, each product is the size of K: their norm if `joint`, else the largest.
    """

def block_moments(
    block: Matrix, count: int, labels: NDArray[np.uint16], weights: _Floats, y: _Floats
) -> _Floats:
    """The packed means and cross products of a dense `[block, Y]` in each of `count` groups."""

def merge_moments(n_columns: int, n_responses: int, first: _Floats, second: _Floats) -> _Floats:
    """The packed moments of two sets of rows together."""

def minimize(
    fun: Callable[[_Floats], tuple[float, _Floats]],
    x0: _Floats,
    *,
    prox: Callable[[_Floats, float], _Floats] | None,
    alpha: float,
    tol: float,
    max_iter: int,
    mu0: float | None,
    lipschitz0: float | None,
    trace: bool,
) -> dict[str, Any]:
    """Adaptive APG on contiguous vectors: `x`, `fun`, `mapping`, `nit`, `nfev`, `mu`, `trace`."""

def simd_levels() -> list[str]:
    """The kernel sets that run here, best first: "avx512", "avx2", "neon", "portable"."""

def set_simd_level(name: str) -> None:
    """Switches the whole process, for tests. `LASSORS_SIMD` sets the level at import."""
