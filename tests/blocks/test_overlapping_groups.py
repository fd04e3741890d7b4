"""`overlapping_groups` beyond its optima, and `active_groups`."""

import os
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lassors
from block_oracles import make_block_case, repeated
from calls import MISSING, draw_calls, imputed
from oracles import make_case

NAMES = list("abcdefgh")
POSITIONS = {"first": [0, 1], "second": [1, 2, 3], "noise": [3, 4, 5, 6]}
GROUPS = {name: [NAMES[j] for j in members] for name, members in POSITIONS.items()}
CASE = make_block_case("squared", n=200)
X, Y = pd.DataFrame(CASE.X, columns=NAMES), CASE.X[:, [0, 1, 2, 7]] @ [2, 2, 2, 1] + CASE.y / 10
COPIED, COLUMNS = repeated(CASE.but(y=Y), POSITIONS)
SUM = np.eye(8)[COLUMNS]


def fit(alpha=0.4, groups=GROUPS, **options):
    return lassors.fit(X, Y, alpha, overlapping_groups=groups, **options)


@pytest.mark.parametrize(
    "groups",
    [
        POSITIONS,
        {name: set(members) for name, members in GROUPS.items()},
        {name: np.isin(NAMES, members) for name, members in GROUPS.items()},
        {name: np.array(members[::-1] * 2) for name, members in POSITIONS.items()},
        {name: iter(members) for name, members in GROUPS.items()} | {"empty": []},
        pd.Series(GROUPS),
    ],
)
def test_each_way_to_give_the_groups(groups):
    found = fit(groups=groups)
    assert_allclose(found.coef, lassors.fit(COPIED.X, Y, 0.4, **COPIED.options).coef @ SUM, 1e-8)
    assert found.active_groups.tolist() == ["first", "second", "h"]
    assert np.array_equal(lassors.fit(X, Y, 0.4, **found.options).coef, found.coef)


def test_groups_that_do_not_overlap_are_feature_groups():
    plain = lassors.fit(X, Y, 0.4, feature_groups={"a": "x", "b": "x", "d": "y", "e": "y"})
    found = fit(groups={"x": ["a", "b"], "y": ["d", "e"]})
    assert_allclose(found.coef, plain.coef, atol=1e-10)
    assert found.active_groups.tolist() == plain.active_groups.tolist() == ["x", "c", "h"]


def test_a_group_that_others_cover_is_not_active():
    found = fit(groups={"all": ["a", "b", "c"], "mixed": ["a", "c"], "weak": ["c", "h"], "h": "h"})
    copied = repeated(CASE.but(y=Y), {0: [0, 1, 2], 1: [0, 2], 2: [2, 7], 3: [7]})[0]
    used = np.unique(copied.feature_groups[lassors.fit(copied.X, Y, 0.4, **copied.options).support])
    assert found.active_groups.tolist() == [["all", "mixed", "weak", *"hdefg"][k] for k in used]
    assert {0, 1, 2, 7} <= set(found.support)
    assert not {"all", "mixed", "weak", "h"} <= set(found.active_groups)


def test_active_groups_under_each_form_of_feature_groups():
    assert lassors.fit(X, Y, 0.4).active_groups is None
    labels = [30, 30, 10, 20, 20, 20, 20, 40]
    assert lassors.fit(X, Y, 0.4, feature_groups=labels).active_groups.tolist() == [10, 30, 40]
    assert len(lassors.fit(X, Y, 99, feature_groups=labels).active_groups) == 0
    frame = X.assign(c=pd.cut(X["c"], 3, labels=["low", "mid", "high"]))
    for groups, names in ("columns", "abch"), (list("xxyzzzzw"), "wxy"), ({"c": "y"}, "yabh"):
        found = lassors.fit(frame, Y, 0.2, feature_groups=groups)
        assert set(names) <= set(found.active_groups) <= {*names, *"defgz"}


def test_an_unpenalized_column_leaves_its_groups():
    found = fit(penalty_factor={"d": 0, "h": 0})
    assert found.coef[3] != 0
    assert found.active_groups.tolist() == ["first", "second", "h"]
    assert found.to_frame().set_index("feature")["groups"]["d"] == ""


def test_a_raw_column_stands_for_its_levels():
    frame = X.assign(a=pd.cut(X["a"], 3, labels=["low", "mid", "high"]))
    named, placed = (
        lassors.fit(frame, Y, 0.2, overlapping_groups=one) for one in (GROUPS, POSITIONS)
    )
    spread = {"first": [0, 1, 2, 3], "second": [3, 4, 5], "noise": [5, 6, 7, 8]}
    dense = lassors.fit(
        np.c_[pd.get_dummies(frame["a"]), CASE.X[:, 1:]], Y, 0.2, overlapping_groups=spread
    )
    assert np.array_equal(named.coef, placed.coef)
    assert_allclose(named.coef, dense.coef, atol=1e-8)


def test_genotypes():
    calls = draw_calls(80, 200)
    genes = {k: range(8 * k, min(8 * k + 12, 200)) for k in range(25)}
    y = imputed(calls)[:, 8:20].sum(axis=1)
    packed, dense = (
        lassors.fit_path(one, y, alphas=8, eps=0.1, tol=1e-10, overlapping_groups=genes)
        for one in (lassors.Genotypes(calls, missing=MISSING), imputed(calls))
    )
    assert_allclose(packed.coef, dense.coef, atol=1e-4)
    assert 1 in packed[-1].active_groups


def test_summaries_frames_and_plots_name_the_groups():
    found = pickle.loads(pickle.dumps(fit()))
    for text in (found.summary(), found._repr_html_()):
        assert "on overlapping groups" in text
        assert "in 3 of 4 groups" in text
        assert "groups: first, second, h" in text
    assert "groups: first, and 2 more" in found.summary(max_rows=1)
    frame = found.to_frame()
    assert frame["groups"].tolist() == ["first", "first, second", "second", "second", ""]
    assert frame["feature"].tolist() == list("abcdh")

    path = lassors.fit_path(X, Y, alphas=[9, 1, 0.4], overlapping_groups=GROUPS, tol=1e-12)
    ax = path.plot(Figure().subplots())
    assert {text.get_text() for text in ax.texts} == {"first", "second", "h"}
    latent = lassors.fit(COPIED.X, Y, 0.4, **COPIED.options).coef
    norms = np.sqrt(np.bincount(COPIED.feature_groups, latent**2))
    ends = [line.get_ydata()[-1] for line in ax.lines[1:]]
    assert_allclose(sorted(ends), sorted(norms[norms > 0]), atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"relax": 0.5}, {"penalty": "mcp"}])
def test_cross_validation_is_that_of_the_repeated_columns(options):
    given = {"alphas": 10, "eps": 0.05, "tol": 1e-10, **options}
    found = lassors.fit_cv(X, Y, overlapping_groups=GROUPS, keep_predictions=True, **given)
    expected = lassors.fit_cv(COPIED.X, Y, feature_groups=COPIED.feature_groups, **given)
    assert_allclose(found.path.alphas, expected.path.alphas)
    assert_allclose(found.scores, expected.scores, rtol=1e-3)
    assert_allclose(found.best.coef, expected.best.coef @ SUM, atol=1e-4)
    assert_allclose(((found.predictions - Y[:, None]) ** 2).mean(axis=0), found.mean)


def test_max_features_counts_a_column_once():
    whole, path = (
        lassors.fit_path(X, Y, overlapping_groups=GROUPS, max_features=most) for most in (None, 4)
    )
    assert (path.stop_reason, len(path)) == ("max_features", np.argmax(whole.n_nonzero > 4))
    assert path[-1].active_groups.tolist() == ["first", "second"]  # which have five copies


def test_a_warm_start_gives_the_cold_answer():
    cold = fit()
    for start in (cold.coef, np.ones(8)):
        assert_allclose(fit(coef_init=start).coef, cold.coef, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "loss"),
    [("SparseRegressor", "squared"), ("SparseClassifier", "logistic"), ("SparseCox", "cox")],
)
def test_the_estimators(name, loss):
    case = make_case(loss)
    expected = lassors.fit(case.X, case.y, 0.05, loss=loss, overlapping_groups=POSITIONS)
    model = getattr(lassors, name)(0.05, overlapping_groups=POSITIONS).fit(case.X, case.y)
    assert_allclose(model.coef_.ravel(), expected.coef)
    search = getattr(lassors, name + "CV")(alphas=[0.05], overlapping_groups=POSITIONS)
    assert_allclose(search.fit(case.X, case.y).coef_.ravel(), expected.coef, atol=1e-7)


def test_the_p53_pathway_enters_first(real_data):
    genes, is_mutated = real_data("p53")
    with np.load(os.path.join(os.environ["LASSORS_DATA"], "p53.npz")) as file:
        pathways = dict(zip(file["pathways"].tolist(), file["members"], strict=True))
    options = {"loss": "logistic", "standardize": True, "alphas": 15}
    path = lassors.fit_path(genes, is_mutated, overlapping_groups=pathways, **options)
    assert path.converged.all()
    assert path[1].active_groups.tolist() == ["p53Pathway"]
    labels, columns = np.nonzero(list(pathways.values()))
    copied = lassors.fit_path(
        genes[:, columns], is_mutated, feature_groups=labels, eps=0.01, **options
    )
    assert_allclose(path.objective, copied.objective, atol=1e-6)


def test_x_is_not_copied():
    wide = np.random.default_rng(0).normal(size=(1000, 1000))
    groups = {k: np.arange(k, k + 50) for k in range(0, 951, 10)}
    tracemalloc.start()
    # The budget holds the columns of a few groups, but not X.
    found = lassors.fit(
        wide, wide[:, :50].sum(axis=1), 0.8, overlapping_groups=groups, memory_budget=4e6
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.active_groups.tolist() == [0]
    assert peak < wide.nbytes / 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature_groups": np.arange(8)}, "does not go with feature_groups"),
        ({"bounds": (0, 1)}, "does not go with bounds"),
        ({"solver": "fista"}, "does not cover overlapping_groups"),
        ({"groups": [[0, 1], [1, 2]]}, "must be a dict from each group's name"),
        ({"groups": {"g": 3}}, r"overlapping_groups\['g'\] must list columns"),
        ({"groups": {"g": ["a", "z"]}}, r"\['g'\] has 'z', which is not a column"),
        ({"groups": {"g": [0, 8]}}, "position 8, out of range 0 to 7"),
        ({"groups": {"g": [-1]}}, "position -1"),
        ({"groups": {"g": [0.5]}}, "must hold names or positions"),
        ({"groups": {"g": [True, False]}}, "a mask of 8 booleans"),
        ({"groups": {"g": np.arange(8) % 2}}, "looks like a mask"),
    ],
)
def test_bad_groups_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(**options)


def test_a_flaw_in_a_repeated_column_has_its_own_name():
    with pytest.raises(ValueError, match="row 0.*'d'"):
        lassors.fit(X.assign(d=np.nan), Y, 0.4, overlapping_groups=GROUPS)
    with pytest.raises(ValueError, match="X has no names; pass feature_names"):
        lassors.fit(CASE.X, Y, 0.4, overlapping_groups=GROUPS)
