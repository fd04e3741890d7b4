"""The `Sparse*` estimators with groups, several responses and the multinomial loss."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import r2_score
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_estimator

import lassors
from block_oracles import interleaved, make_block_case, offset_for
from lassors import SparseClassifier, SparseClassifierCV, SparseRegressor, SparseRegressorCV

RESPONSES, CLASSES = make_block_case("responses"), make_block_case("multinomial")
X, Y = RESPONSES.X, RESPONSES.y
SPECIES = np.array(["ash", "elm", "oak"])[CLASSES.y.astype(int)]
OFFSET, WEIGHTS = offset_for(CLASSES), np.linspace(0.5, 2, 60)
GRID = {"alphas": 8, "eps": 0.02, "cv": 3}


@pytest.mark.filterwarnings("ignore:The classes are separable")
@pytest.mark.parametrize(
    "model",
    [
        SparseClassifier(multi_class="multinomial"),
        SparseClassifier(multi_class="multinomial", joint=True, within_ratio=0.3),
        SparseClassifierCV(multi_class="multinomial", alphas=10),
        SparseRegressor(joint=False),
    ],
    ids=repr,
)
def test_check_estimator(model):
    results = check_estimator(model, on_skip=None)
    not_passed = {result["check_name"] for result in results if result["status"] != "passed"}
    assert not_passed <= {"check_array_api_input"}
    assert len(results) > 50


def test_only_the_squared_loss_takes_several_responses():
    assert get_tags(SparseRegressorCV()).target_tags.multi_output
    assert not get_tags(SparseRegressor(loss="huber")).target_tags.multi_output
    with pytest.raises(ValueError, match="several responses need loss='squared'"):
        SparseRegressor(loss="huber").fit(X, Y)


def test_a_regressor_of_several_responses():
    options = {"feature_groups": interleaved(8), "within_ratio": 0.2}
    fit = lassors.fit(X, Y, 0.3, sample_weight=WEIGHTS, offset=OFFSET, **options)
    model = SparseRegressor(0.3, **options).fit(X, Y, WEIGHTS, offset=OFFSET)
    assert_array_equal(model.coef_, fit.coef, strict=True)
    assert_array_equal(model.intercept_, fit.intercept, strict=True)
    assert_allclose(model.predict(X, offset=OFFSET), fit.predict(X, offset=OFFSET))
    assert model.predict(X[:1], offset=OFFSET[:1]).shape == (1, 3)
    assert model.score(X, Y, offset=OFFSET) == r2_score(Y, model.predict(X, offset=OFFSET))
    with pytest.raises(ValueError, match=r"offset must have shape \(60, 3\)"):
        model.predict(X, offset=OFFSET[:, 0])


def test_a_multinomial_classifier():
    weights = np.array([60 / 3 / np.sum(label == SPECIES) for label in SPECIES])
    fit = lassors.fit(X, SPECIES, 0.03, loss="multinomial", sample_weight=weights, offset=OFFSET)
    model = SparseClassifier(0.03, multi_class="multinomial", class_weight="balanced")
    model.fit(X, SPECIES, offset=OFFSET)
    assert_allclose(model.coef_, fit.coef, atol=1e-9)
    assert model.dual_gap_.shape == model.n_iter_.shape == (1,)
    model.set_params(multi_class="ovr")  # predictions are those of what was fitted
    for method in ("decision_function", "predict_proba"):
        found, expected = (getattr(one, method)(X, offset=OFFSET) for one in (model, fit))
        assert_allclose(found, expected, atol=1e-9)
    assert_array_equal(model.predict(X, offset=OFFSET), fit.predict(X, offset=OFFSET))


def test_two_classes_have_the_logistic_loss():
    model = SparseClassifier(multi_class="multinomial").fit(X, SPECIES == "oak")
    assert_array_equal(model.coef_, SparseClassifier().fit(X, SPECIES == "oak").coef_, strict=True)


def test_bad_forms_of_classifier():
    with pytest.raises(ValueError, match="multi_class must be one of 'ovr', 'multinomial'"):
        SparseClassifierCV(multi_class="auto").fit(X, SPECIES == "oak")
    with pytest.raises(ValueError, match="joint=True needs multi_class='multinomial'"):
        SparseClassifier(joint=True).fit(X, SPECIES)


def test_each_class_against_the_rest_has_the_groups():
    model = SparseClassifier(0.1, feature_groups=np.arange(8) // 4).fit(X, SPECIES)
    assert set(np.count_nonzero(model.coef_.reshape(6, 4), axis=1)) == {0, 4}


@pytest.mark.parametrize(
    ("model", "y"),
    [(SparseRegressor(0.1), Y), (SparseClassifier(multi_class="multinomial"), SPECIES)],
    ids=["responses", "multinomial"],
)
def test_warm_starts(model, y):
    cold = clone(model).fit(X, y)
    warm = clone(model).set_params(warm_start=True)
    fewer = y[:, :2] if y.ndim == 2 else y == "oak"
    for earlier in ((X[:, :5], y), (X, fewer), (X, y[::-1]), (X, y)):
        assert_allclose(warm.fit(*earlier).fit(X, y).coef_, cold.coef_, atol=1e-7)
    started = clone(model).set_params(coef_init=cold.coef_).fit(X, y)
    assert max(warm.result_.n_iter, started.result_.n_iter) < cold.result_.n_iter


@pytest.mark.parametrize(
    ("model", "y", "options"),
    [
        (SparseRegressorCV(**GRID), Y, {}),
        (
            SparseClassifierCV(multi_class="multinomial", joint=True, **GRID),
            SPECIES,
            {"loss": "multinomial", "joint": True},
        ),
    ],
    ids=["responses", "multinomial"],
)
def test_one_alpha_is_chosen_for_all_outputs(model, y, options):
    cv = lassors.fit_cv(X, y, **GRID, **options)
    model = clone(model).set_params(rule="1se").fit(X, y)
    assert model.alpha_ == cv.one_se.alpha
    assert_allclose(model.coef_, lassors.fit(X, y, model.alpha_, **options).coef, atol=1e-9)
    kept = SelectFromModel(model, threshold=1e-12, prefit=True).get_support(indices=True)
    assert_array_equal(kept, cv.one_se.support)
    assert clone(model).set_params(l1_ratio=[0.01, 1]).fit(X, y).l1_ratio_ == 1


def test_scorers():
    def scores(model, y, **choice):
        return clone(model).set_params(**choice).fit(X, y, WEIGHTS).result_.scores

    model = SparseRegressorCV(**GRID)
    assert_allclose(3 * scores(model, Y, scoring="neg_mean_squared_error"), scores(model, Y))
    # The first test fold has one class only.
    folds = np.where((SPECIES == "oak") & (np.arange(60) < 15), 0, 1 + np.arange(60) % 2)
    model = SparseClassifierCV(multi_class="multinomial", **GRID | {"cv": folds})
    assert_allclose(2 * scores(model, SPECIES, scoring="neg_log_loss"), scores(model, SPECIES))
    errors = scores(model, SPECIES, metric="misclassification")
    assert_allclose(1 + scores(model, SPECIES, scoring="accuracy"), errors, atol=1e-12)
