"""Random whole problems. `make soak` runs many more, by setting LASSORS_CASES.

LASSORS_SEED picks another sequence of cases.
"""

import os
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn import linear_model

import lassors
from block_oracles import MODELS, Blocks, block_case, draw_overlap, draw_y, repeated, with_overlap
from families import FAMILIES, LINKS, OWN, SHARES
from lassors import _lassors
from lassors.solvers import Picasso
from oracles import (
    ALL_LOSSES,
    AMOUNTS,
    LOSSES,
    PENALTIES,
    SURVIVAL_FORMS,
    assert_truthful,
    case_of,
    draw_bounds,
    draw_response,
    in_form,
    name_of_loss,
    row_losses,
)
from setups import SOLVERS, covers
from work import counted

CASES = int(os.environ.get("LASSORS_CASES", 1000))
SEED = int(os.environ.get("LASSORS_SEED", 0))
LARGEST_FOR_CVXPY = 50_000  # entries of X; it takes minutes on the largest cases
LARGEST_BLOCKS_FOR_CVXPY = 300  # coefficients times rows; it is asked about every such case
BATCH = 5000  # Hypothesis keeps a record of every case in a run, so long runs are split

QUIRKS = ("heavy", "correlated", "duplicate", "constant", "zeros", "integer", "shifted", "scaled")
QUIRKS += ("nearly_dependent", "powers")
MASKS = st.integers(0, 2 ** len(QUIRKS) - 1)
QUIRKS += ("rare", "one_hot")  # only where a route asks for them
OPTIONS = ("fit_intercept", "standardize", "weights", "offset", "factors", "positive")
STORAGES = {"C": np.ascontiguousarray, "F": np.asfortranarray, "csc": sparse.csc_array}

# Shapes that take each of the default engine's routes.
SMOOTH = ["logistic", "poisson"]
ROUTES = {
    "older_ridge": {"n": [150, 400], "p": [200], "l1_ratio": [0.5, 0.05]},
    "wide_iterative": {"n": [30], "p": [500], "l1_ratio": [0.002], "storage": ["F"]},
    "ridge_rows": {"n": [20, 70], "p": [150], "l1_ratio": [0.0]},
    "ridge_columns": {"n": [200], "p": [90], "l1_ratio": [0.0], "loss": ["squared"]},
    "sweeps": {"n": [700], "p": [1200], "l1_ratio": [1.0, 0.5], "storage": ["csc"]},
    "sparse_gram": {"n": [5000], "p": [240], "l1_ratio": [1.0, 0.5], "storage": ["csc"]},
    "shared_passes": {"n": [1000, 2100], "p": [12, 70], "loss": SMOOTH},
}
ROUTE_QUIRKS = {"sweeps": ["rare"], "sparse_gram": ["one_hot"]}
# What the plan calls them, under a sum over rows and under the Cox loss.
PLANNED = {
    "older_ridge": ("reused_factor", "reused_factor"),
    "wide_iterative": ("projected", "projected"),
    "ridge_rows": ("rotation", "rotation"),
    "ridge_columns": ("lanczos", "all_columns"),
    "sweeps": ("sweeps", "projected"),
    "sparse_gram": ("sparse_gram", "all_columns"),
    "shared_passes": ("shared_passes", "all_columns"),
}
MOST_LARGE_CASES = 100  # for those two routes, where a case takes about a second


def check_cases(share, check, *strategies):
    total = int(share * CASES)
    for start in range(0, total, BATCH):
        rules = settings(
            max_examples=min(BATCH, total - start),
            deadline=None,
            database=None,
            suppress_health_check=list(HealthCheck),
            report_multiple_bugs=False,
        )

        def run(drawn):
            with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
                warnings.simplefilter("always")
                check(caught, *drawn)

        seed(f"{SEED} {start}")(rules(given(st.tuples(*strategies))(run)))()


@dataclass(frozen=True)
class Recipe:
    """A problem in a form that Hypothesis can shrink and print."""

    seed: int
    n: int
    p: int
    loss: str
    penalty: str
    l1_ratio: float
    quirks: int  # one bit for each of QUIRKS
    options: int  # one bit for each of OPTIONS
    x_exponent: int
    y_exponent: int
    alpha_share: float
    storage: str
    single_precision: bool

    def build(self):
        """The case, X as it is to be passed, and alpha."""
        rng = np.random.default_rng(self.seed)
        X, eta = self._design(rng)
        y = draw_response(rng, self.loss, eta)
        unit = 10.0**self.y_exponent if self.loss in ("squared", "huber") else 1.0
        if self.loss in ("poisson", "negative_binomial"):
            y *= 10.0 ** (self.y_exponent / 3)
        elif self.loss in ("gamma", "tweedie"):
            y *= 10.0 ** (0.75 * self.y_exponent)
        elif self.loss == "cox":
            if self.seed % 2 and self.n <= 150:  # no ties; the oracle's cost grows with the times
                y[:, 0] += rng.random(self.n)
            y[:, 0] *= 10.0**self.y_exponent
        elif self.loss in ("squared", "huber"):
            y = unit * (y + self._has("heavy") * rng.standard_cauchy(self.n))
        chosen = {name: bool(self.options >> bit & 1) for bit, name in enumerate(OPTIONS)}
        weights = rng.choice([0, 0.01, 1, 1, 2.5, 100], self.n)
        factors = rng.choice([0, 0.1, 1, 1, 1, 1, 7, np.inf], self.p)
        case = case_of(
            X.astype(np.float64),
            y,
            self.loss,
            huber_delta=unit * rng.choice([0.02, 0.5, 5]),
            penalty=self.penalty,
            gamma=rng.choice([2.1, 3.0, 30.0]),
            l1_ratio=self.l1_ratio,
            fit_intercept=not chosen["fit_intercept"],
            standardize=chosen["standardize"],
            sample_weight=weights if chosen["weights"] else None,
            offset=unit * rng.normal(size=self.n) if chosen["offset"] else None,
            penalty_factor=factors if chosen["factors"] else None,
            positive=chosen["positive"],
        )
        if self.loss == "cox":
            case = in_form(case, rng.choice(list(SURVIVAL_FORMS)), self.seed)
        if self.loss == "tweedie":
            case = case.but(tweedie_power=rng.choice([1.5, 1.1, 1.9]))
        if self.loss == "negative_binomial":
            case = case.but(dispersion=rng.choice([0.5, 1e-10, 0.01, 30, 1e4]))
        if (
            self.loss in ("proportions", *SHARES) and len(set(case._rows[1])) < 3
        ):  # they would be labels
            case = case.but(y=np.round(y))
        case = self._constrained(case, rng, unit)
        alpha = 1.0 if refusal(case) else self.alpha_share * (case.alpha_scale or 1.0)
        return case, STORAGES[self.storage](X), alpha

    def _constrained(self, case, rng, unit):
        return case

    def _has(self, quirk):
        return bool(self.quirks >> QUIRKS.index(quirk) & 1)

    def _design(self, rng):
        n, p = self.n, self.p
        X = rng.standard_t(1.5, (n, p)) if self._has("heavy") else rng.normal(size=(n, p))
        if self._has("correlated"):
            X += rng.choice([1, 5, 100]) * rng.normal(size=(n, 1))
        if self._has("zeros"):
            X *= rng.random((n, p)) < 0.3
        if self._has("rare"):
            X *= rng.random((n, p)) < 0.01
        if self._has("one_hot"):
            X = np.hstack([np.eye(p // 3)[rng.integers(p // 3, size=n)] for _ in range(3)])
        if self._has("integer"):
            X = np.round(X)
        eta = X[:, :3] @ rng.normal(size=min(p, 3))
        eta *= 2 / (np.abs(eta).mean() or 1)
        if self._has("nearly_dependent"):
            mix = X[:, rng.integers(p, size=2)] @ rng.normal(size=2)
            X[:, rng.integers(p)] = mix + 10 ** rng.uniform(-10, -4) * (eta + rng.normal(size=n))
        if self._has("powers"):
            degree = min(p, rng.integers(2, 6))
            X[:, -degree:] = (X[:, :1] + rng.choice([3, 30, 200])) ** np.arange(1, degree + 1)
        if self._has("shifted"):
            X += rng.choice([0, 0, 3, 1e4], p) * (p < 100 or rng.random(p) < 0.02)
        if self._has("scaled"):
            X *= 10 ** rng.uniform(-4, 4, p)
        if self._has("constant"):
            X[:, rng.integers(p, size=2)] = 0, 0.1
        if self._has("duplicate"):
            X[:, rng.integers(p, size=3)] = X[:, rng.integers(p, size=3)] * [1, 1, -2]
        X *= 10.0**self.x_exponent
        return X.astype(np.float32 if self.single_precision else np.float64), eta


@dataclass(frozen=True)
class BoundedRecipe(Recipe):
    def _constrained(self, case, rng, unit):
        return case.but(bounds=draw_bounds(rng, case.X, unit * rng.choice([1e-3, 0.2, 0.2, 1e3])))


@dataclass(frozen=True)
class BlockRecipe(Recipe):
    """With groups or several outputs. `loss` is one of `MODELS`."""

    n_outputs: int
    group_size: int  # on average; 0 for no groups
    joint: bool
    within_ratio: float

    def build(self):
        has_outputs = self.loss not in ALL_LOSSES
        loss = {"responses": "squared", "multinomial": "logistic"}.get(self.loss, self.loss)
        plain, X, _ = Recipe.build(replace(self, loss=loss))
        rng, y, options = np.random.default_rng([self.seed, 3]), plain.y, plain.options
        if has_outputs:
            n_outputs = max(min(self.n_outputs, self.n), 2)
            unit = 10.0**self.y_exponent if self.loss == "responses" else 1.0
            eta = self._design(np.random.default_rng(self.seed))[1]
            eta = np.outer(eta, rng.normal(size=n_outputs))
            y = unit * draw_y(rng, self.loss, eta)
            if plain.offset is not None:
                options["offset"] = unit * rng.normal(size=eta.shape)
            if plain.sample_weight is not None:  # every class has weight
                options["sample_weight"][:n_outputs] = 1
        if size := self.group_size or (0 if has_outputs else 3):
            options["feature_groups"] = rng.integers(max(self.p // size, 1), size=self.p)
        options.update(joint=self.joint, within_ratio=self.within_ratio * (self.penalty == "l1"))
        del options["loss"]
        case = block_case(plain.X, y, self.loss, **options)
        return case, X, 1.0 if refusal(case) else self.alpha_share * (case.alpha_scale or 1.0)


def block_recipes(**narrowed):
    parts = {
        "n": st.sampled_from([20, 2, 3, 5, 9, 16, 33, 70]),
        "loss": st.sampled_from(MODELS + 2 * MODELS[-2:]),
        "n_outputs": st.sampled_from([3, 2, 4, 7]),
        "group_size": st.sampled_from([0, 0, 2, 5, 100]),
        "joint": st.booleans(),
        "within_ratio": st.sampled_from([0.0, 0.0, 0.5, 1.0]),
    }
    return recipes(BlockRecipe, **parts | narrowed)


def recipes(kind=Recipe, **narrowed):
    exponents = st.sampled_from([0, 0, 0, -12, -6, -2, 2, 6, 12])
    parts = {
        "seed": st.integers(0, 2**32),
        "n": st.sampled_from([20, 1, 2, 3, 5, 9, 16, 33, 50, 70, 150]),
        "p": st.sampled_from([4, 1, 2, 3, 7, 12, 17, 35, 80]),
        "loss": st.sampled_from(LOSSES),
        "penalty": st.sampled_from(("l1", *PENALTIES)),
        "l1_ratio": st.sampled_from([1.0, 1.0, 1.0, 0.99, 0.5, 0.0]),
        # Both masks must have a bit, so that each quirk is in a quarter of the cases.
        "quirks": st.builds(int.__and__, MASKS, MASKS),
        "options": st.integers(0, 63),
        "x_exponent": exponents,
        "y_exponent": exponents,
        "alpha_share": st.sampled_from([0.3, 2.0, 1.0, 0.9, 0.1, 0.03, 0.01, 1e-3, 1e-6, 0.0]),
        "storage": st.sampled_from(list(STORAGES)),
        "single_precision": st.booleans(),
    }
    return st.builds(kind, **parts | narrowed)


def refusal(case):
    """Words of the error that the case must get, if any."""
    y = case.y if case.sample_weight is None else case.y[case.sample_weight > 0]
    if len(y) == 0:
        return "sample_weight is zero"
    if case.loss == "cox" and not y[:, -1].any():
        return "y has no event"
    if case.loss in ("logistic", *LINKS) and np.ptp(y) == 0:
        return "only one class"
    if case.loss is OWN["own_logistic"] and case.fit_intercept and np.ptp(y) == 0:
        return "no best intercept"
    needs_counts = case.loss in ("poisson", "tweedie", "negative_binomial")
    return "y is zero" if needs_counts and not y.any() else None


def assert_gap_holds(case, X, fit):
    """No point is better than the fit by more than its gap."""
    slack = case.rounding(fit.coef, fit.intercept)[0] + 1e-9 * fit.objective
    promised = fit.objective - fit.gap - slack
    if promised <= case.lower_bound(fit.coef, fit.intercept, fit.alpha):
        return
    # NumPy's own bound is too weak at this point. Try a closer one, and then look for a better one.
    close = lassors.fit(X, case.y, fit.alpha, tol=1e-13, **case.options)
    if promised <= case.lower_bound(close.coef, close.intercept, fit.alpha):
        return
    rivals = [(close.coef, close.intercept), case.least_squares()]
    largest = LARGEST_BLOCKS_FOR_CVXPY if isinstance(case, Blocks) else LARGEST_FOR_CVXPY
    if len(case.X) * fit.coef.size <= largest:
        rivals.append(case.cvxpy_solution(fit.alpha))
    for rival in rivals:
        if rival is not None:
            assert not case.objective(*rival, fit.alpha) + case.rounding(*rival)[0] < promised


def is_certified_or_says_so(caught, recipe, solver, as_path, max_iter, tol=1e-6):
    case, X, alpha = recipe.build()
    solver = solver if covers(solver, **case.options) else "auto"
    options = case.options | {"solver": solver, "max_iter": max_iter, "tol": tol}
    if solver != "auto":
        options["max_iter"] = max_iter or 300
    try:
        if as_path:
            fit = lassors.fit_path(X, case.y, alphas=[3 * alpha, alpha], **options)[-1]
        else:
            fit = lassors.fit(X, case.y, alpha, **options)
    except ValueError as error:
        assert refusal(case) is not None, error
        assert refusal(case) in str(error)
        return
    assert refusal(case) is None
    assert all(warning.category is lassors.ConvergenceWarning for warning in caught)
    said_so = any("did not converge" in str(warning.message) for warning in caught)
    assert said_so or fit.converged
    assert as_path or not (said_so and fit.converged)
    assert_truthful(case, fit, tol)
    if case.penalty == "l1":
        assert_gap_holds(case, X, fit)


def test_a_fit_is_certified_truly_or_says_that_it_is_not():
    solvers = st.sampled_from(["auto"] * 2 * len(SOLVERS) + SOLVERS or ["auto"])
    limits = st.sampled_from([None] * 6 + [1, 3])
    check_cases(0.7, is_certified_or_says_so, recipes(), solvers, st.booleans(), limits)


def test_a_cox_fit_is_certified_truly_or_says_that_it_is_not():
    cases, limits = recipes(loss=st.just("cox")), st.sampled_from([None] * 4 + [1, 3])
    tols = st.sampled_from([1e-6, 1e-6, 1e-2, 0.3])
    check_cases(0.25, is_certified_or_says_so, cases, st.just("auto"), st.booleans(), limits, tols)


@pytest.mark.parametrize(
    "cases",
    [
        recipes(loss=st.sampled_from(AMOUNTS)),
        recipes(BoundedRecipe, loss=st.sampled_from(ALL_LOSSES + AMOUNTS)),
        recipes(loss=st.sampled_from(FAMILIES))
        | recipes(BoundedRecipe, loss=st.sampled_from(FAMILIES)),
    ],
    ids=["amounts", "bounds", "families"],
)
def test_a_fit_of_amounts_or_within_bounds_is_certified_truly_or_says_that_it_is_not(cases):
    limits, tols = st.sampled_from([None] * 4 + [1, 3]), st.sampled_from([1e-6, 1e-6, 1e-2, 0.3])
    check_cases(0.15, is_certified_or_says_so, cases, st.just("auto"), st.booleans(), limits, tols)


def refit_is_stationary_or_the_fit_stays(caught, recipe, relax):
    case, X, alpha = recipe.build()
    if refusal(case):
        return
    fit, refit, blend = (
        lassors.fit(X, case.y, alpha, relax=share, **case.options) for share in (0, 1, relax)
    )
    assert all(warning.category is lassors.ConvergenceWarning for warning in caught)
    plain = case.on_support(fit)
    assert not refit.coef[~plain.kept].any()
    assert np.array_equal(refit.coef, np.clip(refit.coef, *case.limits))
    assert blend.objective == fit.objective
    error = np.abs(blend.coef - (1 - relax) * fit.coef - relax * refit.coef)
    assert (error <= 1e-9 * (np.abs(fit.coef) + np.abs(refit.coef))).all()
    may_have_none = case.loss not in ("squared", "huber", "gamma")
    if not (caught or (may_have_none and np.allclose(refit.coef, fit.coef, 1e-12, 0))):
        slack = plain.rounding(refit.coef, refit.intercept)[1]
        assert plain.kkt(refit.coef, refit.intercept, 0) <= 1e-6 + slack


def test_a_refit_is_stationary_on_the_support_or_the_fit_stays():
    losses = st.sampled_from(ALL_LOSSES + AMOUNTS)
    cases = recipes(loss=losses) | recipes(BoundedRecipe, loss=losses)
    check_cases(0.1, refit_is_stationary_or_the_fit_stays, cases, st.sampled_from([0.1, 0.5]))


def test_a_refit_that_a_bound_holds_at_zero_is_exactly_zero():
    recipe = Recipe(0, 5, 17, "squared", "l1", 1.0, 0, 48, 0, 0, 0.3, "C", False)
    refit_is_stationary_or_the_fit_stays([], recipe, 0.1)


def test_a_fit_of_blocks_is_certified_truly_or_says_that_it_is_not():
    limits, tols = st.sampled_from([None] * 4 + [1, 3]), st.sampled_from([1e-6, 1e-6, 1e-2, 0.3])
    cases = block_recipes()
    check_cases(0.25, is_certified_or_says_so, cases, st.just("auto"), st.booleans(), limits, tols)


def overlap_equals_repeated_columns(caught, recipe, max_iter):
    case, X, alpha = recipe.build()
    if refusal(case):
        return
    groups = draw_overlap(np.random.default_rng(recipe.seed), recipe.p)
    copied = repeated(case, groups)[0]
    fit = lassors.fit(X, case.y, alpha, max_iter=max_iter, **with_overlap(case, groups))
    rival = lassors.fit(copied.X, case.y, alpha, **copied.options)
    assert all(warning.category is lassors.ConvergenceWarning for warning in caught)
    slack = case.rounding(fit.coef, fit.intercept)[0] + 1e-9 * fit.objective
    slack += copied.rounding(rival.coef, rival.intercept)[0]
    difference = fit.objective - copied.objective(rival.coef, rival.intercept, alpha)
    assert -rival.gap - slack <= difference <= fit.gap + slack
    assert case.objective(fit.coef, fit.intercept, 0) <= fit.objective + slack


def test_overlapping_groups_equal_groups_of_repeated_columns():
    cases = block_recipes(penalty=st.just("l1"))
    check_cases(0.06, overlap_equals_repeated_columns, cases, st.sampled_from([None, None, 1]))


def every_fit_of_a_path_is_certified_truly(caught, recipe, tol):
    case, X, _ = recipe.build()
    if refusal(case):
        return
    ratio = 0.9 if recipe.n < recipe.p else 0.75
    path = lassors.fit_path(X, case.y, alphas=30, eps=ratio**30, tol=tol, **case.options)
    assert path.converged.all()
    assert all(
        "no minimizer" in str(one.message) or "raise alpha" in str(one.message) for one in caught
    )
    for fit in (path[len(path) // 2], path[-2 % len(path)], path[-1]):
        assert_truthful(case, fit, tol)
        assert_gap_holds(case, X, fit)


@pytest.mark.parametrize("is_cox", [False, True], ids=["rows", "cox"])
@pytest.mark.parametrize("route", ROUTES)
def test_each_route_certifies_truly(route, is_cox):
    choices = ROUTES[route] | ({"loss": ["cox"]} if is_cox else {})
    shapes = {name: st.sampled_from(values) for name, values in choices.items()}
    required = sum(1 << QUIRKS.index(quirk) for quirk in ROUTE_QUIRKS.get(route, ()))
    plain = {
        "quirks": st.builds(lambda a, b, c: a & b & c & 255 | required, MASKS, MASKS, MASKS),
        "options": st.builds(int.__and__, st.integers(0, 63), st.integers(0, 63)),
        "penalty": st.just("l1"),
        "x_exponent": st.sampled_from([0, 0, -2, 2]),
        "y_exponent": st.sampled_from([0, 0, -6, 6]),
    }
    tols = st.sampled_from([1e-6, 1e-6, 1e-3])
    share = min(0.006, MOST_LARGE_CASES / CASES) if route in ROUTE_QUIRKS else 0.006
    share /= 2 if is_cox else 1
    cases = recipes(**plain | shapes)
    with counted() as work:
        check_cases(share, every_fit_of_a_path_is_certified_truly, cases, tols)
    assert PLANNED[route][is_cox] in work.routes


@pytest.mark.parametrize("loss", ["negative_binomial", *LINKS, "own_logistic"])
def test_a_tall_path_of_each_family_is_certified_truly(loss):
    cases = recipes(
        n=st.just(1000),
        p=st.just(12),
        loss=st.just(loss),
        penalty=st.just("l1"),
        quirks=st.integers(0, 63),
        x_exponent=st.just(0),
        y_exponent=st.just(0),
    )
    check_cases(0.003, every_fit_of_a_path_is_certified_truly, cases, st.sampled_from([1e-6, 1e-3]))


def converges_at_the_defaults(
    caught, seed, shape, loss, penalty, l1_ratio, correlation, storage, bounded=False, relax=0.0
):
    rng, n = np.random.default_rng(seed), shape[0]
    X = rng.normal(size=shape) + correlation * rng.normal(size=(n, 1))
    if storage == "csc":
        X *= rng.random(shape) < 0.4
    signal = X[:, :5].sum(axis=1)
    y = draw_response(rng, loss, 2 * signal / signal.std())
    options = {"loss": name_of_loss(loss), "penalty": penalty, "l1_ratio": l1_ratio}
    if loss == "negative_binomial":
        options["dispersion"] = rng.choice([0.05, 0.5, 5])
    if bounded:
        options["bounds"] = draw_bounds(rng, X)
    path = lassors.fit_path(STORAGES[storage](X), y, **options)
    fit = lassors.fit(STORAGES[storage](X), y, rng.choice(path.alphas), **options)
    assert path.converged.all()
    assert fit.converged
    case = case_of(X, y, huber_delta=path.huber_delta, standardize=penalty != "l1", **options)
    for each in (path[len(path) // 2], path[-1], fit):
        assert_truthful(case, each)
    if relax:
        assert lassors.fit_path(STORAGES[storage](X), y, relax=relax, **options).converged.all()
        assert not any("refit" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore:.*no minimizer")
def test_concave_steps_that_start_uphill_do_not_cycle():
    converges_at_the_defaults([], 185, (40, 150), "huber", "scad", 1.0, 2, "csc")
    converges_at_the_defaults([], 4503, (40, 150), "poisson", "mcp", 1.0, 0, "C")


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", ALL_LOSSES)
def test_ordinary_problems_must_converge_at_the_defaults(loss, penalty):
    check_cases(
        0.01 if loss == "cox" else 0.02,
        converges_at_the_defaults,
        st.integers(0, 2**32),
        st.sampled_from([(40, 150), (100, 10), (60, 50), (300, 70), (50, 400)]),
        st.just(loss),
        st.just(penalty),
        st.sampled_from([1.0, 1.0, 0.6, 0.05, 0.0]),
        st.sampled_from([0, 0.5, 2]),
        st.sampled_from(list(STORAGES)),
    )


@pytest.mark.parametrize("loss", ALL_LOSSES + AMOUNTS + FAMILIES)
def test_amounts_bounds_and_refits_must_converge_at_the_defaults(loss):
    check_cases(
        0.015 if loss in AMOUNTS else 0.005,
        converges_at_the_defaults,
        st.integers(0, 2**32),
        st.sampled_from([(40, 150), (100, 10), (60, 50), (300, 70)]),
        st.just(loss),
        st.sampled_from(PENALTIES),
        st.sampled_from([1.0, 1.0, 0.6, 0.05, 0.0]),
        st.sampled_from([0, 0.5, 2]),
        st.sampled_from(list(STORAGES)),
        st.sampled_from([True, True, False] if loss in ALL_LOSSES else [False, True]),
        st.sampled_from([0.5, 0.0]),
    )


def test_a_bounded_concave_path_with_a_ridge_term_does_not_stall():
    converges_at_the_defaults([], 93563752, (300, 70), "proportions", "mcp", 0.05, 0, "C", True)


def blocks_converge_at_the_defaults(caught, seed, shape, model, options, correlation, storage):
    rng, (n, p) = np.random.default_rng(seed), shape
    X = rng.normal(size=shape) + correlation * rng.normal(size=(n, 1))
    if storage == "csc":
        X *= rng.random(shape) < 0.4
    signal = X[:, :5] @ rng.normal(size=(5, rng.choice([2, 3, 5])))
    y = draw_y(rng, model, 2 * signal / signal.std())
    options = options | {"joint": rng.random() < 0.5, "standardize": options["penalty"] != "l1"}
    if model in ALL_LOSSES or rng.random() < 0.5:
        options["feature_groups"] = np.arange(p) // rng.choice([2, 5])
    if options["penalty"] == "l1":
        options["within_ratio"] = rng.choice([0, 0, 0.5])
    case = block_case(X, y, model, **options)
    path = lassors.fit_path(STORAGES[storage](X), y, **case.options)
    fit = lassors.fit(STORAGES[storage](X), y, rng.choice(path.alphas), **case.options)
    assert path.converged.all()
    assert fit.converged
    for each in (path[len(path) // 2], path[-1], fit):
        assert_truthful(case, each)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("model", MODELS)
def test_ordinary_problems_of_blocks_must_converge_at_the_defaults(model, penalty):
    ratios = st.sampled_from([1.0, 1.0, 0.6, 0.05, 0.0])
    check_cases(
        0.004 if model in ALL_LOSSES else 0.008,
        blocks_converge_at_the_defaults,
        st.integers(0, 2**32),
        st.sampled_from([(40, 150), (100, 10), (60, 50), (200, 30)]),
        st.just(model),
        st.fixed_dictionaries({"penalty": st.just(penalty), "l1_ratio": ratios}),
        st.sampled_from([0, 0.5, 2]),
        st.sampled_from(list(STORAGES)),
    )


@pytest.mark.parametrize(
    "recipe",
    [
        Recipe(540, 70, 12, "squared", "scad", 1.0, 200, 11, -6, 2, 1e-6, "C", True),
        Recipe(1231, 16, 7, "squared", "scad", 0.0, 65, 23, -2, -6, 0.03, "C", True),
        Recipe(3434, 5, 17, "huber", "l1", 1.0, 192, 42, 12, 2, 1e-3, "C", False),
        Recipe(3448, 5, 7, "huber", "l1", 0.0, 66, 27, -12, -12, 1e-3, "csc", False),
        Recipe(3968, 16, 35, "logistic", "l1", 0.0, 98, 17, 0, 0, 0.0, "F", True),
        Recipe(0, 20, 80, "squared", "l1", 1.0, 64, 5, 0, 0, 0.0, "C", False),
        Recipe(1361, 16, 17, "logistic", "l1", 1.0, 127, 29, -12, 0, 0.01, "F", True),
    ],
    ids=lambda recipe: str(recipe.seed),
)
@pytest.mark.parametrize("as_path", [False, True])
def test_certificates_where_large_coefficients_cancel(recipe, as_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        is_certified_or_says_so(caught, recipe, "auto", as_path, None)


def is_invariant(caught, recipe, level, n_threads):
    case, X, alpha = recipe.build()
    if refusal(case):
        return
    rng = np.random.default_rng(recipe.seed)
    rows, columns = rng.permutation(recipe.n), rng.permutation(recipe.p)
    signs = 1 if case.positive else rng.choice([-1, 1], recipe.p)
    factors = None if case.penalty_factor is None else case.penalty_factor[columns]
    other = case.take(rows).but(X=case.X[rows][:, columns] * signs, penalty_factor=factors)
    first = lassors.fit(X, case.y, alpha, n_threads=1, **case.options)
    _lassors.set_simd_level(level)
    try:
        second = lassors.fit(other.X, other.y, alpha, n_threads=n_threads, **other.options)
    finally:
        _lassors.set_simd_level(os.environ.get("LASSORS_SIMD") or _lassors.simd_levels()[0])
    slack = sum(
        each.rounding(fit.coef, fit.intercept)[0] for each, fit in ((case, first), (other, second))
    )
    assert -second.gap - slack <= first.objective - second.objective <= first.gap + slack


@pytest.mark.filterwarnings("ignore::lassors.ConvergenceWarning")
def test_a_zero_that_violates_by_less_than_the_noise_is_paid_for():
    """Large means and no intercept make the thresholds as small as the gradients' rounding."""
    case, X, alpha = Recipe(
        369, 20, 80, "huber", "l1", 1.0, 369, 1, 0, 12, 1e-3, "C", False
    ).build()
    fits = []
    for rng in map(np.random.default_rng, range(12)):
        rows, columns = rng.permutation(20), rng.permutation(80)
        fits.append(lassors.fit(X[rows][:, columns], case.y[rows], alpha, **case.options))
    best = min(fit.objective for fit in fits)
    assert all(fit.objective - fit.gap <= (1 + 1e-11) * best for fit in fits)


def test_a_column_that_has_run_away_does_not_spoil_the_others():
    case, X, alpha = Recipe(
        2398, 20, 4, "poisson", "mcp", 0.99, 18, 28, 0, 0, 0.3, "C", False
    ).build()
    with pytest.warns(lassors.ConvergenceWarning, match="no minimizer"):
        fit = lassors.fit(X, case.y, alpha, **case.options)
    assert fit.converged
    assert_truthful(case, fit)


def test_a_coefficient_that_underflows_is_not_in_the_support():
    case, X, alpha = Recipe(
        18059, 2, 12, "poisson", "l1", 0.0, 386, 0, 12, 0, 2.0, "C", True
    ).build()
    with warnings.catch_warnings(action="ignore", category=lassors.ConvergenceWarning):
        fit = lassors.fit(
            X, case.y, alpha, solver=Picasso(rule="greedy"), max_iter=300, **case.options
        )
    assert fit.support.tolist() == np.flatnonzero(fit.coef).tolist()


def test_order_signs_threads_and_kernels_leave_the_objective_unchanged():
    levels = st.sampled_from(_lassors.simd_levels())
    check_cases(0.15, is_invariant, recipes(penalty=st.just("l1")), levels, st.integers(1, 3))
    survival = recipes(penalty=st.just("l1"), loss=st.just("cox"))
    check_cases(0.05, is_invariant, survival, levels, st.integers(1, 3))


@pytest.mark.parametrize(
    "recipe",
    [
        Recipe(0, 20, 35, "squared", "l1", 0.0, 64, 1, 0, -12, 0.3, "C", False),
        Recipe(36585, 50, 80, "squared", "l1", 0.0, 91, 3, 6, -12, 0.1, "C", True),
        Recipe(7803, 70, 80, "huber", "l1", 0.0, 73, 1, 2, -2, 1e-6, "F", True),
    ],
    ids=lambda recipe: str(recipe.seed),
)
def test_the_gap_holds_under_a_penalty_smaller_than_rounding_error(recipe):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        is_invariant(caught, recipe, _lassors.simd_levels()[0], 1)


def folds_equal_separate_fits(caught, recipe):
    case, X, _ = recipe.build()
    rows = np.arange(recipe.n)
    folds = [(rows[rows % 3 != k], rows[rows % 3 == k]) for k in range(3)]
    options = case.options | {"tol": 1e-12}
    try:
        result = lassors.fit_cv(X, case.y, cv=folds, alphas=3, eps=0.1, **options)
    except ValueError as error:
        assert (refusal(case) or "cv: ") in str(error)
        return
    assert all(warning.category is lassors.ConvergenceWarning for warning in caught)
    assert np.isfinite(result.path.alphas).all()
    assert not np.isnan([result.mean, result.se]).any()
    assert_truthful(case, result.path[-1], 1e-12)

    (train, test), weights = folds[0], case.sample_weight
    weights = np.ones(recipe.n) if weights is None else weights
    options["sample_weight"] = weights * np.isin(rows, train)
    path = lassors.fit_path(X, case.y, alphas=result.path.alphas, **options)
    if not caught:
        test = test[weights[test] > 0]
        if case.loss == "cox":
            added = [case.deviance(coef) - case.take(train).deviance(coef) for coef in path.coef]
            expected = np.array(added) / weights[test].sum()
        else:
            eta = path.decision_function(X, offset=case.offset)[test]
            losses = row_losses(case.loss, case.y[test, None], eta, case.huber_delta)
            expected = 2 * np.average(losses, axis=0, weights=weights[test])
        slack = 1e-4 * case.null_objective + case.rounding(path.coef[-1], path.intercept[-1])[0]
        np.testing.assert_allclose(result.scores[0], expected, rtol=0.01, atol=slack)


@pytest.mark.parametrize(
    "losses", [["squared", "squared", "logistic", "poisson"], ["cox"]], ids=["rows", "cox"]
)
def test_a_fold_equals_a_fit_with_its_other_rows_weighted_zero(losses):
    # Predictions on new rows are unique only where every column has a ridge term.
    unique = recipes(
        n=st.sampled_from([9, 20, 50, 150]),
        penalty=st.just("l1"),
        l1_ratio=st.just(0.5),
        loss=st.sampled_from(losses),
        options=st.integers(0, 63).map(lambda bits: bits & ~(1 << OPTIONS.index("factors"))),
        quirks=st.integers(0, 127),
        x_exponent=st.just(0),
        y_exponent=st.just(0),
    )
    check_cases(0.05, folds_equal_separate_fits, unique)


def test_large_coefficients_do_not_excuse_a_gap_far_over_tol():
    recipe = Recipe(118, 9, 80, "squared", "l1", 0.5, 118, 41, 0, 0, 0.3, "C", False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        folds_equal_separate_fits(caught, recipe)


def agrees_with_scikit_learn(caught, recipe):
    case, X, alpha = recipe.build()
    fit = lassors.fit(X, case.y, alpha, **case.options)
    slack = case.rounding(fit.coef, fit.intercept)[0]
    assert fit.converged
    assert case.gap(fit.coef, fit.intercept, alpha) <= 1e-6 * case.null_objective + slack
    peer = linear_model.ElasticNet(
        alpha, l1_ratio=case.l1_ratio, fit_intercept=case.fit_intercept, tol=1e-12, max_iter=2000
    ).fit(case.X, case.y)
    point = peer.coef_, peer.intercept_, alpha
    excess = case.objective(*point) - fit.objective
    assert -fit.gap - slack <= excess <= case.gap(*point) + slack


def test_least_squares_converges_and_agrees_with_scikit_learn():
    plain = recipes(
        loss=st.just("squared"),
        penalty=st.just("l1"),
        l1_ratio=st.sampled_from([1.0, 0.5]),
        options=st.integers(0, 1),
        alpha_share=st.sampled_from([0.9, 0.3, 0.1, 0.01, 1e-3]),
    )
    check_cases(0.1, agrees_with_scikit_learn, plain)
