"""`bounds`: its forms, its degenerate cases and its errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lassors
from block_oracles import make_block_case
from layouts import LAYOUTS
from oracles import assert_optimal, assert_truthful, make_case
from setups import ENTRIES, SOLVERS, TOL, Setup, assert_same, name_of, store

CASE = make_case()
X, Y = CASE.X, CASE.y
FRAME = pd.DataFrame(X, columns=list("abcdefgh"))
LOWER, UPPER = -np.linspace(0.1, 0.8, 8), np.linspace(0.5, 0.15, 8)
KINDS = ["dense", "sparse", "dask"]


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("loss", ["squared", "logistic", "cox"])
def test_every_entry_point_keeps_them(loss, entry):
    case = make_case(loss, bounds=(LOWER, UPPER))
    fit = Setup(entry, loss).solve(case, 0.02)
    assert fit.coef[1] == LOWER[1]
    assert_truthful(case, fit, TOL)
    assert "within bounds" in fit.summary()


def test_their_forms_and_options():
    expected = lassors.fit(X, Y, 0.02, bounds=(LOWER, UPPER))
    by_name = [pd.Series(side, index=FRAME.columns)[::-1] for side in (LOWER, UPPER)]
    forms = [(layout(LOWER), layout(UPPER)) for layout in LAYOUTS.values()]
    for bounds in (*forms, by_name, np.array([LOWER, UPPER]), (pd.Series(LOWER), UPPER)):
        before = pickle.dumps(bounds)
        assert_same(lassors.fit(FRAME, Y, 0.02, bounds=bounds), expected, atol=1e-12)
        assert pickle.dumps(bounds) == before
    options = pickle.loads(pickle.dumps(expected)).options
    assert not np.shares_memory(expected.options["bounds"][0], LOWER)
    assert_same(lassors.fit(X, Y, 0.02, **options), expected, atol=0)


def test_with_positive_both_hold():
    lower = LOWER.copy()
    fit = lassors.fit(X, Y, 0.02, bounds=(lower, 0.5), positive=True)
    assert_optimal(CASE.but(bounds=(0, 0.5)), fit)
    assert np.array_equal(lower, LOWER)


@pytest.mark.parametrize("solver", SOLVERS, ids=name_of)
def test_a_named_solver_takes_only_those_that_mean_positive_or_nothing(solver):
    for lower, positive in ((np.zeros(8), True), (-np.inf, False)):
        fit = lassors.fit(X, Y, 0.1, solver=solver, bounds=(lower, np.inf))
        assert_same(fit, lassors.fit(X, Y, 0.1, solver=solver, positive=positive), atol=0)
    with pytest.raises(ValueError, match=r"does not cover bounds other than \(0, inf\).*'auto'$"):
        lassors.fit(X, Y, 0.1, solver=solver, bounds=(0, 1))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("loss", ["squared", "tweedie"])
def test_equal_bounds_one_met_at_once_and_no_penalty(loss, kind):
    lower, upper = np.r_[0, -1e-9, LOWER[2:]], np.r_[0, 1e-9, UPPER[2:]]
    case = make_case(loss, bounds=(lower, upper))
    for alpha in (0.05, 0.0):
        fit = lassors.fit(store(case.X, kind), case.y, alpha, **case.options)
        assert fit.coef[:2].tolist() == [0, -1e-9]
        assert_optimal(case, fit)


@pytest.mark.parametrize("kind", KINDS)
def test_the_grid_starts_where_a_coefficient_can_first_move(kind):
    case = CASE.but(bounds=(np.r_[-1, 0, 0, LOWER[3:]], np.r_[0, 1, 0, UPPER[3:]]))
    path = lassors.fit_path(store(X, kind), Y, alphas=2, eps=0.99, **case.options)
    assert path.alphas[0] == pytest.approx(case.alpha_scale)
    assert path.alphas[0] < CASE.alpha_scale / 1.5
    assert path.n_nonzero.tolist() == [0, 1]


def test_bounds_that_leave_nothing_to_fit():
    cv = lassors.fit_cv(X, Y, bounds=(0, 0), relax=[0, 1])
    assert cv.path.alphas[0] == 1
    assert not cv.path.coef.any()
    assert cv.best.intercept == pytest.approx(Y.mean())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("relax", [0, 0.6])
def test_awkward_rows_and_columns_change_nothing(relax, kind):
    def fit(X, y, unit=1.0, **options):
        bounds = -0.8 * unit, 0.9 * unit
        return lassors.fit(store(X, kind), y, 0.1 * unit, bounds=bounds, relax=relax, **options)

    expected, counts = fit(X, Y), np.arange(60) % 4
    assert expected.coef[0] == 0.9
    assert_same(fit(X, Y, sample_weight=counts), fit(X.repeat(counts, 0), Y.repeat(counts)), 1e-9)
    assert_same(fit(X, Y, coef_init=np.full(8, -1e4)), expected, 1e-9)
    assert_allclose(fit(X + 1e7, Y).coef, expected.coef, atol=1e-6)
    padded = fit(np.column_stack([X, np.zeros(60), np.full(60, 0.1)]), Y)
    assert_allclose(padded.coef, np.r_[expected.coef, 0, 0], atol=1e-9)
    for unit in (1e-8, 1e8):
        assert_allclose(fit(X, Y * unit, unit).coef / unit, expected.coef, atol=1e-9)
    flat = fit(X, np.full(60, 0.7))
    assert (flat.coef.any(), flat.intercept) == (False, pytest.approx(0.7))


def test_duplicate_columns_each_have_their_own():
    case = CASE.but(X=np.column_stack([X, X[:, 0]]), bounds=(-0.4, 0.4))
    fit = lassors.fit(case.X, Y, 0.02, **case.options)
    assert fit.coef[0] == fit.coef[8] == 0.4
    assert_optimal(case, fit)


def test_a_fold_keeps_them():
    rows, options = np.arange(60), {"bounds": (LOWER, UPPER), "standardize": True, "tol": TOL}
    cv = lassors.fit_cv(X, Y, cv=[(rows[:40], rows[40:])], alphas=6, **options)
    fold = lassors.fit_path(X[:40], Y[:40], alphas=cv.path.alphas, **options)
    assert_allclose(cv.mean, fold.score(X[40:], Y[40:]), rtol=1e-5)


def test_single_columns_beside_groups_take_any():
    """The last column is unpenalized, so it leaves its group."""
    lower = np.array([-np.inf, -0.05, 0, 0, -np.inf, -np.inf, -np.inf, -0.001])
    upper = np.array([0.05, *[np.inf] * 6, 0.001])
    options = {"feature_groups": np.array([0, 1, 2, 2, 3, 3, 3, 3]), "bounds": (lower, upper)}
    case = make_block_case("squared", penalty_factor=np.r_[np.ones(7), 0], **options)
    fit = lassors.fit(case.X, case.y, 0.01, **case.options)
    assert abs(fit.coef[7]) == 0.001
    assert_optimal(case, fit)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds": 1.0}, r"bounds must be a pair \(lower, upper\)"),
        ({"bounds": [(-1, 1)] * 8}, r"bounds must be a pair \(lower, upper\)"),
        ({"bounds": (None, 1)}, "lower.*None.*give -inf"),
        ({"bounds": (0.5, 1)}, "lower <= 0 <= upper.*lower bound is 0.5$"),
        ({"bounds": (-1, 0.2 - np.eye(8)[3])}, "upper bound is -0.8 at column 'd'"),
        ({"bounds": (-1, np.r_[1, np.nan, UPPER[2:]])}, "upper.*NaN.*column 'b'"),
        ({"bounds": (LOWER[:5], 1)}, r"lower\) must have shape \(8,\)"),
        ({"bounds": ("low", 1)}, "lower.*real numbers"),
        ({"bounds": (-1, 1j)}, "upper.*complex"),
        ({"bounds": (-1, pd.Series(1, index=list("abcdefgz")))}, "entry for 'z'"),
        ({"bounds": (-1, 1), "feature_groups": list("pqrsstuv")}, "column 'd'.*only be positive"),
        (
            {"bounds": (np.r_[0, [-np.inf] * 7], np.inf), "feature_groups": list("ppqrstuv")},
            "column 'b'.*must all have",
        ),
        ({"bounds": (0, 1), "y": X[:, :2]}, "column 'a'.*joint"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lassors.fit(FRAME, alpha=0.1, **{"y": Y} | changes)
