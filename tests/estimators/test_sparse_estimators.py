"""The `Sparse*` estimators against the functions that they wrap, and against scikit-learn."""

import inspect

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold, StratifiedKFold, cross_validate
from sklearn.multiclass import OneVsRestClassifier

import lassors
from lassors import SparseClassifier, SparseClassifierCV, SparseRegressor, SparseRegressorCV

rng = np.random.default_rng(0)
N = 120
X = rng.standard_normal((N, 8))
OFFSET = rng.uniform(0, 1, N)
WEIGHTS = rng.uniform(0.5, 2, N)
GROUPS = np.arange(N) % 9
COUNTS = rng.poisson(np.exp(OFFSET + X[:, 0] - 0.5 * X[:, 1]))
SPECIES = np.array(["ash", "elm", "oak"])[(2 * X[:, :3] + rng.gumbel(size=(N, 3))).argmax(axis=1)]
ANSWERS = np.where(SPECIES == "oak", "yes", "no")
ROWS = {"sample_weight": WEIGHTS, "offset": OFFSET}


@pytest.mark.parametrize(
    ("estimator", "function", "own"),
    [
        (SparseRegressor, lassors.fit, {"alpha": 0.01, "warm_start": False}),
        (SparseClassifier, lassors.fit, {"alpha": 0.01, "warm_start": False}),
        (SparseRegressorCV, lassors.fit_cv, {"eps": 1e-3, "rule": "min", "scoring": None}),
        (SparseClassifierCV, lassors.fit_cv, {"eps": 1e-3, "rule": "min", "scoring": None}),
        (lassors.SparseCox, lassors.fit, {"alpha": 0.01, "warm_start": False}),
        (lassors.SparseCoxCV, lassors.fit_cv, {"eps": 1e-3, "rule": "min", "scoring": None}),
    ],
)
def test_the_parameters_are_the_functions_options(estimator, function, own):
    left_out = {"X", "y", "sample_weight", "offset", "strata", "groups"}
    of_regressors = {"loss", "huber_delta", "tweedie_power", "quantile", "dispersion"}
    is_cox = "Cox" in estimator.__name__
    left_out |= of_regressors | {"fit_intercept", "joint"} if is_cox else {"ties"}
    if "Classifier" in estimator.__name__:
        left_out |= of_regressors
        own = own | {"loss": "logistic", "class_weight": None, "multi_class": "ovr"}
    options = inspect.signature(function).parameters
    defaults = {name: option.default for name, option in options.items() if name not in left_out}
    assert estimator().get_params() == defaults | own


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "scad", "gamma": 5.0},
        {"loss": "huber", "huber_delta": 0.7, "positive": True, "standardize": True},
        {"loss": "poisson", "l1_ratio": 0.5, "penalty_factor": [0, 1, np.inf, 1, 1, 2, 2, 2]},
    ],
)
def test_regressors_are_the_functions(options):
    model = SparseRegressor(0.05, **options).fit(X, COUNTS, **ROWS)
    fit = lassors.fit(X, COUNTS, 0.05, **options, **ROWS)
    assert_array_equal(model.coef_, fit.coef)
    assert_allclose(model.predict(X, offset=OFFSET), fit.predict(X, offset=OFFSET))
    assert model.result_.objective == fit.objective

    cv = lassors.fit_cv(X, COUNTS, eps=1e-3, groups=GROUPS, metric="mae", **options, **ROWS)
    for rule, chosen in (("min", cv.best), ("1se", cv.one_se)):
        model = SparseRegressorCV(rule=rule, metric="mae", **options)
        model.fit(X, COUNTS, groups=GROUPS, **ROWS)
        if "loss" in options:  # the kept model is refined as `fit` refines
            chosen = lassors.fit(X, COUNTS, chosen.alpha, coef_init=chosen.coef, **options, **ROWS)
        assert (model.alpha_, model.intercept_) == (chosen.alpha, chosen.intercept)
        assert_array_equal(model.coef_, chosen.coef)
        assert_array_equal(model.alphas_, cv.path.alphas)


def test_poisson_ridge_is_scikit_learns():
    ours = SparseRegressor(0.1, loss="poisson", l1_ratio=0).fit(X, COUNTS, WEIGHTS)
    theirs = PoissonRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12)
    assert_allclose(ours.predict(X), theirs.fit(X, COUNTS, WEIGHTS).predict(X), rtol=1e-8)


def test_predictions_are_of_the_model_that_was_fitted():
    model = SparseRegressor(loss="poisson").fit(X, COUNTS, offset=OFFSET)
    model.set_params(loss="squared")
    expected = np.exp(X @ model.coef_ + model.intercept_ + OFFSET)
    assert_allclose(model.predict(X, offset=OFFSET), expected)
    with pytest.raises(ValueError, match="fitted with an offset"):
        model.predict(X)


def test_offsets_and_groups_are_routed():
    train, test = np.arange(90), np.arange(90, N)
    model = SparseRegressorCV(loss="poisson", cv=GroupKFold(3))
    direct = clone(model).fit(X[train], COUNTS[train], offset=OFFSET[train], groups=GROUPS[train])
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(offset=True, groups=True).set_score_request(offset=True)
        metadata = {"offset": OFFSET, "groups": GROUPS}
        scores = cross_validate(model, X, COUNTS, cv=[(train, test)], params=metadata)
    expected = r2_score(COUNTS[test], direct.predict(X[test], offset=OFFSET[test]))
    assert scores["test_score"] == pytest.approx([expected])


def test_two_classes_are_one_fit_in_the_users_labels():
    model = SparseClassifier(0.02).fit(X, ANSWERS, **ROWS)
    fit = lassors.fit(X, ANSWERS, 0.02, loss="logistic", **ROWS)
    assert_array_equal(model.coef_, [fit.coef])
    assert_array_equal(model.result_.classes, ["no", "yes"])
    assert_array_equal(model.predict(X, offset=OFFSET), fit.predict(X, offset=OFFSET))
    assert_allclose(model.predict_proba(X, offset=OFFSET), fit.predict_proba(X, offset=OFFSET))


@pytest.mark.parametrize("model", [SparseClassifier(0.02), SparseClassifierCV(rule="1se")], ids=str)
def test_more_classes_are_one_against_the_rest(model):
    ours, theirs = clone(model).fit(X, SPECIES), OneVsRestClassifier(model).fit(X, SPECIES)
    assert_array_equal(ours.coef_, [one.coef_[0] for one in theirs.estimators_])
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X))
    assert_array_equal(ours.predict(X), theirs.predict(X))
    assert len(ours.result_) == 3
    assert ours.score(X, SPECIES) > 0.7


def test_probabilities_far_from_every_class_still_sum_to_1():
    model = SparseClassifier().fit(X, SPECIES)
    assert_allclose(model.predict_proba(X, offset=np.full(N, -1e4)).sum(axis=1), 1)
    assert np.isfinite(model.predict_log_proba(1e4 * X)).all()


def test_each_class_may_have_its_own_offset_and_start():
    offset = np.outer(OFFSET, [1, -1, 2])
    model = SparseClassifier(coef_init=np.ones((3, 8))).fit(X, SPECIES, offset=offset)
    elm = lassors.fit(X, SPECIES == "elm", 0.01, loss="logistic", offset=-OFFSET)
    eta = model.decision_function(X, offset=offset)
    assert_allclose(eta[:, 1], elm.decision_function(X, offset=-OFFSET), atol=1e-8)


def test_a_class_without_weight_is_left_out():
    kept = SPECIES != "elm"
    model = SparseClassifier().fit(X, SPECIES, kept)
    assert_array_equal(model.classes_, ["ash", "oak"])
    assert_allclose(model.coef_, SparseClassifier().fit(X[kept], SPECIES[kept]).coef_, atol=1e-8)


def test_the_classes_share_a_splitters_folds():
    splitter = StratifiedKFold(3, shuffle=True, random_state=0)
    folds = list(splitter.split(X, SPECIES))
    oak = lassors.fit_cv(X, SPECIES == "oak", loss="logistic", cv=folds, eps=1e-3)
    for cv in (splitter, iter(folds)):
        model = SparseClassifierCV(cv=cv).fit(X, SPECIES)
        assert_array_equal(model.result_[2].scores, oak.scores)
        assert model.alpha_[2] == oak.best.alpha


@pytest.mark.parametrize(
    ("estimator", "y"), [(SparseRegressor, COUNTS), (SparseClassifier, SPECIES)]
)
def test_warm_start(estimator, y):
    model = estimator(warm_start=True).fit(X, y)
    cold_iterations = np.sum(model.n_iter_)
    assert np.sum(model.fit(X, y).n_iter_) < cold_iterations
    for new_X, new_y in ((X, y[::-1]), (X[:, :3], y)):
        cold = estimator().fit(new_X, new_y)
        assert_allclose(model.fit(new_X, new_y).coef_, cold.coef_, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (SparseRegressor(loss="logistic"), COUNTS > 0, "loss.*'squared', 'huber', 'poisson'"),
        (SparseRegressor(coef_init=[1, 2]), COUNTS, "coef_init.*shape"),
        (SparseRegressorCV(rule="best"), COUNTS, "rule.*'min', '1se'"),
        (SparseClassifier(), OFFSET, "continuous"),
        (SparseClassifier(), np.zeros(N), "one class"),
        (SparseClassifier(), np.where(GROUPS == 4, None, SPECIES), "missing.*row 4"),
        (SparseClassifierCV(), np.where(np.arange(N) == 0, "yew", SPECIES), "'yew'"),
    ],
)
def test_errors(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
