"""Each call of the user's surveys X once, however many fits it makes, and keeps nothing after."""

import gc
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.model_selection import KFold

import lassors
from lassors._fitting.tasks import Prepared
from setups import store
from work import counted

# Tall X is fitted from its moments, and wide X is screened on its sketch.
SHAPES = {"tall": (300, 12), "wide": (60, 400)}
each_shape = pytest.mark.parametrize("shape", SHAPES)


def draw(shape, n_targets=None):
    """One column is so strong that the others enter only below an automatic grid's end."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=SHAPES[shape])
    if n_targets is None:
        return X, 30_000 * X[:, 0] + X[:, 1] - X[:, 2] + 0.3 * rng.normal(size=len(X))
    noise = rng.normal(size=(len(X), n_targets))
    return X, X[:, :4] @ rng.normal(size=(4, n_targets)) + noise + 100 * np.arange(n_targets)


def stored(X, kind):
    if kind == "stack":
        return lassors.hstack([X[:, :-3], sparse.csc_array(X[:, -3:])])
    return store(X, kind)


def surveyed_once(call):
    with counted() as work:
        result = call()
    assert work["surveys"] == 1
    return result


@each_shape
@pytest.mark.parametrize(
    "options",
    [{}, {"penalty": "mcp"}, {"penalty": "scad", "relax": 0.5}, {"loss": "huber"}],
    ids=str,
)
def test_an_extended_fold_is_the_path_on_its_own_rows(shape, options):
    X, y = draw(shape)
    folds, options = list(KFold(3).split(X)), options | {"huber_delta": 3000.0, "tol": 1e-13}
    cv = surveyed_once(lambda: lassors.fit_cv(X, y, cv=folds, metric="mse", **options))
    assert cv.path.alphas[-1] < lassors.fit_path(X, y, **options).alphas[-1] / 10
    for (train, test), scores in zip(folds, cv.scores, strict=True):
        path = lassors.fit_path(X[train], y[train], alphas=cv.path.alphas, **options)
        assert_allclose(scores, ((y[test, None] - path.predict(X[test])) ** 2).mean(0), rtol=2e-3)


@pytest.mark.parametrize(
    ("shape", "kind"),
    [("tall", "dask"), ("tall", "sparse"), ("wide", "sparse"), ("wide", "stack")],
)
def test_other_kinds_of_matrix_are_surveyed_once_too(shape, kind):
    X, y = draw(shape)
    cv, dense = surveyed_once(lambda: lassors.fit_cv(stored(X, kind), y)), lassors.fit_cv(X, y)
    assert_allclose(cv.best.coef, dense.best.coef, atol=1e-2)
    assert {0, 1, 2} <= set(cv.best.support)


@each_shape
@pytest.mark.parametrize(
    ("name", "values", "options"),
    [("l1_ratio", [0.0, 0.5, 1.0], {}), ("gamma", [np.inf, 8.0, 3.0], {"penalty": "mcp"})],
)
def test_a_list_of_penalties_gives_the_best_of_their_own_searches(shape, name, values, options):
    X, Y = draw(shape, 1)

    def search(value):
        return lassors.SparseRegressorCV(**{name: value}, **options, tol=1e-10).fit(X, Y[:, 0])

    model = surveyed_once(lambda: search(values))
    best = min(map(search, values), key=lambda one: one.result_.mean.min())
    assert getattr(model, f"{name}_") == getattr(best, f"{name}_")
    assert_allclose(model.coef_, best.coef_, atol=1e-6)


def test_without_room_to_keep_the_statistics_they_are_taken_again():
    X, y = draw("wide")
    with counted() as work:
        cv = lassors.fit_cv(X, y, memory_budget=200_000)
    assert work["surveys"] > 1
    assert_allclose(cv.best.coef, lassors.fit_cv(X, y).best.coef, atol=1e-2)


def test_statistics_that_could_not_be_kept_are_not_taken_early():
    X, y = draw("wide")
    options = {"alphas": 3, "eps": 0.5, "cv": 30, "memory_budget": 40_000, "penalty": "mcp"}
    with counted() as one:
        lassors.fit_cv(X, y, **options)
    with counted() as three:
        lassors.fit_cv(X, y, gamma=[3, 5, 9], **options)
    assert three["surveys"] == 3 * one["surveys"] == 6


@each_shape
@pytest.mark.parametrize("kind", ["dense", "sparse", "dask"])
def test_many_targets(shape, kind):
    X, Y = draw(shape, 3 if (shape, kind) == ("wide", "dask") else 40)
    weights = np.random.default_rng(1).integers(3, size=len(X))
    matrix = store(X, kind) if kind != "dask" else store(X, kind).rechunk((40, 200))
    model = surveyed_once(lambda: lassors.ElasticNet(0.2).fit(matrix, Y, weights))
    theirs = linear_model.ElasticNet(0.2, tol=1e-12, max_iter=10**5).fit(X, Y, weights)
    assert_allclose(model.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(model.intercept_, theirs.intercept_, atol=1e-6)
    assert model.coef_.any(axis=1).all()


@each_shape
@pytest.mark.parametrize("n_targets", [1, 3])
def test_the_drop_ins_find_alpha_max_in_the_same_survey(shape, n_targets):
    X, Y = draw(shape, n_targets)
    y, grid = Y.squeeze() - Y.mean(axis=0).squeeze(), {"alphas": 8, "eps": 0.05, "tol": 1e-11}
    ours, theirs = (
        surveyed_once(lambda: lassors.enet_path(X, y, **grid)),
        linear_model.enet_path(X, y, **grid),
    )
    assert_allclose(ours[0], theirs[0])
    assert_allclose(ours[1], theirs[1], atol=1e-5)

    name, grid = "MultiTask" * (n_targets > 1) + "ElasticNetCV", grid | {"l1_ratio": [0.3, 1]}
    ours = surveyed_once(lambda: getattr(lassors, name)(**grid).fit(X, y))
    theirs = getattr(linear_model, name)(**grid).fit(X, y)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)


@each_shape
@pytest.mark.parametrize(("n_classes", "multi_class"), [(2, "auto"), (3, "auto"), (3, "ovr")])
def test_every_fit_of_logistic_regression_cv(shape, n_classes, multi_class):
    X, Y = draw(shape, n_classes)
    labels, folds = (Y - Y.mean(axis=0)).argmax(axis=1), list(KFold(3).split(X))
    Cs, ratios, options = [1.0, 0.2], [0.0, 1.0], {"multi_class": multi_class, "tol": 1e-12}
    search = lassors.LogisticRegressionCV(
        Cs=Cs, l1_ratios=ratios, cv=folds, use_legacy_attributes=True, **options
    )
    paths = surveyed_once(lambda: search.fit(X, labels)).coefs_paths_[1]
    for fold, i, k in np.ndindex(paths.shape[:3]):
        train, one = folds[fold][0], lassors.LogisticRegression(C=Cs[i], l1_ratio=ratios[k])
        coef = one.set_params(**options).fit(X[train], labels[train]).coef_[n_classes - 2]
        assert_allclose(paths[fold, i, k, :-1], coef, atol=1e-4)
    assert paths[:, 0, :, :-1].any(axis=2).all()


@each_shape
def test_no_result_depends_on_the_threads(shape):
    X, y = draw(shape)
    one, *others = (
        lassors.fit_cv(X, y, penalty="mcp", gamma=[3, 9], n_threads=count) for count in (1, 2, 7)
    )
    for other in others:
        assert_array_equal(other.scores, one.scores)
        assert_array_equal(other.path.coef, one.path.coef)


@pytest.mark.parametrize("name", ["SparseRegressorCV", "LassoCV", "LogisticRegressionCV"])
def test_what_was_prepared_is_freed_when_the_call_returns(name, monkeypatch):
    def recording(self):
        made.append(weakref.ref(self))
        make(self)

    made, make, (X, y) = [], Prepared.__init__, draw("wide")
    monkeypatch.setattr(Prepared, "__init__", recording)
    gc.disable()
    try:
        model = getattr(lassors, name)().fit(X, 1 * (y > 0))
        assert [reference() for reference in made] == [None]
    finally:
        gc.enable()
    assert model.coef_.any()
