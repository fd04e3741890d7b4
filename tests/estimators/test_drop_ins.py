"""`Lasso`, `ElasticNet` and their CV forms against scikit-learn's, attribute by attribute."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, TimeSeriesSplit

import lassors
from likeness import VERSION, assert_close, assert_same, assert_same_signature

NAMES = ["Lasso", "ElasticNet", "LassoCV", "ElasticNetCV"]
TIGHT = {"tol": 1e-12, "max_iter": 20_000}

X, Y = load_diabetes(return_X_y=True)
X = 20 * X + 1
WEIGHTS = np.random.default_rng(0).uniform(0.2, 3, len(Y))


def both(name, X, y, sample_weight=None, tight=TIGHT, **parameters):
    return [
        getattr(library, name)(**tight, **parameters).fit(X, y, sample_weight=sample_weight)
        for library in (lassors, linear_model)
    ]


@pytest.mark.skipif(VERSION < (1, 9), reason="n_alphas was still an argument")
@pytest.mark.parametrize("name", NAMES)
def test_signatures(name):
    assert_same_signature(name)
    assert getattr(lassors, name)().tol == 1e-6


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet"])
@pytest.mark.parametrize("y", [Y, Y[:, None], np.c_[Y, -np.sqrt(Y)]], ids=["1-D", "column", "2-D"])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("weights", [None, 2.0, WEIGHTS], ids=["none", "scalar", "weights"])
@pytest.mark.parametrize("options", [{}, {"fit_intercept": False, "positive": True}], ids=str)
def test_one_alpha(name, y, container, weights, options):
    ours, theirs = both(name, container(X), y, weights, alpha=0.3, **options)
    assert_same(ours, theirs, container(X))
    assert np.count_nonzero(ours.coef_) > 0
    assert type(ours.sparse_coef_) is type(theirs.sparse_coef_)
    assert_close(ours.sparse_coef_.toarray(), theirs.sparse_coef_.toarray())


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("y", [Y, Y.astype(np.float32)], ids=["float64 y", "float32 y"])
def test_float32_stays_float32(name, y):
    small = X.astype(np.float32)
    options = {"eps": 0.05} if name.endswith("CV") else {}
    ours, theirs = both(name, small, y, tight={"tol": 1e-6}, **options)
    assert_same(ours, theirs, small, 1e-3)
    assert ours.coef_.dtype == ours.predict(small).dtype == np.float32
    assert ours.predict(X).dtype == np.float64


@pytest.mark.parametrize("name", ["LassoCV", "ElasticNetCV"])
@pytest.mark.parametrize("form", ["dense", "weights", "sparse", "sparse weights"])
@pytest.mark.parametrize("data", ["diabetes", "prostate", "riboflavin"])
def test_cross_validation_on_real_data(name, form, data, real_data):
    if form == "sparse weights" and VERSION < (1, 9):
        pytest.skip("this scikit-learn takes minutes to reach the tolerance")
    (X, y), options = real_data(data), {}
    if data == "riboflavin":
        # At this tolerance scikit-learn needs minutes for the whole default grid.
        count = "alphas" if VERSION >= (1, 7) else "n_alphas"
        X, options = X - X.mean(axis=0), {"eps": 0.1, "cv": 3, count: 5}
    weights = WEIGHTS[: len(y)] if "weights" in form else None
    X = sparse.csc_array(X) if "sparse" in form else X
    theirs = getattr(linear_model, name)(**TIGHT, **options).fit(X, y, sample_weight=weights)
    options = {key.removeprefix("n_"): value for key, value in options.items()}
    ours = getattr(lassors, name)(tol=1e-13, **options).fit(X, y, sample_weight=weights)
    assert_same(ours, theirs, X, 1e-6)
    assert np.count_nonzero(ours.coef_) > 0


@pytest.mark.parametrize(
    "options",
    [
        {"l1_ratio": [0.1, 0.9, 1.0]},
        {"l1_ratio": [0.7]},
        {"l1_ratio": 1e-5},
        {"l1_ratio": [0.0, 0.5], "alphas": [0.1, 3.0, 0.1, 1.0]},
        {"alphas": [0.5]},
        {"fit_intercept": False, "eps": 0.01},
        {"cv": 7, "n_jobs": -2},
        {"cv": ShuffleSplit(1, random_state=0)},
        {"cv": TimeSeriesSplit(3)},
        {"cv": [(np.arange(300) // 2, np.arange(300, 442)), (Y > 100, Y <= 100)]},
    ],
    ids=lambda options: ",".join(options),
)
def test_cross_validation_options(options):
    assert_same(*both("ElasticNetCV", X, Y, **options), X)


@pytest.mark.skipif(VERSION < (1, 9), reason="the grid did not yet allow for positive")
def test_the_grid_of_a_positive_fit():
    assert_same(*both("LassoCV", X, -Y, positive=True), X)


def test_the_grid_never_ends_early():
    ours, theirs = both("LassoCV", X, X[:, 2] - X[:, 3])
    assert ours.alphas_.shape == (100,)
    assert_close(ours.alphas_, theirs.alphas_)
    assert_close(ours.coef_, theirs.coef_)


def test_a_grid_that_starts_at_0_or_at_exactly_1():
    signs = np.tile([1.0, -1.0], 8)
    for y, start in ((np.full(16, 3.0), 1e-15), (signs, 1.0)):
        ours, theirs = both("LassoCV", signs[:, None], y, cv=2)
        assert ours.alphas_[0] == start
        assert_close(ours.alphas_, theirs.alphas_)


def test_a_constant_y_with_a_ridge_term():
    ours, theirs = both("ElasticNetCV", X, np.full(len(X), 3.0))
    assert_close(ours.alphas_, theirs.alphas_)
    assert (ours.intercept_, ours.dual_gap_, ours.coef_.any()) == (3.0, 0.0, False)


def test_tol_is_scikit_learns(monkeypatch):
    """Where our tolerance is a share of ||y||^2 / (2 n), theirs is one of twice that."""

    def spy(matrix, tasks, **options):
        passed.extend(task.settings.tol for task in tasks)
        return solve(matrix, tasks, **options)

    passed, solve = [], lassors._lassors.solve
    monkeypatch.setattr(lassors._lassors, "solve", spy)
    assert lassors.Lasso(0.01, tol=1e-3).fit(X, Y).dual_gap_ <= 1e-3 * Y.var()
    assert passed == [2e-3]


def test_groups_are_routed_to_the_splitter():
    groups = np.arange(len(Y)) % 11
    with pytest.raises(ValueError, match="groups.*enable_metadata_routing"):
        lassors.LassoCV(cv=GroupKFold(3)).fit(X, Y, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        ours, theirs = (
            library.LassoCV(cv=GroupKFold(3), **TIGHT).fit(X, Y, WEIGHTS, groups=groups)
            for library in (lassors, linear_model)
        )
        from_generator = lassors.LassoCV(cv=GroupKFold(3).split(X, Y, groups), **TIGHT)
        from_generator.fit(X, Y, WEIGHTS)
        with pytest.raises(TypeError, match="colour"):
            lassors.LassoCV().fit(X, Y, colour=groups)
    assert_same(ours, theirs, X)
    assert_array_equal(from_generator.mse_path_, ours.mse_path_)


def test_a_splitter_of_ones_own_sees_X():
    class BySex(KFold):
        def split(self, X, y):
            first = X[:, [1]].toarray().ravel() > 1
            return [(first, ~first), (~first, first)]

    assert_same(*both("LassoCV", sparse.csc_array(X), Y, cv=BySex()), X)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {"eps": 0.01}),
        (Y, {"alphas": [0.1, 5.0, 1.0], "positive": True}),
        (Y[:, None], {"alphas": [1.0, 2.0]}),
        (np.c_[Y, np.sqrt(Y)], {"eps": 0.1}),
    ],
)
def test_path(name, y, options):
    ours, theirs = (
        getattr(library, name).path(X, y, return_n_iter=True, **TIGHT, **options)
        for library in (lassors, linear_model)
    )
    assert_close(ours[0], theirs[0])
    assert_close(ours[1], theirs[1])
    assert ours[2].shape == theirs[2].shape == (len(ours[3]),)
    assert len(getattr(lassors, name).path(X, y, alphas=[50.0])) == 3


def test_warm_start():
    model = lassors.Lasso(0.01, warm_start=True).fit(X, Y)
    cold_iterations = model.n_iter_
    assert model.fit(X, Y).n_iter_ < cold_iterations
    for new_X, new_y in ((X, -Y), (X[:, :4], Y), (X[:, :4], np.c_[Y, -Y]), (X[:, :4], Y)):
        assert_close(model.fit(new_X, new_y).coef_, lassors.Lasso(0.01).fit(new_X, new_y).coef_)


def test_predict_follows_edited_coefficients():
    model = lassors.Lasso().fit(X, Y)
    model.coef_, model.intercept_ = np.arange(10), 2
    assert_allclose(model.predict(X), X @ np.arange(10) + 2)


def test_alpha_0_warns_and_is_least_squares():
    with pytest.warns(UserWarning, match="With alpha=0"):
        model = lassors.Lasso(0).fit(X, Y)
    assert_close(model.coef_, linear_model.LinearRegression().fit(X, Y).coef_)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (lassors.Lasso(-1), Y, "alpha.*at least 0"),
        (lassors.Lasso(tol=-1), Y, "tol.*got -1"),
        (lassors.Lasso(selection="greedy"), Y, "selection.*'cyclic', 'random'"),
        (lassors.Lasso(), np.c_[Y, np.where(Y == 75, np.nan, Y)], "column 1 of y.*NaN.*row 1"),
        (lassors.LassoCV(), np.c_[Y, Y], "MultiTaskLassoCV"),
        (lassors.LassoCV(alphas=[1, -1]), Y, "alphas.*negative"),
        (lassors.LassoCV(alphas=10**10), Y, "alphas.*limit"),
        (lassors.LassoCV(eps=0), Y, "eps"),
        (lassors.LassoCV(n_jobs=0), Y, "n_jobs"),
        (lassors.LassoCV(cv=1000), Y, "n_splits=1000"),
        (lassors.ElasticNetCV(l1_ratio=0), Y, "l1_ratio=0"),
        (lassors.ElasticNetCV(l1_ratio=[0.5, 2]), Y, "l1_ratio.*at most 1"),
        (lassors.ElasticNetCV(l1_ratio=[]), Y, "l1_ratio is empty"),
    ],
)
def test_errors(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
