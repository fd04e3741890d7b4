"""`infer(method="classical")` against R, and against the formulas in NumPy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from trial import COLUMNS, trial

import lassors

T = trial()
X = T[COLUMNS]
DUMMIES = np.column_stack([np.ones(len(T)), T.age, T.dose, T.site == "b", T.site == "c"])
IN_R = json.loads(Path(__file__).with_name("classical.json").read_text())
WEIGHTED = {"sample_weight": T.weight}
LATE = {"loss": "cox", "strata": T.sex, "offset": T.offset, **WEIGHTED}
MODELS = {
    "squared": ("size", {}),
    "weighted": ("size", {"offset": T.offset, **WEIGHTED}),
    "origin": ("size", {"fit_intercept": False, "penalty_factor": {"site": np.inf}}),
    "interaction": ("size", {"interactions": [("dose", "site")]}),
    "logistic": ("case", {"loss": "logistic", **WEIGHTED}),
    "proportions": ("share", {"loss": "logistic", **WEIGHTED}),
    "probit": ("case", {"loss": "probit", **WEIGHTED}),
    "cloglog": ("case", {"loss": "cloglog", **WEIGHTED}),
    "poisson": ("count", {"loss": "poisson", "offset": T.offset, **WEIGHTED}),
    "negative_binomial": ("count", {"loss": "negative_binomial", "dispersion": 0.5, **WEIGHTED}),
    "gamma": ("cost", {"loss": "gamma", **WEIGHTED}),
    "tweedie": ("count", {"loss": "tweedie", **WEIGHTED}),
    "efron": (["stop", "died"], {"loss": "cox"}),
    "efron_robust": (["stop", "died"], {"loss": "cox", "robust": True}),
    "breslow": (["stop", "died"], {"loss": "cox", "ties": "breslow", **WEIGHTED}),
    "late": (["start", "stop", "died"], LATE),
    "late_robust": (["start", "stop", "died"], {"robust": True, **LATE}),
}


def classical(X, y, *features, **options):
    return lassors.infer(X, y, *features, method="classical", **options)


def assert_same(found, expected, rtol=1e-7):
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=rtol)
    np.testing.assert_allclose(found.se, expected.se, rtol=rtol)


@pytest.mark.parametrize("name", MODELS)
def test_it_equals_r(name):
    y, options = MODELS[name]
    found = classical(X, T[y], **options)
    np.testing.assert_allclose([found.estimate, found.se], IN_R[name][:2], rtol=1e-6)
    np.testing.assert_allclose(np.log(found.p_value), np.log(IN_R[name][2]), rtol=1e-6, atol=1e-6)


def test_clustered_cox_errors_are_rs_times_the_factor():
    found = classical(X, T[["start", "stop", "died"]], clusters=T.ward, **LATE)
    np.testing.assert_allclose(found.se**2, np.square(IN_R["late_clustered"][1]) * 12 / 11, 1e-6)


@pytest.mark.parametrize("clusters", [None, "w" + T.ward.astype(str)], ids=["rows", "clusters"])
@pytest.mark.parametrize(
    ("y", "loss", "derivatives"),
    [
        ("size", "squared", lambda y, eta: (y - eta, 1.0)),
        ("size", "huber", lambda y, eta: (np.clip(y - eta, -1, 1), np.abs(y - eta) <= 1)),
        ("case", "logistic", lambda y, eta: (y - expit(eta), expit(eta) * expit(-eta))),
        ("cost", "gamma", lambda y, eta: (y * np.exp(-eta) - 1, 1.0)),
    ],
)
def test_the_sandwich(y, loss, derivatives, clusters):
    options = {"loss": loss, "huber_delta": 1.0, **WEIGHTED}
    eta = lassors.fit(X, T[y], 0.0, tol=1e-12, **options).decision_function(X)
    residual, curvature = (T.weight.to_numpy() * one for one in derivatives(T[y].to_numpy(), eta))
    scores = pd.DataFrame(DUMMIES * residual[:, None])
    if clusters is not None:
        scores = scores.groupby(clusters).sum() * np.sqrt(12 / 11)
    influence = scores.to_numpy() @ np.linalg.inv(DUMMIES.T * curvature @ DUMMIES)
    is_asked = clusters is None and loss != "huber"  # the others imply it
    found = classical(X, T[y], robust=is_asked, clusters=clusters, **options)
    np.testing.assert_allclose(found.se, np.linalg.norm(influence, axis=0)[1:], rtol=1e-7)
    np.testing.assert_allclose(found.upper, found.estimate + stats.norm.ppf(0.975) * found.se)


def test_the_level_and_the_adjustments():
    found = classical(X, T["size"], level=0.8)
    np.testing.assert_allclose(found.lower, found.estimate - stats.t.ppf(0.9, 145) * found.se)
    p = found.p_value
    holm = [min(1, max((p >= other).sum() * other for other in p[p <= one])) for one in p]
    np.testing.assert_allclose(found.p_adjusted, holm)
    bh = classical(X, T["size"], adjust="bh").p_adjusted
    np.testing.assert_allclose(bh, stats.false_discovery_control(p))
    np.testing.assert_array_equal(classical(X, T["size"], adjust=None).p_adjusted, p)


def test_features_choose_and_order_the_report_and_not_the_model():
    whole = classical(X, T["size"])
    assert whole.features.tolist() == ["age", "dose", "site[b]", "site[c]"]
    for features, rows in [(["site", "age"], [2, 3, 0]), ([-1, 1], [2, 3, 1]), ("site[c]", [3])]:
        found = classical(X, T["size"], features)
        np.testing.assert_array_equal(found.features, whole.features[rows])
        np.testing.assert_allclose(found.se, whole.se[rows])
    assert found.p_adjusted == found.p_value


@pytest.mark.parametrize("reference", ["first", "largest", {"site": "c"}])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_levels_are_the_contrasts_of_effects(reference, fit_intercept):
    options = {"loss": "poisson", "fit_intercept": fit_intercept}
    effects = lassors.fit(X, T["count"], 0.0, **options).effects(reference)
    effects = effects[(effects.column == "site") & (effects.coef != 0)]
    found = classical(X, T["count"], "site", reference=reference, **options)
    assert found.features.tolist() == [f"site[{level}]" for level in effects.level]
    np.testing.assert_allclose(found.estimate, effects.coef, rtol=1e-6)


def test_text_missing_values_and_terms_are_the_columns_that_fit_builds():
    raw = X.assign(site=X.site.astype(str), dose=X.dose.where(T.ward > 1))
    terms = {"age": lassors.terms.Steps([55, 65])}
    found = classical(raw, T["size"], missing="impute", terms=terms)
    gaps = [raw.dose.fillna(raw.dose.mean()), raw.dose.isna()]
    built = np.column_stack([T.age >= 55, T.age >= 65, *gaps, DUMMIES[:, 3:]]).astype(float)
    assert found.features[:4].tolist() == ["age>=55", "age>=65", "dose", "dose[missing]"]
    assert_same(found, classical(built, T["size"]))


def test_counts_are_repeated_rows_and_precisions_have_no_unit():
    weights = T.weight - 1
    rows = T.index.repeat(weights)
    found = classical(X, T["count"], loss="poisson", sample_weight=weights)
    assert_same(found, classical(X.loc[rows], T["count"][rows], loss="poisson"))
    kept = weights > 0
    found = classical(X, T["size"], sample_weight=1e-9 * weights)
    assert_same(found, classical(X[kept], T["size"][kept], sample_weight=weights[kept]))


def test_raw_powers_keep_the_digits_of_a_qr_factorization():
    powers = np.column_stack([(T.age + 100) ** k for k in range(1, 5)])
    centred = powers - powers.mean(axis=0)
    q, r = np.linalg.qr(centred)
    assert np.linalg.cond(centred / centred.std(axis=0)) > 1e4
    y = T["size"].to_numpy() - T["size"].mean()
    noise = np.linalg.norm(y - q @ (q.T @ y)) / np.sqrt(len(y) - 5)
    found = classical(powers, y)
    np.testing.assert_allclose(found.se, noise * np.linalg.norm(np.linalg.inv(r), axis=1), 1e-8)
    np.testing.assert_allclose(found.estimate, np.linalg.solve(r, q.T @ y), rtol=1e-6)


@pytest.mark.parametrize(
    ("y", "loss"), [("size", "squared"), ("case", "logistic"), (["stop", "died"], "cox")]
)
def test_only_the_coefficients_that_are_not_identified_are_nan(y, loss):
    odd = X.assign(site=X.site.cat.set_categories(list("zabc")), twin=3 * X.age - 1, constant=0.1)
    odd["site"] = odd.site.cat.add_categories("unused")
    with pytest.warns(UserWarning, match=r"'age', 'site\[z\]', .*'twin', 'constant' are not ident"):
        found = classical(odd, T[y], loss=loss).to_frame().set_index("feature").dropna()
    assert found.index.tolist() == ["dose", "site[b]", "site[c]"]
    assert_same(found, classical(X, T[y], ["dose", "site"], loss=loss))


@pytest.mark.parametrize("loss", ["logistic", "poisson", "cox"])
def test_a_separated_level_is_nan_and_the_others_have_their_limits(loss):
    kept, outcome = T.site != "c", (T.case if loss == "logistic" else T.died) * (T.site != "c")
    y = np.column_stack([T.stop, outcome]) if loss == "cox" else outcome.to_numpy()
    with pytest.warns(UserWarning, match=r"of 'site\[c\]' are not identified"):
        found = classical(X, y, loss=loss).to_frame()[:3]
    assert_same(found, classical(DUMMIES[kept, 1:4], y[kept], loss=loss), rtol=1e-6)
    with pytest.warns(UserWarning, match=r"of 'site\[a\]', 'site\[b\]' are not identified"):
        classical(X, y, loss=loss, reference={"site": "c"})
    with pytest.warns(UserWarning, match=r"of 'site\[c\]' are not identified"):
        assert lassors.infer(X[["site"]], y, loss=loss).method == "debiased"


def test_a_column_that_is_constant_within_strata_is_nan():
    with pytest.warns(UserWarning, match="of 'sex' are not identified"):
        found = classical(X.assign(sex=T.sex), T[["start", "stop", "died"]], **LATE)
    np.testing.assert_allclose(found.se[:4], IN_R["late"][1], rtol=1e-6)


def test_rounding_never_gives_a_p_value():
    with pytest.warns(UserWarning, match="The model fits y exactly"):
        exact = classical(X, 3 + 0.1 * T.age)
    np.testing.assert_allclose(exact.estimate, [0.1, 0, 0, 0], atol=1e-12)
    with pytest.warns(UserWarning, match="scores cancel within each cluster"):
        cancelled = classical(X[["site"]], T["size"], clusters=T.site)
    with pytest.warns(UserWarning, match="not identified"):
        wide = classical(np.random.default_rng(0).random((5, 9)), T["size"][:5])
    assert np.isnan(np.concatenate([exact.p_value, cancelled.p_value, wide.p_value])).all()


@pytest.mark.parametrize(
    ("n", "y", "loss", "method"),
    [
        (80, "size", "squared", "classical"),
        (79, "size", "squared", "debiased"),
        (150, "case", "logistic", "debiased"),
        (150, ["stop", "died"], "cox", "classical"),
        (90, ["stop", "died"], "cox", "debiased"),
    ],
)
def test_auto_needs_twenty_rows_cases_or_events_a_column(n, y, loss, method):
    assert lassors.infer(X[:n], T[y][:n], loss=loss).method == method
