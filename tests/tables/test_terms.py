"""`missing`, `terms` and `interactions` give the fit of the columns that they describe."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import lassors
from calls import MISSING, draw_calls, imputed
from lassors.terms import Hinges, Steps
from raw_tables import COLUMNS, COUNTS, EXACT, LIBRARIES, MODEL, TABLE, TARGETS, N, Y, by_hand, draw

INF, NEW = np.inf, draw(30, seed=5)
NUMBERS = TABLE[["age", "dose", "size"]]


def names(X, y=Y, **options):
    return list(lassors.fit(X, y, 1.0, **options).feature_names)


@pytest.mark.parametrize("model", TARGETS)
def test_every_loss_fits_the_columns_built_by_hand(model):
    y, loss = TARGETS[model]
    fit = lassors.fit(TABLE, y, 0.01, loss=loss, **MODEL, **EXACT)
    expected = lassors.fit(COLUMNS, y, 0.01, loss=loss, **EXACT)
    assert list(fit.feature_names) == list(COLUMNS)
    assert len(expected.support) > 8
    assert_allclose(fit.coef, expected.coef, atol=1e-4)
    eta = by_hand(NEW, TABLE).to_numpy() @ fit.coef.T + fit.intercept
    records = NEW.to_dict("records")
    for X in (*(make(NEW) for make in LIBRARIES.values()), records):
        assert_allclose(fit.decision_function(X), eta, atol=1e-12)
    assert_allclose(
        np.concatenate([fit.decision_function(one) for one in records]), eta, atol=1e-12
    )
    assert fit.score(TABLE, y) == pytest.approx(expected.score(COLUMNS, y), rel=1e-4)
    assert_allclose(lassors.fit(TABLE, y, 0.01, tol=1e-12, **fit.options).coef, fit.coef, atol=1e-4)


@pytest.mark.parametrize(
    ("loss", "y"),
    [("quantile", Y), ("probit", Y > 0), ("cloglog", Y > 0), ("negative_binomial", COUNTS)],
)
def test_other_losses_do_too_and_have_ratios_only_under_the_log_link(loss, y):
    options = {"loss": loss, "l1_ratio": 0.5, "dispersion": 0.5 if y is COUNTS else None}
    fit, expected = (
        lassors.fit(TABLE, y, 0.01, **MODEL, **options),
        lassors.fit(COLUMNS, y, 0.01, **options),
    )
    assert_allclose(fit.decision_function(TABLE), expected.decision_function(COLUMNS), atol=1e-4)
    assert ("ratio" in fit.effects()) == (y is COUNTS)


@pytest.mark.parametrize("library", LIBRARIES)
def test_folds_share_the_columns(library):
    options = {"alphas": 8, "eps": 0.01, "standardize": True, "relax": 0.5, "tol": 1e-10}
    cv = lassors.fit_cv(LIBRARIES[library](TABLE), Y, l1_ratio=0.5, **MODEL, **options)
    expected = lassors.fit_cv(COLUMNS, Y, l1_ratio=0.5, **options)
    assert_allclose(cv.scores, expected.scores, rtol=1e-4)
    path = pickle.loads(pickle.dumps(cv)).path
    for X in NEW, NEW.to_dict("records"):
        assert_allclose(path.predict(X), expected.path.predict(by_hand(NEW, TABLE)), atol=1e-4)


def test_integer_weights_are_repeated_or_dropped_rows():
    weights = np.random.default_rng(0).integers(4, size=N)
    weights[TABLE["dose"].isna() | ((TABLE["site"] == "east") & (TABLE["sex"] == "f"))] = 0
    rows = np.arange(N).repeat(weights)
    options = MODEL | EXACT | {"terms": {"age": Steps(7), "dose": Hinges(3)}}
    fit = lassors.fit(TABLE, Y, 0.01, sample_weight=weights, **options)
    expected = lassors.fit(TABLE.iloc[rows], Y[rows], 0.01, **options)
    assert list(fit.feature_names) == list(expected.feature_names)
    assert not {"dose[missing]", "site[east]:sex[f]"} & set(fit.feature_names)
    assert_allclose(fit.predict(NEW), expected.predict(NEW), atol=1e-5)
    assert_allclose(fit.effects()["weight"], expected.effects()["weight"])


@pytest.mark.parametrize("count", [1, 3, 20, 10**15])
def test_a_count_means_quantiles_that_occur(count):
    x, weights = np.round(TABLE["size"] * 1000), np.arange(N) % 3 + 1
    shares = np.arange(1, min(count, 999) + 1) / (min(count, 999) + 1) * (1 - 1e-13)
    cuts = np.unique(np.quantile(x.repeat(weights), shares, method="inverted_cdf"))
    cuts, X = cuts[cuts > x.min()], pd.DataFrame({"x": x})
    options = {"sample_weight": weights / 10}
    assert names(X, terms={"x": Steps(count)}, **options) == [f"x>={cut:g}" for cut in cuts]
    knots = [f"x>{knot:g}" for knot in cuts if knot < x.max()]
    assert names(X, terms={"x": Hinges(count)}, **options) == ["x", *knots]


@pytest.mark.parametrize(
    ("x", "steps"),
    [
        (np.arange(N) % 2, ["x>=1"]),
        (np.full(N, 3), ["x>=3"]),
        (np.r_[[0] * (N - 2), 5, 9], ["x>=5"]),
    ],
)
def test_few_values_give_fewer_cuts(x, steps):
    assert names(pd.DataFrame({"x": x}), terms={"x": Steps()}) == steps
    assert names(pd.DataFrame({"x": x}), terms={"x": Hinges()}) == ["x"]


def test_outside_the_range_is_the_end_band_or_the_end_line():
    X = pd.DataFrame({"x": np.linspace(0, 10, N)})
    y, outside = np.abs(X["x"] - 5), pd.DataFrame({"x": [-100.0, 100.0]})
    steps = lassors.fit(X, y, 0.001, terms={"x": Steps()})
    assert_array_equal(steps.predict(outside), steps.predict(X.iloc[[0, -1]]))
    assert_allclose(lassors.fit(X, y, 0, terms={"x": Hinges([5])}).predict(outside), [105, 95])


def test_an_ordered_category_is_cut_where_asked():
    assert names(TABLE[["grade"]], missing="impute", terms={"grade": Steps(["high"])}) == [
        "grade>=high",
        "grade[missing]",
    ]


def spread(default, **given):
    """By hand: a value for each column whose name starts with a key, and is no interaction's."""
    found = ([v for k, v in given.items() if n.startswith(k) and ":" not in n] for n in COLUMNS)
    return np.array([values[0] if values else default for values in found], float)


RISING = np.where(COLUMNS.columns.isin(["age>=30", "age>=45.5"]), 0, -INF)
BLOCKS = np.repeat(np.arange(9), [3, 4, 4, 3, 1, 2, 8, 2, 1])
ARGUMENTS = {
    "factors": (
        {"penalty_factor": {"age": 0, "dose": 3}},
        {"penalty_factor": spread(1, age=0, dose=3)},
    ),
    "positions": ({"penalty_factor": np.arange(1, 10)}, {"penalty_factor": BLOCKS + 1}),
    "interaction": (
        {"penalty_factor": {"site:sex": INF}},
        {"penalty_factor": np.where(BLOCKS == 6, INF, 1)},
    ),
    "bounds": ({"bounds": {"age": (0, INF)}}, {"bounds": (RISING, INF)}),
    "one side": ({"bounds": ({"age": 0}, INF)}, {"bounds": (RISING, INF)}),
    "bounds by position": ({"bounds": ([0] + [-INF] * 8, INF)}, {"bounds": (RISING, INF)}),
    "bounded indicator": (
        {"bounds": {"age": (0, INF), "age[missing]": (0, INF)}},
        {"bounds": (spread(-INF, age=0), INF)},
    ),
    "bounds for all": ({"bounds": (-0.1, 0.1)}, {"bounds": (-0.1, 0.1)}),
    "groups": ({"feature_groups": "columns"}, {"feature_groups": BLOCKS}),
    "rising group": (
        {"feature_groups": "columns", "bounds": {"age": (0, INF)}},
        {"feature_groups": np.r_[0, 0, 9, BLOCKS[3:]], "bounds": (RISING, INF)},
    ),
    "MCP": ({"penalty": "mcp", "gamma": 30}, {"penalty": "mcp", "gamma": 30}),
    "FISTA": ({"solver": "fista"}, {}),
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_arguments_treat_terms_as_their_column(name):
    given, by_position = ARGUMENTS[name]
    y = Y - 2 * COLUMNS["age[missing]"] - COLUMNS["age>=30"]
    fit = lassors.fit(TABLE, y, 0.02, **MODEL, **EXACT, **given)
    assert_allclose(fit.coef, lassors.fit(COLUMNS, y, 0.02, **EXACT, **by_position).coef, atol=1e-4)
    assert_allclose(lassors.fit(TABLE, y, 0.02, tol=1e-12, **fit.options).coef, fit.coef, atol=1e-4)


GAPS = NUMBERS.to_numpy().astype(np.float32)
ARRAYS = {
    "float32": GAPS,
    "Fortran": np.asfortranarray(GAPS, np.float64),
    "masked": np.ma.masked_array(np.nan_to_num(GAPS), np.isnan(GAPS)),
    "None": np.where(np.isnan(GAPS), None, GAPS).tolist(),
    "nullable": pd.DataFrame(GAPS).astype("Float32").add_prefix("x"),
    "sparse frame": pd.DataFrame(GAPS).astype(pd.SparseDtype(np.float32, 0)).add_prefix("x"),
}


@pytest.mark.parametrize("form", ARRAYS)
def test_arrays_are_imputed_and_left_unchanged(form):
    X, saved = ARRAYS[form], str(np.asarray(ARRAYS[form]).tolist())
    gaps = np.isnan(GAPS)
    filled = np.where(gaps, np.nanmean(GAPS, axis=0, dtype=float), GAPS)
    columns = np.c_[filled[:, 0], gaps[:, 0], filled[:, 1], gaps[:, 1], filled[:, 2]]
    fit = lassors.fit(X, Y, 0.001, missing="impute", **EXACT)
    assert list(fit.feature_names) == ["x0", "x0[missing]", "x1", "x1[missing]", "x2"]
    assert_allclose(fit.coef, lassors.fit(columns, Y, 0.001, **EXACT).coef, atol=1e-6)
    for given in X, pd.DataFrame(GAPS, columns=["x0", "x1", "x2"]):
        assert_allclose(fit.predict(given), columns @ fit.coef + fit.intercept, atol=1e-12)
    assert str(np.asarray(X).tolist()) == saved


def test_a_gap_in_a_column_that_had_none():
    X = TABLE[["size", "sex"]]
    fit, gaps = lassors.fit(X, Y, 1e-4, missing="impute"), X[:2].assign(size=np.nan)
    assert_allclose(fit.predict(gaps), fit.predict(X[:2].assign(size=X["size"].mean())))
    for sex in None, np.nan, pd.Categorical([None, None]):
        with pytest.warns(UserWarning, match="column 'sex'.*unseen.*missing"):
            predicted = fit.predict(X[:2].assign(sex=sex))
        assert_allclose(predicted, fit.intercept + fit.coef[0] * X["size"][:2])
    plain = lassors.fit(X[["size"]].to_numpy(), Y, 1e-4, missing="impute")
    assert plain.feature_names is None
    assert_allclose(plain.predict([[np.nan]]), Y.mean())


def test_empty_and_constant_columns_with_gaps_have_no_coefficient():
    X = pd.DataFrame({"empty": None, "same": np.where(np.arange(N) % 3, 0.1, np.nan)})
    fit = lassors.fit(X, Y, 1e-6, missing="impute", standardize=True)
    assert list(fit.feature_names[fit.support]) == ["same[missing]"]


def test_terms_beside_sparse_columns_and_genotypes():
    calls, words = draw_calls(N, 3), sparse.random_array((N, 2), density=0.3, rng=0)
    table = TABLE[["age", "sex"]]
    X = lassors.hstack([table, words, lassors.Genotypes(calls, missing=MISSING)])
    model = {"terms": {"age": Steps([30, 45.5])}, "interactions": [("sex", "x0"), ("x2", "x3")]}
    fit = lassors.fit(X, Y, 0.001, missing="impute", **model, **EXACT)
    sexes, rest = COLUMNS[["sex[f]", "sex[m]"]].to_numpy(), np.c_[words.toarray(), imputed(calls)]
    columns = np.c_[COLUMNS.iloc[:, :3], sexes, rest, sexes * rest[:, :1], rest[:, 2] * rest[:, 3]]
    assert_allclose(fit.coef, lassors.fit(columns, Y, 0.001, **EXACT).coef, atol=1e-6)
    assert_allclose(fit.predict(X[:40]), columns[:40] @ fit.coef + fit.intercept)


def test_two_large_factors_make_only_the_pairs_that_occur():
    rng, n = np.random.default_rng(0), 5000
    X = pd.DataFrame({name: pd.Categorical(rng.integers(1000, size=n)) for name in "ab"})
    tracemalloc.start()
    fit = lassors.fit(X, rng.normal(size=n), 1.0, interactions=[("a", "b")])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(fit.coef) == X.nunique().sum() + len(X.drop_duplicates())
    assert peak < 1000 * n


def test_awkward_names_are_kept_apart():
    levels = ["missing", None, "x]:b[y", "x", "a\nb", '"年"']
    X = pd.DataFrame(
        {"a": levels * 20, "b": ["y", "z", "z"] * 40, "a:b": Y, "n": Y**2, "n>1": Y**3}
    )
    model = {"missing": "impute", "terms": {"n": Hinges([1])}, "interactions": [("a", "b")]}
    y = np.arange(N) % 6
    fit = lassors.fit(X, y, 1e-5, **model)
    assert len(set(fit.feature_names)) == len(fit.coef)
    assert {"a[missing]", "a[<missing>]", "n>1", "n>1 (2)"} <= set(fit.feature_names)
    assert list(fit.effects()["column"].unique()) == ["intercept", *X, "a:b (2)"]
    for given in X, X.to_dict("records"):
        assert_allclose(fit.predict(given), y, atol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": "mean"}, "missing must be one of 'error', 'impute'"),
        ({"missing": "error"}, "NaN.*row .*column 'age'.*missing='impute'"),
        ({"missing": "error", "X": TABLE[["site"]], "terms": None}, "NaN.*column 'site'.*impute"),
        ({"X": TABLE.assign(age=np.r_[1, INF, Y[2:]])}, "infinity at row 1, column 'age'"),
        ({"X": sparse.csc_array(GAPS)}, "impute' takes a frame or a dense array"),
        ({"X": GAPS}, "terms names columns, but X has no names; pass feature_names"),
        (
            {"X": aslinearoperator(GAPS), "feature_names": list(NUMBERS), "missing": "error"},
            "LinearOp",
        ),
        ({"X": TABLE.to_dict("records")}, "only the predictions.*data frame"),
        ({"terms": ["age"]}, "terms must be a dict"),
        ({"terms": {"age": 5}}, r"terms\['age'\] must be Steps or Hinges"),
        ({"terms": {"Age": Steps()}}, "terms names 'Age', which is not a column"),
        ({"terms": {"age": Steps(["a"])}}, r"terms\['age'\] must be a number"),
        ({"terms": {"age": Hinges([np.nan])}}, r"terms\['age'\].*finite"),
        ({"terms": {"site": Steps()}}, r"terms\['site'\].*no order"),
        ({"terms": {"grade": Hinges()}}, r"terms\['grade'\].*needs numbers"),
        ({"terms": {"grade": Steps(["top"])}}, "cuts at 'top', but its levels are 'low'"),
        ({"interactions": ("age", "sex")}, "list of pairs.*it has 'age'"),
        ({"interactions": [("age", "sex", "site")]}, "list of pairs"),
        ({"interactions": [("age", "Sex")]}, "interactions names 'Sex'"),
        ({"interactions": [("age", "sex"), ("sex", "age")]}, "twice"),
        ({"interactions": [("sex", "sex")]}, "'sex' with itself"),
        ({"interactions": [("age", "sex")], "penalty_factor": [1] * 6}, "7 columns.*interactions"),
    ],
)
def test_bad_options(options, message):
    given = {"X": TABLE, "missing": "impute", "terms": {"age": Steps()}} | options
    with pytest.raises((TypeError, ValueError), match=message):
        lassors.fit(y=Y, alpha=0.1, **given)


@pytest.mark.parametrize("value", [0, 2.5, [], "10", None, True])
def test_bad_terms(value):
    with pytest.raises((TypeError, ValueError), match="cuts"):
        Steps(value)
    with pytest.raises((TypeError, ValueError), match="knots"):
        Hinges(value)
