"""Bad groups, responses and classes get an error that names the argument, cause and place."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.model_selection import KFold

import lassors
from block_oracles import make_block_case
from setups import FUNCTIONS, SOLVERS, Setup, name_of, store

X, Y = (getattr(make_block_case("responses"), name) for name in "Xy")
CLASSES = np.array(["ash", "elm", "oak"])[np.arange(60) % 3]
GROUPS = np.arange(8) // 2
MULTINOMIAL = {"y": CLASSES, "loss": "multinomial"}


def refused(pattern):
    return pytest.raises((ValueError, TypeError), match=pattern)


def changed(array, index, value, dtype=None):
    array = np.array(array, dtype)
    array[index] = value
    return array


def frame(library, second):
    return library.DataFrame({"u": Y[:, 0], "v": second})


@pytest.mark.parametrize("entry", FUNCTIONS)
@pytest.mark.parametrize(
    ("arguments", "pattern"),
    [
        ({"y": changed(Y, ([9, 4], [0, 2]), np.nan)}, "y has a missing.*row 4, column 2"),
        ({"y": changed(Y, (4, 1), -np.inf)}, "y has -infinity at row 4, column 1"),
        ({"y": changed(Y, (4, 1), "a", object)}, "y.*text at row 4, column 1"),
        ({"y": np.ma.masked_array(Y, changed(0 * Y, (4, 1), 1))}, "y.*masked.*row 4, column 1"),
        ({"y": frame(pd, pd.array([1, None] * 30))}, "y has a missing.*row 1, column 'v'"),
        ({"y": frame(pl, [1, None] * 30)}, "y has a missing.*row 1, column 'v'"),
        ({"y": frame(pd, CLASSES)}, "y.*text.*column 'v'"),
        ({"y": Y * 1j}, "y.*complex"),
        ({"y": Y * 1e200}, "y has.*row 0, column 0; rescale"),
        ({"y": Y * 1e-200}, "y is under.*rescale"),
        ({"y": Y[1:]}, r"y must have shape \(60,\) or \(60, K\).*\(59, 3\)"),
        ({"y": Y.T}, "y must have shape.*transpose"),
        ({"y": Y[:, :0]}, r"y must have shape.*\(60, 0\)"),
        ({"y": Y[:, :, None]}, r"y must have shape.*\(60, 3, 1\)"),
        ({"y": sparse.csr_array(Y)}, "y must be dense"),
        ({"loss": "poisson"}, r"y must have shape \(60,\).*several responses.*'squared'"),
        ({"strata": CLASSES}, "strata needs loss='cox'"),
        ({"offset": Y[:, 0]}, r"offset must have shape \(60, 3\).*\(60,\)"),
        ({"offset": changed(Y, (4, 1), np.nan)}, "offset has a missing.*row 4, column 1"),
        (MULTINOMIAL | {"offset": Y[:, :2]}, r"offset must have shape \(60, 3\)"),
        (MULTINOMIAL | {"y": ["ash"] * 60}, "y has only one class"),
        (MULTINOMIAL | {"sample_weight": CLASSES == "elm"}, "only one class.*weight"),
        (MULTINOMIAL | {"y": changed(CLASSES, 4, None, object)}, "y has a missing.*row 4"),
        (MULTINOMIAL | {"y": Y[:, 0]}, "y has 60 distinct values.*continuous"),
        (MULTINOMIAL | {"y": Y}, r"y must have shape \(60,\)"),
        (MULTINOMIAL | {"loss": "logistic"}, "3 classes.*loss='multinomial'"),
        ({"feature_groups": GROUPS[1:]}, r"feature_groups must have shape \(8,\).*8 columns"),
        ({"feature_groups": 2}, "feature_groups must have shape.*got 2"),
        ({"feature_groups": [[0, 1], [2, 3, 4]]}, "feature_groups is ragged"),
        ({"feature_groups": changed(GROUPS, 3, np.nan, float)}, "feature_groups.*NaN.*column 3"),
        ({"feature_groups": ["a", None] * 4}, "feature_groups.*missing.*column 1"),
        ({"feature_groups": ["a", 1] * 4}, "feature_groups has labels that cannot be sorted"),
        ({"joint": "yes"}, "joint must be True or False"),
        ({"within_ratio": 1.5}, "within_ratio.*at most 1"),
        ({"within_ratio": -0.1}, "within_ratio.*at least 0"),
        ({"within_ratio": 0.5, "penalty": "mcp"}, "within_ratio needs penalty='l1'"),
    ],
)
def test_bad_arguments(entry, arguments, pattern):
    with refused(pattern):
        Setup(entry).run(X, **{"y": Y} | arguments)


@pytest.mark.parametrize("kind", ["dense", "sparse", "dask"])
@pytest.mark.parametrize("model", [{"y": Y}, MULTINOMIAL, {"y": Y[:, 0], "feature_groups": GROUPS}])
def test_a_flaw_in_x_is_placed(model, kind):
    bad = store(changed(X, (17, 5), np.nan), kind)
    with refused("X has a missing.*row 17, column 5"):
        lassors.fit_path(bad, **model)
    with refused("X has a missing.*row 17, column 5"):
        lassors.fit_path(X, alphas=2, eps=0.5, **model).predict(bad)


def test_a_start_has_a_row_for_each_output():
    for start in (np.ones(8), np.ones((8, 3))):
        with refused(r"coef_init must have shape \(3, 8\)"):
            lassors.fit(X, Y, 0.1, coef_init=start)
    with refused("coef_init has a missing.*row 1, column 6"):
        lassors.fit(X, Y, 0.1, coef_init=changed(np.ones((3, 8)), (1, 6), np.nan))


def test_a_class_that_a_training_fold_lacks():
    with refused("training set of fold 0 has no row of class 'ash'"):
        lassors.fit_cv(X, np.sort(CLASSES), loss="multinomial", cv=KFold(3))
    with refused("training set of fold . has no row of class 'fir'"):
        lassors.fit_cv(X, changed(CLASSES, 7, "fir"), loss="multinomial")
    with refused("metric='auc' needs loss='logistic'"):
        lassors.fit_cv(X, metric="auc", **MULTINOMIAL)


def test_scoring_and_predicting_other_data():
    named = pd.DataFrame(Y, columns=list("uvw"))
    fit, shifted = lassors.fit(X, named, 0.1), lassors.fit(X, Y, 0.1, offset=Y / 2)
    for call, pattern in [
        (lambda: fit.score(X, Y[:, 0]), r"y must have shape \(60, 3\).*\(60,\)"),
        (lambda: fit.score(X, Y[:, :2]), r"y must have shape \(60, 3\).*\(60, 2\)"),
        (lambda: fit.score(X, named[list("vuw")]), "columns of y differ.*order"),
        (lambda: lassors.fit(X, Y[:, 0], 0.1).score(X, Y), r"y must have shape \(60,\)"),
        (lambda: fit.predict(X[:, :3]), "X has 3 columns.*fitted on 8"),
        (lambda: fit.predict_proba(X), "predict_proba needs.*'multinomial'"),
        (lambda: shifted.predict(X), "fitted with an offset"),
        (lambda: shifted.predict(X, offset=Y[:, 0]), r"offset must have shape \(60, 3\)"),
        (
            lambda: lassors.fit(X, alpha=0.1, **MULTINOMIAL).score(X, changed(CLASSES, 7, "fir")),
            "y has the label 'fir' at row 7",
        ),
    ]:
        with refused(pattern):
            call()


@pytest.mark.parametrize("solver", SOLVERS, ids=name_of)
def test_the_named_solvers_refuse_them(solver):
    for model, name in [
        ({"y": Y[:, 0], "feature_groups": GROUPS}, "feature_groups"),
        ({"y": Y, "joint": False}, "several responses"),
        (MULTINOMIAL, "loss='multinomial'"),
    ]:
        with refused(f"'{solver._name}' does not cover {name}, which the default solver.*'auto'$"):
            lassors.fit(X, alpha=0.1, solver=solver, **model)


def test_more_outputs_than_memory_holds():
    n = 10**6
    with pytest.raises(MemoryError, match="a y of 500,000 classes needs"):
        lassors.fit(np.ones((n, 1)), np.arange(n) // 2, 0.1, loss="multinomial")
    with pytest.raises(MemoryError, match="a fit of 1,000,000 outputs needs"):
        lassors.fit(sparse.csc_array((2, n)), np.ones((2, n)), 0.1)


@pytest.mark.parametrize("kind", [list, set, frozenset, np.array, dict.fromkeys, pd.Series])
def test_a_column_is_in_one_group(kind):
    named = pd.DataFrame(X[:, :3], columns=list("abc"))
    pathways = {"a": "p", "b": kind(["p", "q"]), "c": kind(["q"])}
    labels = np.fromiter(pathways.values(), object)
    for groups, where in [
        (pathways, "the key 'b'"),
        (labels, "column 1"),
        (pd.Series(labels, list("abc")), "column 1"),
    ]:
        with pytest.raises(
            TypeError, match=f"(?s)feature_groups.*at {where}; groups cannot overlap"
        ):
            lassors.fit(named, Y[:, 0], 0.1, feature_groups=groups)


def test_other_collections_of_labels():
    lists = pl.Series([["p"], ["p", "q"]] * 30)
    with refused("feature_groups must have one label.*column 0"):
        lassors.SparseRegressor(feature_groups=lists[:8]).fit(X, Y)
    with refused("feature_groups must have one label.*the key 'pathway'"):
        lassors.fit(X, Y, 0.1, feature_groups={"pathway": [0, 1]})
    with refused("groups must have one label for each of the rows.*row 0"):
        lassors.fit_cv(X, Y, groups=[{i % 7} for i in range(60)])
    with refused("y must have one label for each of the rows.*row 0"):
        lassors.fit(X, lists, 0.1, loss="multinomial")


def test_a_tuple_is_one_label():
    pairs = pd.Series([("chr1", group) for group in GROUPS])
    fits = [lassors.fit(X, Y[:, 0], 0.1, feature_groups=groups) for groups in (pairs, GROUPS)]
    np.testing.assert_array_equal(fits[0].coef, fits[1].coef)


@pytest.mark.parametrize("dtype", [int, float, str, object])
def test_a_label_for_each_row_is_refused_before_any_fit(dtype):
    n = 11_000
    wide, y = np.resize(X, (n, 8)), np.arange(n).astype(dtype)
    for call in [
        lambda: lassors.fit(wide, y, 0.1, loss="multinomial"),
        lambda: lassors.fit_cv(wide, y, loss="multinomial"),
        lambda: lassors.SparseClassifier().fit(wide, y),
        lambda: lassors.SparseClassifier(multi_class="multinomial").fit(wide, y),
        lambda: lassors.SparseClassifierCV(class_weight="balanced").fit(wide, y),
        lambda: lassors.LogisticRegression().fit(wide, y),
        lambda: lassors.LogisticRegressionCV().fit(wide, y),
    ]:
        with pytest.raises(ValueError, match="11,000 distinct labels in 11,000 rows.*identifiers"):
            call()


def test_many_proportions_and_a_few_lone_classes_are_fitted():
    wide, shares = np.resize(X, (2000, 8)), np.linspace(0, 1, 2000)
    assert lassors.fit(wide, shares, 0.1, loss="logistic").classes is None
    assert len(lassors.fit(X, np.arange(60), 0.1, loss="multinomial").classes) == 60
