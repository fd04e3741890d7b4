"""The `MultiTask*` classes and the two path functions against scikit-learn's."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import exceptions, linear_model
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GroupKFold, ShuffleSplit

import lassors
from likeness import VERSION, assert_close, assert_same, assert_same_signature

SINGLE = ["MultiTaskLasso", "MultiTaskElasticNet"]
SEARCHES = ["MultiTaskLassoCV", "MultiTaskElasticNetCV"]
PATHS = ["lasso_path", "enet_path"]
TIGHT = {"tol": 1e-13, "max_iter": 20_000}

random = np.random.default_rng(0)
X, _y = load_diabetes(return_X_y=True)
X = 20 * X + 1
Y = np.c_[_y, -10 * np.sqrt(_y), 30 * X[:, 0] + 50 * random.standard_normal(len(X))]
WEIGHTS = random.uniform(0.2, 3, len(X))

from_1_9 = pytest.mark.skipif(VERSION < (1, 9), reason="this scikit-learn does not take it")


def both(name, X, y, *weights, tight=TIGHT, **parameters):
    return [
        getattr(library, name)(**tight, **parameters).fit(X, y, *weights)
        for library in (lassors, linear_model)
    ]


@from_1_9
@pytest.mark.parametrize("name", SINGLE + SEARCHES + PATHS)
def test_signatures(name):
    assert_same_signature(name, but=["n_alphas", "alphas"] if name in PATHS else ["tol"])


@pytest.mark.parametrize("name", SINGLE)
@pytest.mark.parametrize("y", [Y, Y[:, :1]], ids=["three", "one"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_one_alpha(name, y, fit_intercept):
    ours, theirs = both(name, X, y, alpha=8.0, fit_intercept=fit_intercept)
    assert_same(ours, theirs, X)
    assert ours.coef_.any()
    assert type(ours.sparse_coef_) is type(theirs.sparse_coef_)
    assert_close(ours.sparse_coef_.toarray(), theirs.sparse_coef_.toarray())


def test_a_column_enters_for_all_targets_or_none():
    used = lassors.MultiTaskLasso(10).fit(X, Y).coef_ != 0
    assert_array_equal(used.any(axis=0), used.all(axis=0))
    assert 0 < used[0].sum() < X.shape[1]


@from_1_9
@pytest.mark.parametrize("name", SINGLE + SEARCHES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("weights", [2.0, WEIGHTS], ids=["scalar", "weights"])
def test_weights_and_sparse_X(name, container, weights):
    options = {"alphas": 6, "eps": 0.02} if name in SEARCHES else {}
    assert_same(*both(name, container(X), Y, weights, **options), container(X), 1e-6)


@pytest.mark.parametrize("name", SINGLE + SEARCHES)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_float32_stays_float32(name):
    small = X.astype(np.float32)
    options = {"alphas": [3.0, 30.0]} if name in SEARCHES else {}
    ours, theirs = both(name, small, Y.astype(np.float32), tight={"tol": 1e-6}, **options)
    assert_same(ours, theirs, small, 1e-3)
    assert ours.coef_.dtype == ours.predict(small).dtype == np.float32


@pytest.mark.parametrize(
    ("name", "y", "options"),
    [
        ("MultiTaskLassoCV", Y, {"eps": 0.01}),
        ("MultiTaskLassoCV", Y[:, :1], {"eps": 0.01}),
        ("MultiTaskElasticNetCV", Y, {}),
        ("MultiTaskElasticNetCV", Y, {"l1_ratio": [0.2, 0.9], "cv": 3, "n_jobs": -1}),
        ("MultiTaskElasticNetCV", Y, {"l1_ratio": [0.0, 0.5], "alphas": [0.1, 3.0, 1.0]}),
        ("MultiTaskElasticNetCV", Y, {"fit_intercept": False, "eps": 0.1}),
        ("MultiTaskElasticNetCV", Y, {"cv": ShuffleSplit(1, random_state=0)}),
        ("MultiTaskElasticNetCV", np.full_like(Y, 3.0), {}),
    ],
)
def test_cross_validation(name, y, options):
    assert_same(*both(name, X, y, **options), X, 1e-6)


def test_more_columns_than_rows():
    wide = np.random.default_rng(1).standard_normal((30, 80))
    y = wide[:, :3] @ [[1, 2], [-1, 0], [2, 1]] + 0.5 * wide[::-1, 3:5]
    assert_same(*both("MultiTaskLassoCV", wide, y, eps=0.1, cv=3), wide, 1e-6)


def test_groups_are_routed_to_the_splitter():
    groups = np.arange(len(X)) % 11
    with sklearn.config_context(enable_metadata_routing=True):
        ours, theirs = (
            library.MultiTaskLassoCV(cv=GroupKFold(3), eps=0.1, **TIGHT).fit(X, Y, groups=groups)
            for library in (lassors, linear_model)
        )
    assert_same(ours, theirs, X, 1e-6)


@pytest.mark.parametrize("name", PATHS)
@pytest.mark.parametrize("y", [Y[:, 0], Y[:, :1], Y], ids=["1-D", "column", "2-D"])
@pytest.mark.parametrize("options", [{"eps": 0.05}, {"alphas": [1.0, 20.0, 5.0]}], ids=str)
def test_path(name, y, options):
    ours, theirs = (
        getattr(library, name)(X, y, return_n_iter=True, **TIGHT, **options)
        for library in (lassors, linear_model)
    )
    assert_close(ours[0], theirs[0])
    assert_close(ours[1], theirs[1], 1e-6)
    assert ours[2].shape == theirs[2].shape == (len(ours[3]),)


@pytest.mark.parametrize("name", PATHS)
@pytest.mark.parametrize("count", ["alphas", "n_alphas"])
def test_a_path_of_a_given_length_on_sparse_float32(name, count):
    path = getattr(lassors, name)
    alphas, coefs, _ = path(sparse.csr_array(X, dtype=np.float32), Y, **{count: 4}, tol=1e-12)
    assert coefs.shape == (3, 10, 4)
    assert_close(coefs, path(X, Y, alphas=alphas, tol=1e-12)[1].astype(np.float32), 1e-4)


def test_warm_start():
    model = lassors.MultiTaskLasso(warm_start=True).fit(X, Y)
    cold_iterations = model.n_iter_
    assert model.fit(X, Y).n_iter_ < cold_iterations
    for new_X, new_y in ((X, -Y), (X[:, :4], Y), (X, Y[:, :1]), (X, Y[:, 1:2])):
        assert_close(
            model.fit(new_X, new_y).coef_, lassors.MultiTaskLasso().fit(new_X, new_y).coef_
        )


@pytest.mark.parametrize("category", [lassors.ConvergenceWarning, exceptions.ConvergenceWarning])
def test_a_miss_warns(category):
    with pytest.warns(category, match="max_iter"):
        lassors.MultiTaskLasso(0.01, max_iter=1, tol=1e-12).fit(X, Y)
    with pytest.warns(category, match="max_iter"):
        lassors.lasso_path(X, Y, alphas=[0.01], max_iter=1, tol=1e-12)


@pytest.mark.parametrize(
    ("call", "y", "message"),
    [
        (lassors.MultiTaskLasso().fit, Y[:, 0], "use Lasso$"),
        (lassors.MultiTaskElasticNetCV().fit, Y[:, 0], "use ElasticNetCV$"),
        (lassors.MultiTaskLasso().fit, Y[:, :0], r"y must have shape \(442, n_targets\)"),
        (lassors.MultiTaskLassoCV().fit, Y[1:], r"y must have shape \(442, n_targets\)"),
        (lassors.MultiTaskLasso().fit, np.where(Y == 75, np.nan, Y), "NaN.*row 1, column 0"),
        (lassors.MultiTaskLasso(-1).fit, Y, "alpha.*at least 0"),
        (lassors.MultiTaskElasticNetCV(l1_ratio=0).fit, Y, "l1_ratio=0"),
        (lambda X, y: lassors.lasso_path(X, y, positive=True), Y, "positive.*multi-output"),
        (lambda X, y: lassors.enet_path(X, y, fit_intercept=True), Y, "got 'fit_intercept'"),
        (lambda X, y: lassors.enet_path(X, y, selection="greedy"), Y, "selection"),
    ],
)
def test_errors(call, y, message):
    with pytest.raises(ValueError, match=message):
        call(X, y)
