"""`fit` and `fit_path`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

from numpy.typing import ArrayLike

from lassors._checks.types import BoundsLike, ColumnsLike, GroupsLike, MatrixLike
from lassors._fitting.convergence import report
from lassors._fitting.habits import explains_habits
from lassors._fitting.paths import fit_result, path_result
from lassors._fitting.plugin import with_plugin_penalty
from lassors._fitting.problem import check_grid, check_problem
from lassors._losses import LossName
from lassors._losses.cox import Ties
from lassors._losses.formulas import Loss
from lassors._matrices.tables.options import InteractionsLike, Missing, TermsLike
from lassors._penalties import PenaltyName
from lassors._results.fit import Fit
from lassors._results.path import PathFit


@explains_habits
def fit(
    X: MatrixLike,
    y: ArrayLike,
    alpha: float | Literal["plugin"],
    *,
    loss: LossName | Loss = "squared",
    huber_delta: float | None = None,
    tweedie_power: float = 1.5,
    dispersion: float | None = None,
    quantile: float = 0.5,
    ties: Ties = "efron",
    penalty: PenaltyName = "l1",
    gamma: float | None = None,
    l1_ratio: float = 1.0,
    fit_intercept: bool = True,
    standardize: bool | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    penalty_factor: ColumnsLike | None = None,
    positive: bool = False,
    bounds: BoundsLike | None = None,
    feature_groups: ColumnsLike | None = None,
    overlapping_groups: GroupsLike | None = None,
    joint: bool | None = None,
    within_ratio: float = 0.0,
    relax: float = 0.0,
    feature_names: Iterable[str] | None = None,
    missing: Missing = "error",
    terms: TermsLike | None = None,
    interactions: InteractionsLike | None = None,
    solver: object = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    n_threads: int | None = None,
    memory_budget: int | None = None,
    progress: bool | None = None,
    coef_init: ColumnsLike | None = None,
    trace: bool = False,
) -> Fit:
    """Fits a sparse linear model at one alpha.

    Minimizes the weighted mean of `loss(y, offset + intercept + X @ coef)` plus, for each column,
    `pen(coef; alpha * l1_ratio * f) + alpha * (1 - l1_ratio) * f * coef**2 / 2`, where f is its
    penalty factor. Under the Cox loss, the partial likelihood takes the place of that mean. With
    `feature_groups` or `joint`, `pen` acts on the Euclidean norm of each block of coefficients, and
    its f is the norm of the factors of the block's columns.

    Parameters
    ----------
    X : array, sparse matrix, data frame, LinearOperator or Dask array of shape (n, p)
        Contiguous float64, float32, int8, uint8 and boolean arrays, memory maps of them, and
        canonical CSC matrices of floats are used in place. It may also come from `hstack`,
        `read_plink` or `Genotypes`. A categorical or text column becomes an indicator for each
        level.
    y : array of shape (n,) or (n, K), or a survival table
        The response, or under the squared loss K of them. Under the multinomial loss, K >= 2
        labels. Such a model has K outputs. Under the logistic loss, any two labels, or proportions:
        numbers from 0 to 1 with more than two values, whose trials go in `sample_weight`. Over 0
        under the Gamma loss, and at least 0 under the other log-link losses. Under the Cox
        loss, an array or a frame whose columns are time and event, or start, stop and event; or
        scikit-survival's record array. An event is 1 or true, and a censored row has 0.
    alpha : float or "plugin"
        The strength of the penalty, at least 0. Under the squared loss and L1, `"plugin"` takes it
        from theory, with no search, and multiplies each penalty factor by the column's share of
        the noise. The result has that alpha, and its `options` have those factors.
    loss : str or Loss
        `"squared"`, `"huber"` or `"quantile"`; `"logistic"`, `"probit"` or `"cloglog"`, which take
        the same y; `"poisson"`, `"negative_binomial"`, `"gamma"` or `"tweedie"`; `"cox"`; or
        `"multinomial"`. Or a loss of your own, for a y of numbers: see `lassors.Loss`.
    huber_delta : float, optional
        Where the Huber loss turns linear. By default a tenth of the weighted interquartile range
        of `y - offset`.
    tweedie_power : float
        Over 1 and under 2. Under the Tweedie loss, the variance of y grows as this power of its
        mean.
    dispersion : float, optional
        Under the negative binomial loss, the variance of y is `mean + dispersion * mean**2`. 0 is
        the Poisson loss. By default the likeliest value at the held-out means of a cross-validated
        Poisson fit, which `options` then has.
    quantile : float
        Over 0 and under 1. The quantile of y that the quantile loss estimates: 0.5 is the median.
    ties : {"efron", "breslow"}
        How the Cox loss treats events at the same time.
    penalty : {"l1", "mcp", "scad"}
    gamma : float, optional
        The concavity: over 1 for MCP (3 by default), over 2 for SCAD (3.7 by default). `np.inf` is
        the Lasso, with its gap. `fit_cv` also takes a list, and keeps the value of least error;
        ties go to the larger.
    l1_ratio : float
        From 0 to 1. Below 1 mixes in a ridge term, with any penalty.
    fit_intercept : bool
        The intercept is never penalized. The Cox model has none, and ignores this.
    standardize : bool, optional
        Penalize as if each column were divided by its weighted standard deviation. By default
        false under L1, and true under MCP and SCAD. Coefficients come back in the units of X.
    sample_weight : array of shape (n,), optional
        At least 0. Integer weights act as repeated rows, except under Efron's ties.
    offset : array of shape (n,), or (n, K) with K outputs, optional
        A known part of the linear predictor, such as the log of an exposure.
    strata : array of shape (n,), optional
        Under the Cox loss, a label for each row. Each stratum has a baseline hazard of its own.
    penalty_factor : array of shape (p,) or dict, optional
        Used as given: 0 leaves a column unpenalized, and infinity leaves it out. A dict, or a
        series that is indexed by the column names of X, is matched by name, and a dict may leave
        columns at the default. A column's entry holds for all its levels and terms, and an
        interaction is the column `"a:b"`. The same goes for `bounds`, `feature_groups` and
        `coef_init`, except that a column's `bounds` leave its missing indicator free.
    positive : bool
        Keep the coefficients at 0 or above.
    bounds : (lower, upper), or a dict of such pairs, optional
        Limits of the coefficients in the units of X, with lower <= 0 <= upper. Each is a number or
        an array of shape (p,), and may be infinite. `positive=True` is `(0, inf)`, and with both,
        both hold. A block of several coefficients takes only `(0, inf)`.
    feature_groups : array of shape (p,), dict or "columns", optional
        A label of any kind for each column, in any order. A group's columns enter the model
        together. A column whose penalty factor is 0 or infinite leaves its group. `"columns"`
        groups the levels and terms of each column.
    overlapping_groups : dict, optional
        From each group's name to its columns, as names, positions or a mask. A column has a
        coefficient in each of its groups, and `coef` has their sum: the latent group Lasso. A
        column in no group is a group of its own. It does not go with `feature_groups` or `bounds`.
    joint : bool, optional
        With K outputs: whether a column's K coefficients enter together. By default true for
        several responses, and false under the multinomial loss.
    within_ratio : float
        From 0 to 1, under L1. This share of the threshold acts on single coefficients, so that a
        block that is in the model may have zeros: the sparse-group Lasso.
    relax : float
        From 0 to 1: the relaxed Lasso. The coefficients are `1 - relax` of the fit plus `relax` of
        the unpenalized refit on its support, which keeps the bounds. Among several refits it takes
        the least in norm, and where there is none the fit stays as it is. `fit_cv` also takes a
        list, and keeps the value of least error; ties go to the smaller.
    feature_names : list of str, optional
        Names for the columns of an X that has none.
    missing : {"error", "impute"}
        Under `"impute"`, a missing category is the level `missing`. A missing number is its
        column's weighted mean, beside an indicator named `name[missing]`. It needs a frame or a
        dense array.
    terms : dict, optional
        From a column's name to `lassors.terms.Steps` or `Hinges`, which cut it into bands or let
        its line bend. Predictions take the raw columns.
    interactions : list of pairs of column names, optional
        Each adds the products of their values or levels, named `a[x]:b[y]`, for the combinations
        that occur.
    solver : str or object from `lassors.solvers`
        Only the default, `"auto"`, covers groups, several outputs, `bounds` other than `(0, inf)`,
        and losses other than the squared, logistic, Huber and Poisson ones.
    tol : float
        A fit has converged when `gap <= tol * (the null model's objective)`; under MCP and SCAD,
        and at `alpha=0`, when `kkt <= tol`. 0 means as far as rounding allows.
    max_iter : int, optional
        The most iterations for each alpha. By default a cap that suits the solver.
    n_threads : int, optional
        By default the cores that this process may use, within `OMP_NUM_THREADS` and
        threadpoolctl's limits.
    memory_budget : int, optional
        The bytes that each of two working copies may take: X rounded to 8 bits, and the columns
        that are in the model or near to entering. By default a quarter of the memory that this
        process may use.
    progress : bool, optional
        Whether to show a bar. By default one appears on a terminal or in a notebook after 2 s.
    coef_init : array of shape (p,), or (K, p) with K outputs, or dict, optional
        A warm start, in the units of X. Without one, MCP and SCAD follow a path down to `alpha`,
        which leads to a good local optimum.
    trace : bool
        Keep a record of each iteration in `Fit.trace`.

    Returns
    -------
    Fit

    Warns
    -----
    ConvergenceWarning
        If the fit misses `tol`, or has no minimizer, as on separable classes.
    """
    problem = check_problem(locals())
    if isinstance(alpha, str):
        problem, alpha = with_plugin_penalty(problem, alpha, progress)
    path = problem.solve_one(alpha, coef_init, trace, progress)
    report(problem, [path], automatic_grid=False)
    return fit_result(problem, path)


@explains_habits
def fit_path(
    X: MatrixLike,
    y: ArrayLike,
    *,
    alphas: int | ArrayLike = 100,
    eps: float | None = None,
    max_features: int | None = None,
    max_deviance_ratio: float = 0.999,
    loss: LossName | Loss = "squared",
    huber_delta: float | None = None,
    tweedie_power: float = 1.5,
    dispersion: float | None = None,
    quantile: float = 0.5,
    ties: Ties = "efron",
    penalty: PenaltyName = "l1",
    gamma: float | None = None,
    l1_ratio: float = 1.0,
    fit_intercept: bool = True,
    standardize: bool | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    penalty_factor: ColumnsLike | None = None,
    positive: bool = False,
    bounds: BoundsLike | None = None,
    feature_groups: ColumnsLike | None = None,
    overlapping_groups: GroupsLike | None = None,
    joint: bool | None = None,
    within_ratio: float = 0.0,
    relax: float = 0.0,
    feature_names: Iterable[str] | None = None,
    missing: Missing = "error",
    terms: TermsLike | None = None,
    interactions: InteractionsLike | None = None,
    solver: object = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    n_threads: int | None = None,
    memory_budget: int | None = None,
    progress: bool | None = None,
) -> PathFit:
    """Fits a sparse linear model at each of a decreasing sequence of alphas.

    The arguments not listed here are those of `fit`.

    Parameters
    ----------
    alphas : int or array
        The values, in any order, or a count. A count makes a geometric grid down from the least
        alpha at which every penalized coefficient is 0. Such a grid ends early, after the first
        fit whose `deviance_ratio` is over `max_deviance_ratio`; with `relax`, that of the penalized
        fit counts.
    eps : float, optional
        The grid's last alpha over its first. By default 1e-2 where there are fewer rows of
        positive weight than columns, and 1e-4 otherwise.
    max_features : int, optional
        End the path before the first fit that uses more columns than this.
    max_deviance_ratio : float
        Over 0, and at most 1, which never ends a grid early.

    Returns
    -------
    PathFit

    Warns
    -----
    ConvergenceWarning
        If a fit misses `tol`, or has no minimizer, as on separable classes.
    """
    problem = check_problem(locals())
    grid = check_grid(problem, alphas, eps, max_features, max_deviance_ratio)
    paths = problem.solve_grid(grid, progress)
    report(problem, paths, automatic_grid=grid.is_automatic)
    return path_result(problem, paths[0], grid)
