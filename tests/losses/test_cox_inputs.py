"""Survival data in each of its forms, at its edges, and broken."""

import re
import warnings

import dask.array
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import lassors
from oracles import SURVIVAL_FORMS, assert_optimal, assert_truthful, in_form, make_case
from setups import ENTRIES, SOLVERS, Setup, assert_same, store

CASE = make_case("cox")
X, Y = CASE.X, CASE.y
TIME, EVENT = Y.T
ROWS = np.arange(60)
TIMES = np.arange(-20, 9) + 0.5

each_entry = pytest.mark.parametrize("setup", [Setup(one, "cox") for one in ENTRIES], ids=str)
each_form = pytest.mark.parametrize("form", SURVIVAL_FORMS)
each_ties = pytest.mark.parametrize("ties", ["efron", "breslow"])


def solve(case, alpha=0.03, kind="dense"):
    return lassors.fit(store(case.X, kind), case.y, alpha, **case.options)


def changed(array, index, value, dtype=None):
    array = np.array(array, dtype)
    array[index] = value
    return array


def tables(y):
    """y, whose times are whole numbers, in every form."""
    names = ["entry", "exit", "died"][-y.shape[1] :]
    columns = dict(zip(names, y.T, strict=True)) | {"died": y[:, -1] == 1}
    frame = pd.DataFrame(columns)
    yield from (y.astype(int), y.astype("f4"), np.asfortranarray(y), y.tolist())
    yield [(*row[:-1], bool(row[-1])) for row in y]
    yield from (frame, frame.to_numpy(), frame.convert_dtypes(), frame.astype(int))
    yield frame.convert_dtypes(dtype_backend="pyarrow")
    yield from (pl.DataFrame(columns), pa.table(columns), dask.array.from_array(y))
    yield frame[["died", *names[:-1]]].to_records(index=False).view(np.ndarray)  # scikit-survival's
    yield from (frame.to_records(index=False), frame.astype(int).to_records(index=False))


@each_entry
@pytest.mark.parametrize("form", ["efron", "late"])
def test_forms_of_y(setup, form):
    y = in_form(CASE, form).y
    expected = setup.run(X, y)
    for number, table in enumerate(tables(y)):
        before = np.array(table).tolist()
        assert_same(setup.run(X, table), expected, atol=0, label=f"table {number}")
        assert np.array(table).tolist() == before


def test_forms_of_strata():
    codes = ROWS % 3
    expected = solve(CASE.but(strata=codes))
    curves = expected.predict_survival(X, TIMES, strata=codes)
    words = np.array(["z", "a", "m"])[codes]
    forms = [words, words.tolist(), pd.Series(words, dtype="category"), pl.Series(words)]
    forms += [-0.5 * codes, codes[:, None], np.datetime64("2020") + codes]
    for strata in forms:
        fit = solve(CASE.but(strata=strata))
        assert_same(fit, expected, atol=1e-9)
        assert_allclose(fit.predict_survival(X, TIMES, strata=strata), curves, atol=1e-9)
    assert_same(solve(CASE.but(strata=np.zeros(60))), solve(CASE), atol=1e-9)


@each_form
@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_row_order_and_the_origins_of_time_and_x_do_not_matter(form, kind):
    case = in_form(CASE, form)
    expected = solve(case)
    curves = expected.predict_survival(X, TIMES, strata=case.strata)
    shuffled = case.take(np.random.default_rng(0).permutation(60))
    for scale, origin, shift in [(1, -1000, 0), (1e-9, 0, 1e6), (1e9, 1e12, -1e6)]:
        y = shuffled.y.copy()
        y[:, :-1] = scale * y[:, :-1] + origin
        fit = solve(shuffled.but(X=shuffled.X + shift, y=y), kind=kind)
        assert_same(fit, expected, atol=1e-6)
        moved = fit.predict_survival(X + shift, scale * TIMES + origin, strata=case.strata)
        assert_allclose(moved, curves, atol=1e-6)


@each_ties
def test_a_row_split_in_two(ties):
    whole = in_form(CASE, "late").but(ties=ties)
    split = whole.take(np.r_[ROWS, ROWS[:25]])
    middle = np.floor(whole.y[:25, :2].mean(axis=1) + 0.5)  # often an event time
    middle -= 0.5 * (middle == whole.y[:25, 1])
    split.y[:25, 0] = split.y[60:, 1] = middle
    split.y[60:, 2] = 0
    fit, expected = solve(split, 0.03 * 60 / 85), solve(whole)
    assert_same(fit, expected, atol=1e-8)
    assert 85 * fit.objective == pytest.approx(60 * expected.objective)


EDGES = {
    "all tied": {"y": np.c_[0 * TIME, EVENT]},
    "1e-10 apart": {"y": np.c_[1 + 1e-10 * (TIME + ROWS / 60), EVENT]},
    "zeros of both signs": {"y": np.c_[np.where(ROWS % 2, 0.0, -0.0), EVENT]},
    "no censoring": {"y": np.c_[TIME, 1 + 0 * EVENT]},
    "one event": {"y": np.c_[TIME, np.argsort(TIME)[20] == ROWS]},
    "censored before any event": {"y": np.c_[TIME, EVENT * (np.median(TIME) < TIME)]},
    "a stratum with no event": {"strata": np.where(EVENT, 2, ROWS % 4)},
    "pairs": {"strata": ROWS // 2},
    "a gap with nobody at risk": {
        "y": np.c_[100 * (ROWS % 2) - 50, 100 * (ROWS % 2) + TIME, EVENT]
    },
    "tied events without weight": {"sample_weight": 1.0 * (ROWS % 3 > 0)},
}


@each_ties
@pytest.mark.parametrize("edge", EDGES)
def test_edges(edge, ties):
    case = CASE.but(ties=ties, **EDGES[edge])
    fit = solve(case, 0.3 * case.alpha_scale)
    assert fit.coef.any()
    assert_optimal(case, fit)
    times = np.unique(case.y[:, -2])
    curves = fit.predict_survival(X, times, strata=case.strata)
    assert_allclose(curves, case.survival(fit.coef, case, times), atol=1e-10)


@each_ties
@pytest.mark.parametrize(
    "change",
    [{"y": np.ones((60, 2))}, {"strata": ROWS}, {"X": X[:1], "y": np.ones((1, 2))}],
    ids=["all die at once", "strata of one", "one row"],
)
def test_nothing_to_compare(change, ties):
    case = CASE.but(ties=ties, **change)
    path = lassors.fit_path(case.X, case.y, alphas=3, **case.options)
    assert path.alphas[0] == 1
    assert not path.coef.any()
    assert_allclose(path.objective, 0, atol=1e-14)
    assert not path.deviance_ratio.any()


def test_integer_weights_are_repeated_rows_only_under_breslow():
    counts = ROWS % 3

    def difference(ties):
        weighted = solve(CASE.but(ties=ties, sample_weight=counts))
        repeated = solve(CASE.but(ties=ties).take(np.repeat(ROWS, counts)))
        return np.abs(weighted.coef - repeated.coef).max()

    assert difference("breslow") < 1e-8
    assert difference("efron") > 1e-3


def test_fit_intercept_is_ignored():
    fit = solve(CASE.but(fit_intercept=True, standardize=True))
    assert_same(fit, solve(CASE.but(standardize=True)), atol=0)
    assert fit.intercept == 0
    assert fit.options["fit_intercept"] is False


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0}, "ordered.*column 'rank'.*no minimizer.*raise alpha"),
        ({"alpha": 0.05, "penalty": "mcp"}, "no minimizer.*add a ridge term"),
        ({"alpha": 0.05, "penalty_factor": np.arange(3)}, "column 'rank'.*penalty_factor over 0"),
        ({"alpha": 1e-9}, "orders the events perfectly.*raise alpha"),
    ],
)
def test_a_column_that_orders_the_events(options, message):
    frame = pd.DataFrame({"rank": -TIME, "a": X[:, 0], "b": X[:, 1]})
    with pytest.warns(lassors.ConvergenceWarning) as caught:
        fit = lassors.fit(frame, np.c_[TIME, np.ones(60)], loss="cox", **options)
    assert re.search(message, str(caught[0].message))
    assert np.isfinite([*fit.coef, fit.objective, fit.kkt]).all()
    assert np.isfinite(fit.predict_survival(frame, TIMES)).all()


def test_a_group_without_events():
    case = CASE.but(X=np.c_[X, (EVENT == 0) & (ROWS < 30)])
    with pytest.warns(lassors.ConvergenceWarning, match="column 8.*no minimizer"):
        assert_truthful(case, solve(case, 0))
    assert -10 < solve(case, 0.005).coef[8] < 0


@pytest.mark.parametrize("alpha", [1e-8, 0])
def test_more_columns_than_rows_at_a_tiny_alpha(alpha):
    case = make_case("cox", n=30, p=80)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = solve(case, alpha)
    assert any("perfectly" in str(warning.message) for warning in caught)
    assert_truthful(case, fit)
    assert np.isfinite(fit.predict_survival(case.X, TIMES)).all()


@each_form
def test_offsets_that_overflow_exp(form):
    """A late entrant's huge risk must not swamp the sums of the risk sets that it is not in."""
    case = in_form(CASE, form).but(offset=np.where(ROWS % 20, 0.0, 900.0))
    fit = solve(case)
    assert fit.converged
    assert_truthful(case, fit)


LATE = np.c_[TIME - 1, Y]
BAD = [
    ({"y": np.c_[TIME, 0 * EVENT]}, "y has no event;"),
    ({"sample_weight": 1 - EVENT}, "y has no event among the rows that have weight"),
    ({"y": np.c_[TIME, EVENT + 1]}, "must be 0 or 1, but is 2 at row .*coded 1/2"),
    ({"y": Y[:, ::-1]}, "must be 0 or 1.*swapped"),
    ({"y": pd.DataFrame({"died": EVENT == 1, "days": TIME})}, "column 'days'.*swapped"),
    ({"y": changed(Y, (7, 1), 0.5)}, "is 0.5 at row 7, column 'event'"),
    ({"y": changed(LATE, (7, 0), TIME[7])}, "start < stop, but row 7"),
    ({"y": LATE[:, [1, 0, 2]]}, "start < stop, but row 0"),
    ({"y": changed(Y, (7, 0), np.nan)}, "y has a missing value.*row 7, column 'time'"),
    ({"y": changed(LATE, (7, 0), -np.inf)}, "y has infinity at row 7, column 'start'"),
    ({"y": changed(Y, (7, 1), None, object)}, "y has a missing value.*row 7, column 'event'"),
    ({"y": pl.DataFrame({"t": TIME, "e": [True, None] * 30})}, "missing.*row 1, column 'e'"),
    ({"y": pd.DataFrame({"t": TIME, "e": ["dead", "alive"] * 30})}, "text.*column 'e'"),
    ({"y": pd.DataFrame({"t": pd.to_timedelta(TIME), "e": EVENT})}, "durations.*column 't'"),
    ({"y": np.ma.masked_equal(changed(Y, (7, 0), 99), 99)}, "y has a masked entry at row 7"),
    ({"y": TIME}, r"y must have shape \(60, 2\) for time and event.*got shape \(60,\)"),
    ({"y": Y[1:]}, r"got shape \(59, 2\)"),
    ({"y": pd.DataFrame(X[:, :4])}, r"got shape \(60, 4\)"),
    ({"y": (TIME, EVENT)}, "column_stack"),
    ({"strata": ROWS[1:]}, r"strata must have shape \(60,\)"),
    ({"strata": ["a", None] * 30}, "strata has a missing value.*row 1"),
    ({"strata": ["a", 1] * 30}, "strata has labels that cannot be sorted"),
    ({"ties": "exact"}, "ties must be one of 'efron', 'breslow'"),
]


@each_entry
def test_bad_input(setup):
    for arguments, pattern in BAD:
        with pytest.raises((ValueError, TypeError), match=pattern):
            setup.run(X, **{"y": Y} | arguments)


def test_the_named_solvers_refuse_it():
    for solver in SOLVERS:
        message = f"'{solver._name}' does not cover loss='cox'.*this problem are 'auto'$"
        with pytest.raises(ValueError, match=message):
            lassors.fit(X, Y, 0.1, loss="cox", solver=solver)


def test_what_belongs_to_another_loss():
    other = lassors.fit(X, TIME, 0.1)
    for call, pattern in [
        (lambda: lassors.fit(X, TIME, 0.1, strata=EVENT), "strata needs loss='cox'"),
        (lambda: other.score(X, TIME, strata=EVENT), "strata needs loss='cox'"),
        (lambda: other.predict_survival(X, TIMES), "predict_survival needs loss='cox'"),
        (lambda: other.score(X, TIME, metric="concordance"), "needs loss='cox'"),
        (lambda: solve(CASE).score(X, Y, metric="mse"), "'mse' needs loss='squared'"),
        (lambda: solve(CASE).predict_proba(X), "needs loss='logistic'"),
        (lambda: lassors.SparseRegressor(loss="cox").fit(X, Y), "loss must be one of"),
    ]:
        with pytest.raises(ValueError, match=pattern):
            call()
