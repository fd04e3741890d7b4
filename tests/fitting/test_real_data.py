"""Default paths on real data converge at every alpha, by our certificate and by NumPy's."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special

import lassors
from oracles import Case, CoxCase, assert_truthful

REGRESSIONS = ["riboflavin", "scheetz", "gasoline", "mice", "california", "prostate", "hitters"]
PROBLEMS = [(name, "squared") for name in REGRESSIONS]
PROBLEMS += [("leukemia", "logistic"), ("colon", "logistic"), ("california", "huber")]


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(("name", "loss"), PROBLEMS)
def test_default_path(real_data, name, loss, standardize):
    X, y = real_data(name)
    path = lassors.fit_path(X, y, loss=loss, standardize=standardize)
    assert path.converged.all()
    assert len(path) == 100 or path.deviance_ratio[-1] > 0.999
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1]
    case = Case(X, y, loss, path.huber_delta, standardize=standardize)
    assert path.alphas[0] == pytest.approx(case.alpha_scale, rel=1e-7)
    assert (path.gap <= 1e-6 * case.null_objective).all()
    for fit in (path[len(path) // 2], path[-1]):
        assert_truthful(case, fit)
        # A dual point made from the residual is tight only at a fit that has more digits.
        close = lassors.fit(X, y, fit.alpha, **case.options)
        bound = case.lower_bound(close.coef, close.intercept, fit.alpha)
        assert fit.objective - bound <= fit.gap + 1e-9 * case.null_objective


@pytest.mark.parametrize(
    ("name", "ties", "standardize"),
    [("dlbcl", "efron", True), ("dlbcl", "breslow", False), ("support2", "efron", False)],
)
def test_default_cox_path(real_data, name, ties, standardize):
    case = CoxCase(*real_data(name), ties=ties, standardize=standardize)
    path = lassors.fit_path(case.X, case.y, **case.options)
    assert len(path) == 100
    assert path.converged.all()
    assert path.alphas[0] == pytest.approx(case.alpha_scale, rel=1e-7)
    assert_truthful(case, path[-1])
    close = lassors.fit(case.X, case.y, path.alphas[-1], **case.options)
    bound = case.lower_bound(close.coef, 0, close.alpha)
    assert path.objective[-1] - bound <= path.gap[-1] + 1e-9 * case.null_objective


@pytest.fixture(scope="module")
def policies():
    file = Path(os.environ.get("LASSORS_DATA", ""), "claims.csv.gz")
    if "LASSORS_DATA" not in os.environ or not file.exists():
        pytest.skip("needs claims.csv.gz in the folder that LASSORS_DATA names")
    return pd.read_csv(file)


@pytest.mark.parametrize(
    ("loss", "total", "weight"),
    [
        ("poisson", "numclaims", "exposure"),
        ("gamma", "claimcst0", "numclaims"),
        ("tweedie", "claimcst0", "exposure"),
    ],
    ids=["frequency", "severity", "pure_premium"],
)
def test_default_path_on_insurance_claims(policies, loss, total, weight):
    factors = ["veh_body", "veh_age", "gender", "area", "agecat"]
    X = pd.get_dummies(policies[["veh_value", *factors]], columns=factors).to_numpy(float)
    weights = policies[weight].to_numpy(float)
    y = policies[total].to_numpy(float) / np.where(weights > 0, weights, 1)
    case = Case(X, y, loss, sample_weight=weights)
    paths = [lassors.fit_path(form, y, **case.options) for form in (X, sparse.csc_array(X))]
    close = lassors.fit(X, y, paths[0].alphas[-1], **case.options)
    bound = case.lower_bound(close.coef, close.intercept, close.alpha)
    for path in paths:
        assert len(path) == 100
        assert path.converged.all()
        assert path.alphas[0] == pytest.approx(case.alpha_scale, rel=1e-7)
        assert_truthful(case, path[-1])
        assert path.objective[-1] - bound <= path.gap[-1] + 1e-9 * case.null_objective


def test_default_logistic_path_on_text(real_data):
    X, y = real_data("imdb_tfidf")
    assert sparse.issparse(X)
    path = lassors.fit_path(X, y, loss="logistic")
    assert len(path) == 100
    assert path.converged.all()
    fit = path[-1]
    gradient = X.T @ (special.expit(X @ fit.coef + fit.intercept) - y) / len(y)
    assert np.abs(gradient).max() <= 1.01 * fit.alpha
    np.testing.assert_allclose(
        gradient[fit.support], -fit.alpha * np.sign(fit.coef[fit.support]), rtol=0.01
    )
