"""The levels of a categorical column with no penalty have a weighted mean of 0, in any order."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

import lassors

RNG, N = np.random.default_rng(0), 150
# No row has "e", and those of "f" have no weight.
LEVELS, OTHER_ORDER = list("abcdef"), list("fdebca")
SITES = np.r_[RNG.choice(list("abcd"), N - 4, p=[0.4, 0.3, 0.15, 0.15]), ["f"] * 4]
KINDS = RNG.choice(["u", "v"], N)
NUMBERS = RNG.normal(size=(N, 3))
WEIGHTS = RNG.uniform(0.5, 2, N) * (SITES != "f")
ETA = NUMBERS[:, 0] / 2 + 0.8 * (SITES == "b") - 0.6 * (SITES == "c") + 0.5 * (KINDS == "v")
NOISY = ETA + RNG.normal(size=N)
MODELS = {
    "squared": {"y": NOISY},
    "huber": {"y": NOISY, "loss": "huber", "huber_delta": 1.0},
    "logistic": {"y": NOISY > 0.3, "loss": "logistic"},
    "poisson": {"y": RNG.poisson(np.exp(ETA)), "loss": "poisson"},
    "gamma": {"y": RNG.exponential(np.exp(ETA)), "loss": "gamma"},
    "tweedie": {"y": np.maximum(NOISY, 0), "loss": "tweedie"},
    "cox": {"y": np.c_[RNG.exponential(np.exp(-ETA)), RNG.random(N) < 0.7], "loss": "cox"},
    "responses": {"y": np.c_[NOISY, RNG.normal(size=N) - ETA]},
    "multinomial": {"y": np.digitize(NOISY + RNG.normal(size=N), [-0.4, 1]), "loss": "multinomial"},
}
FREE = {"penalty_factor": {"site": 0}, "sample_weight": WEIGHTS, "tol": 1e-11}


def frame(levels=LEVELS, sites=SITES):
    X = pd.DataFrame(NUMBERS).add_prefix("x")
    X.insert(1, "site", pd.Categorical(sites, levels))
    return X.assign(kind=pd.Categorical(KINDS, sorted("uv", reverse=levels != LEVELS)))


def indicators(X):
    """The same columns as plain numbers, which nothing centres."""
    parts = [pd.get_dummies(c) if c.dtype == "category" else c for _, c in X.items()]
    return pd.concat(parts, axis=1).to_numpy(float)


def of_levels(result, column="site", levels=LEVELS):
    names = list(result.feature_names)
    return result.coef[..., [names.index(f"{column}[{level}]") for level in levels]]


def mean_of(result, column="site", weights=WEIGHTS):
    return (
        of_levels(result, column, {"site": SITES, "kind": KINDS}[column]) @ weights / weights.sum()
    )


def plain_path(alphas, **options):
    options["penalty_factor"] = np.r_[1, np.zeros(6), np.ones(4)]
    return lassors.fit_path(indicators(frame()), alphas=alphas, **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"relax": 0.5}, {"standardize": True, "l1_ratio": 0.5}, {"feature_groups": "columns"}],
    ids=str,
)
@pytest.mark.parametrize("model", MODELS)
def test_the_mean_is_0_and_no_fitted_value_moves(model, options):
    options, alphas = MODELS[model] | FREE | options, [0.2, 0.02, 0.0]
    one, other = (
        lassors.fit_path(frame(o), alphas=alphas, **options) for o in (LEVELS, OTHER_ORDER)
    )
    assert_allclose(mean_of(one), 0, atol=1e-12)
    assert_allclose(mean_of(one, "kind")[-1], 0, atol=1e-12)
    assert_allclose(of_levels(one)[-1], of_levels(other)[-1], atol=1e-5)
    assert_allclose(of_levels(one), of_levels(other), atol=1e-4)
    assert_allclose(one.intercept[-1], other.intercept[-1], atol=1e-5)
    assert not of_levels(one, levels="ef").any()
    assert list(one.n_nonzero) == [len(fit.support) for fit in one]

    if "feature_groups" in options:
        options["feature_groups"] = np.r_[0, [1] * 6, 2, 3, 4, 4]
    plain, X = plain_path(alphas, **options), frame()[WEIGHTS > 0]
    method = {"cox": "predict_survival", "multinomial": "predict_proba"}.get(model, "predict")
    times = [[0.3, 1.5]] if model == "cox" else []
    expected = getattr(plain, method)(indicators(X), *times)
    assert_allclose(getattr(one, method)(X, *times), expected, rtol=1e-4, atol=1e-5)
    if model == "multinomial":
        assert_allclose(one.intercept.sum(axis=1), 0, atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"penalty": "mcp"}, {"solver": "fista"}], ids=str)
def test_an_unseen_level_gets_the_mean_of_y(options):
    X = frame()[["site"]]
    fit = lassors.fit(X, NOISY, 0.1, **FREE, **options)
    with pytest.warns(UserWarning, match="unseen"):
        predicted = fit.predict(pd.DataFrame({"site": pd.Categorical(["new", "e", "f"])}))
    assert_allclose(predicted, np.average(NOISY, weights=WEIGHTS))


@pytest.mark.parametrize("levels", [LEVELS, OTHER_ORDER])
def test_bounds_hold_the_mean_as_near_to_0_as_they_allow(levels):
    X = frame(levels)[["site"]]
    means = np.array([np.average(NOISY, weights=WEIGHTS * (one == SITES)) for one in "abcd"])
    centred = means - np.average(NOISY, weights=WEIGHTS)
    cap = 0.8 * centred.max()
    for options, expected in [
        ({"positive": True}, means - means.min()),
        ({"bounds": (-9, 9)}, centred),
        ({"bounds": (-9, cap)}, means - means.max() + cap),
        ({"bounds": {"site[c]": (0, 0)}}, means - means[2]),
        ({"penalty_factor": {"site": 0, "site[c]": np.inf}}, means - means[2]),
        ({"penalty_factor": {"site": 0, "site[c]": 1}}, means - means[2]),
        ({"penalty_factor": {"site": 0, "site[e]": 1, "site[f]": np.inf}}, centred),
        ({"fit_intercept": False}, means),
    ]:
        fit = lassors.fit(X, NOISY, 0.1, **FREE | options)
        assert_allclose(of_levels(fit), np.r_[expected, 0, 0], atol=1e-8, err_msg=str(options))
        assert_allclose(fit.intercept, means[0] - expected[0], atol=1e-8)


@pytest.mark.parametrize("levels", [LEVELS, OTHER_ORDER])
@pytest.mark.parametrize("positive", [False, True])
def test_without_an_intercept_the_first_column_stands_in(levels, positive):
    X, y = frame(levels)[["site", "kind"]], NOISY + 5
    fit = lassors.fit(X, y, 0, fit_intercept=False, positive=positive, sample_weight=WEIGHTS)
    assert fit.intercept == 0
    zero = of_levels(fit, "kind", "uv").min() if positive else mean_of(fit, "kind")
    assert zero == pytest.approx(0, abs=1e-12)
    expected = LinearRegression().fit(indicators(X), y, WEIGHTS).predict(indicators(X))
    assert_allclose(fit.predict(X)[WEIGHTS > 0], expected[WEIGHTS > 0])


@pytest.mark.parametrize("metric", [None, "mae"])
@pytest.mark.parametrize("model", MODELS)
def test_a_fold_predicts_the_mean_for_a_level_that_it_did_not_see(model, metric):
    metric = "concordance" if metric and model == "cox" else metric
    options, alphas = MODELS[model] | FREE | {"relax": 0.5}, [0.1, 0.02]
    is_test = (SITES == "d") | (np.arange(N) % 5 == 0)
    folds = [(np.flatnonzero(~is_test), np.flatnonzero(is_test))]
    path = lassors.fit_path(
        frame(), alphas=alphas, **options | {"sample_weight": WEIGHTS * ~is_test}
    )
    assert_allclose(mean_of(path, weights=WEIGHTS * ~is_test), 0, atol=1e-12)

    def total(rows):
        weights = WEIGHTS * rows
        return weights.sum() * path.score(
            frame(), options["y"], metric=metric, sample_weight=weights
        )

    added = total(True) - total(~is_test) if model == "cox" and not metric else total(is_test)
    for levels in (LEVELS, OTHER_ORDER):
        cv = lassors.fit_cv(frame(levels), cv=folds, alphas=alphas, metric=metric, **options)
        assert_allclose(cv.mean, added / WEIGHTS[is_test].sum(), rtol=1e-4)


def test_max_features_counts_every_level():
    for most in range(3, 7):
        path = lassors.fit_path(frame(), NOISY, max_features=most, **FREE)
        assert path.n_nonzero.max(initial=0) == (most if most > 3 else 0)
        assert path.stop_reason == "max_features"


def test_a_stack_and_a_warm_start():
    X = lassors.hstack([NUMBERS[:, :1] ** 2, frame()[["kind"]], frame().drop(columns="kind")])
    fit = lassors.fit(X, alpha=0.02, **MODELS["poisson"], **FREE)
    start = fit.coef + np.char.startswith(fit.feature_names.astype(str), "site")
    again = lassors.fit(X, alpha=0.02, coef_init=start, **MODELS["poisson"], **FREE)
    assert mean_of(fit) == pytest.approx(0, abs=1e-12)
    assert_allclose(again.coef, fit.coef, atol=1e-8)


@pytest.mark.parametrize("suffix", ["", "CV"])
@pytest.mark.parametrize(
    ("name", "model"), [("Regressor", "squared"), ("Classifier", "multinomial"), ("Cox", "cox")]
)
def test_the_estimators(name, model, suffix):
    grid = {"alphas": [0.05, 0.02]} if suffix else {"alpha": 0.02}
    estimator = getattr(lassors, f"Sparse{name}{suffix}")(penalty_factor={"site": 0}, **grid)
    coef = estimator.fit(frame(), MODELS[model]["y"], sample_weight=WEIGHTS).coef_
    totals = [WEIGHTS[level == SITES].sum() for level in LEVELS]
    assert coef[..., 1:5].all()
    assert_allclose(coef[..., 1:7] @ totals, 0, atol=1e-10)


@pytest.mark.parametrize("relax", [0, 1])
@pytest.mark.parametrize("options", [{"l1_ratio": 0.9}, {"feature_groups": "columns"}], ids=str)
def test_a_ridge_term_or_a_group_settles_penalized_levels(options, relax):
    one, other = (
        lassors.fit(frame(levels), NOISY, 0.01, relax=relax, **options)
        for levels in (LEVELS, OTHER_ORDER)
    )
    assert of_levels(one, "kind", "uv").all()
    for levels in [("kind", "uv"), ("site", LEVELS)]:
        assert_allclose(of_levels(one, *levels), of_levels(other, *levels), atol=1e-6)
