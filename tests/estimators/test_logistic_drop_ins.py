"""`LogisticRegression` and its CV form against scikit-learn's, attribute by attribute."""

import warnings

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets, exceptions, linear_model
from sklearn.metrics import accuracy_score, log_loss, make_scorer
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold
from sklearn.multiclass import OneVsRestClassifier

import lassors
from likeness import VERSION, assert_close, assert_same, assert_same_signature

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Inconsistent values")
from_1_8 = pytest.mark.skipif(VERSION < (1, 8), reason="this scikit-learn searches otherwise")
before_1_8 = pytest.mark.skipif(VERSION >= (1, 8), reason="multi_class is gone")

NEWTON = {"solver": "newton-cg", "tol": 1e-12, "max_iter": 1000}
SAGA = {"solver": "saga", "tol": 1e-11, "max_iter": 20_000, "random_state": 0}

random = np.random.default_rng(0)
X = random.standard_normal((121, 6)) + 0.3
_codes = (X[:, :3] * 1.5 + random.gumbel(size=(121, 3))).argmax(axis=1)
LABELS = {2: np.where(_codes == 1, 7, -3), 3: np.array(["oak", "ash", "yew"])[_codes]}
WEIGHTS = random.uniform(0.2, 3, len(X))

each_y = pytest.mark.parametrize("y", LABELS.values(), ids=["two", "three"])


def both(name, X, y, sample_weight=None, **parameters):
    models = getattr(lassors, name)(**parameters), reference(name, **parameters)
    return [model.fit(X, y, sample_weight=sample_weight) for model in models]


def reference(name, **parameters):
    """scikit-learn's estimator. 1.10 has no `penalty`, and other defaults for a search."""
    if VERSION >= (1, 10):
        penalty = parameters.pop("penalty", "elasticnet")
        if penalty is None:
            parameters["alpha"] = 0
        elif penalty == "l1":
            parameters |= {"l1_ratios": [1.0]} if name.endswith("CV") else {"l1_ratio": 1}
        if name.endswith("CV"):
            parameters = {"use_legacy_attributes": True, "Cs": 10} | parameters
    return getattr(linear_model, name)(**parameters)


def as_before_1_10(theirs, ours):
    """Gives a search of 1.10 the earlier `l1_ratios_`: as given, or else None and no axis."""
    is_given = not isinstance(ours.l1_ratios, str)
    theirs.l1_ratios_ = np.asarray(theirs.l1_ratios if is_given else [None])
    if not theirs.use_legacy_attributes:
        return
    if theirs.refit:
        ratios = theirs.l1_ratio_ if is_given else np.full(len(theirs.l1_ratio_), None)
        theirs.l1_ratio_ = ratios.astype(theirs.l1_ratios_.dtype)
    if not is_given:
        theirs.n_iter_ = theirs.n_iter_.squeeze(3)
        for by_class in theirs.scores_, theirs.coefs_paths_:
            by_class.update({label: values.squeeze(2) for label, values in by_class.items()})


def assert_same_classifier(ours, theirs, X, tolerance=1e-6):
    if VERSION >= (1, 10) and hasattr(theirs, "l1_ratios_"):
        as_before_1_10(theirs, ours)
    assert_same(ours, theirs, X, tolerance)
    for method in "decision_function", "predict_proba", "predict_log_proba":
        assert_close(getattr(ours, method)(X), getattr(theirs, method)(X), tolerance, method)


def objective(model, X, y):
    loss = log_loss(y, model.predict_proba(X), normalize=False)
    ratio, coef = model.l1_ratio, model.coef_
    return model.C * loss + ratio * np.abs(coef).sum() + (1 - ratio) * (coef**2).sum() / 2


@pytest.mark.skipif(VERSION != (1, 9), reason="the defaults are those of 1.9")
@pytest.mark.parametrize("name", ["LogisticRegression", "LogisticRegressionCV"])
def test_signatures(name):
    but = ["tol", "max_iter", "multi_class", "alpha", "alphas"]
    assert_same_signature(name, but=but, lacks=["set_callbacks"])


@each_y
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("weights", [None, 2.5, WEIGHTS], ids=["none", "scalar", "weights"])
@pytest.mark.parametrize("options", [{}, {"C": 0.05, "fit_intercept": False}], ids=str)
def test_ridge(y, container, weights, options):
    pair = both("LogisticRegression", container(X), y, weights, **NEWTON, **options)
    assert_same_classifier(*pair, container(X))


@each_y
@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "l1"},
        {"penalty": "elasticnet", "l1_ratio": 0.7},
        pytest.param({"l1_ratio": 1}, marks=from_1_8),
        pytest.param({"l1_ratio": 0.7}, marks=from_1_8),
    ],
    ids=str,
)
def test_sparse_penalties(y, options):
    ours, theirs = both("LogisticRegression", X, y, C=0.1, **SAGA, **options)
    assert_same_classifier(ours, theirs, X)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert 0 < np.count_nonzero(ours.coef_) < ours.coef_.size


def test_the_lasso_of_four_classes_by_its_objective():
    """Any shift between the middle two of a column's coefficients is as good."""
    y = np.where(X[:, 3] > 1, "elm", LABELS[3])
    pair = both("LogisticRegression", X, y, penalty="elasticnet", C=1, l1_ratio=1.0, **SAGA)
    assert_allclose(*(objective(model, X, y) for model in pair), rtol=1e-10)


@each_y
@pytest.mark.parametrize("options", [{"penalty": None}, {"C": np.inf}], ids=str)
def test_no_penalty(y, options):
    ours, theirs = both("LogisticRegression", X, y, **NEWTON, **options)
    if VERSION >= (1, 10) and len(theirs.coef_) > 1:  # it drifts by a shift that all classes share
        theirs.coef_ -= theirs.coef_.mean(axis=0)
        theirs.intercept_ -= theirs.intercept_.mean()
    assert_same_classifier(ours, theirs, X)


@each_y
@pytest.mark.parametrize("kind", ["balanced", "dict"])
def test_class_weight(y, kind):
    class_weight = kind if kind == "balanced" else {y[0]: 4.0}
    weights = WEIGHTS if VERSION >= (1, 7) else None  # before, "balanced" only counted rows
    pair = both("LogisticRegression", X, y, weights, class_weight=class_weight, **NEWTON)
    assert_same_classifier(*pair, X)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_class_with_no_weight_stays(fit_intercept):
    y = LABELS[3]
    ours, theirs = both(
        "LogisticRegression", X, y, y != "oak", fit_intercept=fit_intercept, **NEWTON
    )
    assert_close(ours.coef_, theirs.coef_, 1e-6)
    assert_close(ours.predict_proba(X), theirs.predict_proba(X), 1e-6)


def test_huge_weights_count_against_the_penalty():
    heavy = lassors.LogisticRegression(C=1e-40).fit(X, LABELS[2], 1e40 * WEIGHTS)
    assert_close(heavy.coef_, lassors.LogisticRegression().fit(X, LABELS[2], WEIGHTS).coef_)


@each_y
def test_float32_stays_float32(y):
    small = X.astype(np.float32)
    ours, theirs = both("LogisticRegression", small, y, solver="newton-cg", tol=1e-6)
    assert_same_classifier(ours, theirs, small, 1e-4)
    assert ours.coef_.dtype == np.float32
    assert ours.predict_proba(X).dtype == np.float64


@each_y
def test_sparsify_and_densify(y):
    model = lassors.LogisticRegression(C=0.1, l1_ratio=1, warm_start=True).fit(X, y)
    coef, expected = model.coef_, model.predict_proba(X)
    assert model.sparsify().coef_.format == "csr"
    assert_array_equal(model.predict_proba(X), expected)
    assert_array_equal(model.densify().coef_, coef)
    assert_close(model.sparsify().fit(X, y).coef_, coef)


def test_warm_start():
    model = lassors.LogisticRegression(warm_start=True).fit(X, LABELS[3])
    cold_iterations = model.n_iter_
    assert model.fit(X, LABELS[3]).n_iter_ < cold_iterations
    for new_X, y in ((X, LABELS[3][::-1]), (X, LABELS[2]), (X, -LABELS[2]), (X[:, :4], LABELS[2])):
        cold = lassors.LogisticRegression().fit(new_X, y)
        assert_close(model.fit(new_X, y).coef_, cold.coef_)


def test_one_against_the_rest():
    ours = lassors.LogisticRegression(multi_class="ovr", class_weight="balanced").fit(X, LABELS[3])
    each = linear_model.LogisticRegression(class_weight="balanced", **NEWTON)
    assert_close(
        ours.predict_proba(X), OneVsRestClassifier(each).fit(X, LABELS[3]).predict_proba(X)
    )


def test_the_multinomial_loss_on_two_classes():
    y = LABELS[2]
    ours = lassors.LogisticRegression(C=0.2, l1_ratio=0.5, multi_class="multinomial").fit(X, y)
    fit = lassors.fit(X, y, 1 / (0.2 * len(y)), loss="multinomial", l1_ratio=0.5)
    assert_close(ours.coef_, fit.coef[1:])
    assert_close(ours.predict_proba(X), fit.predict_proba(X))


@before_1_8
@each_y
@pytest.mark.parametrize("multi_class", ["ovr", "multinomial"])
def test_multi_class_is_the_older_scikit_learns(y, multi_class):
    options = {"multi_class": multi_class, **NEWTON}
    assert_same_classifier(*both("LogisticRegression", X, y, **options), X)
    assert_same_classifier(*both("LogisticRegressionCV", X, y, Cs=[0.01, 1.0], **options), X, 1e-5)


@pytest.mark.parametrize("data", ["breast_cancer", "wine", "iris"])
def test_the_defaults_converge_on_unscaled_columns(data):
    X, y = getattr(datasets, f"load_{data}")(return_X_y=True)
    ours = lassors.LogisticRegression().fit(X, y)
    theirs = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12, l1_ratio=0.0)
    assert_close(ours.predict_proba(X), theirs.fit(X, y).predict_proba(X), 1e-6)
    assert lassors.LogisticRegressionCV().fit(X, y).score(X, y) > 0.95


@pytest.mark.parametrize("n_classes", [2, 12])
def test_separable_classes_warn_only_with_no_penalty(n_classes):
    y = np.arange(120) % n_classes
    text = sparse.hstack([sparse.random(120, 300, 0.02, random_state=0), np.eye(n_classes)[y]])
    with warnings.catch_warnings(action="error"):
        for model in lassors.LogisticRegression(C=1e6), lassors.LogisticRegressionCV(cv=3):
            assert model.fit(text, y).score(text, y) == 1
    with pytest.warns(exceptions.ConvergenceWarning, match="separable.*finite C"):
        assert np.isfinite(lassors.LogisticRegression(C=np.inf).fit(text, y).coef_).all()


@each_y
@pytest.mark.parametrize("max_iter", [0, 1])
@pytest.mark.parametrize("name", ["LogisticRegression", "LogisticRegressionCV"])
def test_a_miss_warns_once(name, y, max_iter):
    with pytest.warns(lassors.ConvergenceWarning, match=f"max_iter={max_iter}, at C=") as caught:
        model = getattr(lassors, name)(max_iter=max_iter, tol=1e-12).fit(X, y)
    assert [warning.filename for warning in caught] == [__file__]
    assert model.n_iter_.max() == max_iter
    assert model.coef_.any() == bool(max_iter)


@from_1_8
@each_y
@pytest.mark.parametrize("legacy", [True, False], ids=["legacy", "new"])
@pytest.mark.parametrize(
    "options",
    [
        {"Cs": 4},
        {"Cs": [1, 10], "l1_ratios": (0,), "scoring": "neg_log_loss", "fit_intercept": False},
        {"Cs": [0.5, 0.01, 2.0, 0.5], "refit": False, "scoring": "neg_log_loss"},
        {"Cs": [0.01, 1.0], "class_weight": "balanced", "scoring": "balanced_accuracy"},
        {"Cs": [0.5, 0.2], "l1_ratios": [0.1, 0.5, 1.0], "scoring": "neg_log_loss", **SAGA},
        {"Cs": [0.2, 1.0], "l1_ratios": np.array([0.2, 0.9]), "refit": False, **SAGA},
        {"Cs": [0.2, 1.0], "penalty": "l1", **SAGA},
    ],
    ids=lambda options: ",".join(options),
)
def test_cross_validation(y, legacy, options):
    options = {**NEWTON, "cv": 3, "use_legacy_attributes": legacy, **options}
    if VERSION >= (1, 10) and np.ndim(options["Cs"]):  # it rounds the inverses of integers
        options["Cs"] = np.array(options["Cs"], float)
    weights = None if options["solver"] == "saga" else WEIGHTS  # with them it may not converge
    ours, theirs = both("LogisticRegressionCV", X, y, weights, **options)
    assert_same_classifier(ours, theirs, X, 1e-5)
    assert_allclose(ours.score(X, y, WEIGHTS), theirs.score(X, y, sample_weight=WEIGHTS), 1e-6)


@each_y
def test_the_default_search_on_sparse_float32(y):
    small = sparse.csr_array(X, dtype=np.float32)
    ours = lassors.LogisticRegressionCV(**NEWTON).fit(small, y)
    # From 1.10, its search computes in X's dtype.
    given = small.astype(float) if VERSION >= (1, 10) else small
    theirs = reference("LogisticRegressionCV", **NEWTON).fit(given, y)
    assert_same_classifier(ours, theirs, small, 1e-5)


def test_the_default_folds_are_no_more_than_the_largest_class():
    model = lassors.LogisticRegressionCV().fit(X[:8], np.arange(8) % 2)
    assert model.scores_[1].shape == (4, 10)


def test_folds_as_masks_and_with_repeated_rows():
    folds = [(np.arange(160) // 2, np.arange(80, 121)), (X[:, 5] > 0, X[:, 5] <= 0)]
    options = {"cv": folds, "Cs": 3, "scoring": "neg_log_loss", **NEWTON}
    assert_same_classifier(*both("LogisticRegressionCV", X, LABELS[2], **options), X, 1e-5)


@from_1_8
@pytest.mark.parametrize("scoring", ["f1", "roc_auc", "neg_brier_score"])
def test_the_later_of_two_classes_is_the_positive_one(scoring):
    pair = both("LogisticRegressionCV", X, LABELS[2], Cs=[0.1, 1], scoring=scoring, **NEWTON)
    assert_same_classifier(*pair, X, 1e-5)


@from_1_8
def test_folds_that_lack_a_class():
    order = np.argsort(LABELS[3])
    options = {"cv": KFold(2), "Cs": [0.1, 1.0], "scoring": "accuracy", **NEWTON}
    ours, theirs = both("LogisticRegressionCV", X[order], LABELS[3][order], **options)
    if VERSION >= (1, 10):
        as_before_1_10(theirs, ours)
    assert_close(ours.scores_, theirs.scores_)
    assert_close(ours.coef_, theirs.coef_, 1e-6)
    ours.set_params(scoring="neg_log_loss").fit(X[order], LABELS[3][order])
    assert np.isfinite(ours.scores_["oak"]).all()


def test_a_loose_tol_leaves_the_scores_sharp():
    loose, tight = (
        lassors.LogisticRegressionCV(tol=tol, scoring="neg_log_loss").fit(X, LABELS[3]).scores_
        for tol in (1e-3, 1e-12)
    )
    assert_close(loose, tight, 1e-3)


@from_1_8
def test_a_scorer_of_ones_own_meets_the_model_and_the_test_rows():
    def scorer(model, X, y):
        return -log_loss(y, model.predict_proba(X)) - np.abs(model.coef_).sum() / 20 - model.C / 1e3

    pair = both("LogisticRegressionCV", X, LABELS[3], Cs=[0.03, 0.3, 1], scoring=scorer, **NEWTON)
    assert_same_classifier(*pair, X, 1e-5)


@from_1_8
@pytest.mark.parametrize("wants_weights", [True, False])
def test_metadata_is_routed(wants_weights):
    y, groups = LABELS[3], np.arange(len(X)) % 7
    with pytest.raises(ValueError, match="groups.*enable_metadata_routing"):
        lassors.LogisticRegressionCV(cv=GroupKFold(3)).fit(X, y, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = make_scorer(accuracy_score).set_score_request(sample_weight=wants_weights)
        options = {"cv": GroupKFold(3), "Cs": 3, "scoring": scorer, **NEWTON}
        ours = lassors.LogisticRegressionCV(**options).fit(X, y, WEIGHTS, groups=groups)
        theirs = reference("LogisticRegressionCV", **options).fit(X, y, WEIGHTS, groups=groups)
        weights = {"sample_weight": WEIGHTS} if wants_weights else {}
        assert ours.score(X, y, **weights) == accuracy_score(y, ours.predict(X), **weights)
    assert_same_classifier(ours, theirs, X, 1e-5)


def test_each_class_chooses_its_own_C_against_the_rest():
    y, options = LABELS[3], {"Cs": 5, "scoring": "neg_log_loss"}
    ours = lassors.LogisticRegressionCV(multi_class="ovr", **options).fit(X, y)
    folds = list(StratifiedKFold().split(X, y))
    for k, label in enumerate(ours.classes_):
        alone = lassors.LogisticRegressionCV(cv=folds, **options).fit(X, y == label)
        assert_close(ours.scores_[label], alone.scores_[True])
        assert_close(ours.coef_[k], alone.coef_[0])
        assert ours.C_[k] == alone.C_[0]


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"penalty": "l2", "l1_ratio": 0.5}, {}),
        ({"penalty": "l1", "l1_ratio": 0.5}, {"l1_ratio": 1}),
        ({"penalty": None, "C": 0.1}, {"C": np.inf}),
    ],
)
def test_penalty_overrules_with_a_warning(given, meant):
    with pytest.warns(UserWarning, match="ignore"):
        model = lassors.LogisticRegression(**given).fit(X, LABELS[2])
    assert_array_equal(model.coef_, lassors.LogisticRegression(**meant).fit(X, LABELS[2]).coef_)


Plain, Searching = lassors.LogisticRegression, lassors.LogisticRegressionCV


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Plain(C=0), "C must be.*over 0"),
        (Plain(C=np.nan), "C must be"),
        (Plain(alpha=-1), "alpha must be.*at least 0"),
        (Plain(alpha=np.inf), "alpha must be"),
        (Plain(alpha=2, C=2), "either alpha or C.*not both"),
        (Plain(l1_ratio=2), "l1_ratio.*at most 1"),
        (Plain("l0"), "penalty.*'l2', 'l1', 'elasticnet'"),
        (Plain("elasticnet", l1_ratio=None), "l1_ratio must be specified"),
        (Plain(solver="newton"), "solver.*'lbfgs'"),
        (Plain(multi_class="ovo"), "multi_class.*'ovr'"),
        (Plain(max_iter=-1), "max_iter.*at least 0"),
        (Plain(class_weight={"fir": 2}), "class_weight.*'fir'"),
        (Searching(Cs=[1, -1]), "Cs must be.*over 0"),
        (Searching(Cs=[]), "Cs must be a count or a list"),
        (Searching(Cs=10**10), "Cs.*limit"),
        (Searching(alphas=[1, -1]), "alphas must be.*at least 0"),
        (Searching(alphas=0.5), "alphas must be a count or a list"),
        (Searching(alphas=10**10), "alphas.*limit"),
        (Searching(alphas=3, Cs=[1, 2]), "either alphas or Cs.*not both"),
        (Searching(l1_ratios=0.5), "l1_ratios must be a list"),
        (Searching(l1_ratios=[0.5, 2]), "l1_ratios.*at most 1"),
        (Searching(penalty="elasticnet"), "l1_ratios must be specified"),
        (Searching(scoring="luck"), "'luck' is not a valid scoring"),
        (Searching(cv=[]), "cv gave no folds"),
        (Searching(cv=[([0, 500], [1])]), "training set of fold 0.*500"),
        (Searching(cv=[([0, 1], [])]), "test set of fold 0 is empty"),
        (Searching(multi_class="ovr", use_legacy_attributes=False), "use_legacy_attributes=True"),
    ],
)
def test_bad_parameters(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, LABELS[3])
    with pytest.raises(exceptions.NotFittedError):
        model.predict(X)


@pytest.mark.parametrize("kind", [Plain, Searching])
@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.ones(len(X)), "only one class, 1.0"),
        (X[:, 0], "continuous"),
        (np.where(X[:, 0] > 0, None, LABELS[3]), "y has a missing value"),
        (np.c_[LABELS[2], LABELS[2]], r"y must have shape \(121,\)"),
    ],
)
def test_bad_labels(kind, y, message):
    with pytest.raises(ValueError, match=message):
        kind().fit(X, y)
