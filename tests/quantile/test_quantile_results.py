"""Scores, choices, estimators and pickles under the quantile loss.

`PYTHONPATH=tests python tests/quantile/test_quantile_results.py` writes a new format's fixture.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import exceptions, linear_model
from sklearn.metrics import d2_pinball_score, mean_pinball_loss
from sklearn.model_selection import KFold

import lassors
from lassors._checks.saving import FORMAT_VERSION
from quantile_oracles import make_quantile_case

FIXTURES = Path(__file__).parents[1] / "fixtures"
CASE = make_quantile_case(n=83)
X, Y, OPTIONS = CASE.X, CASE.y, {"loss": "quantile", "quantile": 0.3}
GRID = {"alphas": [0.2, 0.1, 0.03, 0.01, 0.002]}


def test_scores_are_those_of_the_pinball_loss():
    path = lassors.fit_path(X, Y, **GRID, **OPTIONS)
    losses = np.array([mean_pinball_loss(Y, eta, alpha=0.3) for eta in path.predict(X).T])
    assert_allclose(path.score(X, Y), 2 * losses)
    assert_allclose(path.deviance_ratio, 1 - losses / CASE.null_objective, atol=1e-12)
    ratio = d2_pinball_score(Y, path[-1].predict(X), alpha=0.3)
    assert path.deviance_ratio[-1] == pytest.approx(ratio, abs=1e-3)
    assert "quantile loss (level 0.3)" in str(path[-1].summary())


@pytest.mark.parametrize(("criterion", "price"), [("aic", 2), ("bic", np.log(83))])
def test_select_uses_twice_the_log_of_the_deviance(criterion, price):
    path = lassors.fit_path(X, Y, alphas=40, eps=0.001, **OPTIONS)
    values = 2 * np.log(path.score(X, Y)) + price * np.count_nonzero(path.coef, axis=1) / 83
    chosen = np.flatnonzero(path.alphas == path.select(criterion).alpha)
    assert values[chosen] == pytest.approx(values.min(), abs=1e-12)


def test_cross_validation_is_scikit_learns_fold_by_fold():
    folds = list(KFold(3).split(X))
    cv = lassors.fit_cv(X, Y, cv=folds, **GRID, **OPTIONS)
    for scores, (train, test) in zip(cv.scores, folds, strict=True):
        for alpha, score in zip(GRID["alphas"], scores, strict=True):
            model = linear_model.QuantileRegressor(quantile=0.3, alpha=alpha).fit(
                X[train], Y[train]
            )
            loss = mean_pinball_loss(Y[test], model.predict(X[test]), alpha=0.3)
            assert score == pytest.approx(2 * loss)


@pytest.mark.parametrize(
    "options", [{}, {"alpha": 0.02}, {"alpha": 0, "quantile": 0.9, "fit_intercept": False}]
)
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array, np.float32])
def test_the_drop_in_is_scikit_learns(options, store):
    weights = np.random.default_rng(0).uniform(0, 2, len(Y))
    ours, theirs = (
        module.QuantileRegressor(**options).fit(store(X), Y, sample_weight=weights)
        for module in (lassors, linear_model)
    )
    assert ours.get_params() == theirs.get_params()
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)
    assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=1e-8)
    assert ours.predict(store(X)).dtype == theirs.predict(store(X)).dtype
    assert ours.score(store(X), Y) == pytest.approx(theirs.score(store(X), Y))


def test_the_drop_in_checks_its_solver_and_obeys_maxiter():
    with pytest.raises(ValueError, match="solver must be"):
        lassors.QuantileRegressor(solver="simplex").fit(X, Y)
    with pytest.raises(TypeError, match="solver_options must be a dict"):
        lassors.QuantileRegressor(solver_options=5).fit(X, Y)
    with pytest.warns(exceptions.ConvergenceWarning):
        model = lassors.QuantileRegressor(alpha=0, solver_options={"maxiter": 1}).fit(X, Y)
    assert model.n_iter_ == 1


def test_json_keeps_the_level():
    fit = lassors.fit(X, Y, 0.02, **OPTIONS)
    assert lassors.Fit.from_json(fit.to_json()).score(X, Y) == pytest.approx(fit.score(X, Y))


def answers(saved):
    X, y, path = saved["X"], saved["y"], saved["cv"].path
    models = [saved["cv"].best, saved["fit"], *saved["estimators"]]
    return [path.score(X, y), path.select("bic").alpha, *(model.predict(X) for model in models)]


def test_a_saved_model_opens():
    saved = pickle.loads((FIXTURES / "quantile-2.pickle").read_bytes())
    for now, then in zip(answers(saved), saved["answers"], strict=True):
        assert_allclose(now, then)
    assert saved["fit"].options["quantile"] == saved["estimators"][0].quantile == 0.3
    assert "level 0.3" in saved["cv"]._repr_html_()


if __name__ == "__main__":
    estimators = [
        lassors.QuantileRegressor(quantile=0.3, alpha=0.02),
        lassors.SparseRegressorCV(**GRID, **OPTIONS),
    ]
    saved = {
        "X": X,
        "y": Y,
        "fit": lassors.fit(X, Y, 0.02, **OPTIONS),
        "cv": lassors.fit_cv(X, Y, **GRID, **OPTIONS),
        "estimators": [estimator.fit(X, Y) for estimator in estimators],
    }
    with (FIXTURES / f"quantile-{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump(saved | {"answers": answers(saved)}, file, protocol=4)
