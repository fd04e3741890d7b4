"""scikit-survival's methods on the Cox estimators."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import lassors

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 3))
TIME, EVENT = np.ceil(10 * RNG.exponential(np.exp(-X[:, 0]))), RNG.random(120) < 0.7
Y = np.rec.fromarrays([EVENT, TIME], names=["event", "time"])


def breslow(eta, times, rows=slice(None)):
    """The cumulative hazard of each of those rows at each time."""
    time, risk = TIME[rows], np.exp(eta[rows])
    steps = EVENT[rows] / (risk @ (time[:, None] >= time))
    return np.outer(risk, steps @ (time[:, None] <= times))


@pytest.mark.parametrize("kind", [lassors.SparseCox, lassors.SparseCoxCV])
def test_the_curves_are_breslows(kind):
    model = kind(ties="breslow").fit(X, Y)
    eta, times = X @ model.coef_, np.array([7.5, 0, 1, 1e6])
    assert_array_equal(model.unique_times_, np.unique(TIME))
    for method, of_hazard in (
        (model.predict_cumulative_hazard_function, np.asarray),
        (model.predict_survival_function, lambda hazard: np.exp(-hazard)),
    ):
        functions, wanted = pickle.loads(pickle.dumps(method(X))), of_hazard(breslow(eta, times))
        assert functions.shape == (120,) and functions[0].domain == (0, TIME.max())
        assert_allclose([one(times) for one in functions], wanted)
        assert np.ndim(functions[3](7.5)) == 0 and functions[3](7.5) == pytest.approx(wanted[3, 0])
        assert_allclose(method(X, return_array=True), of_hazard(breslow(eta, np.unique(TIME))))
        assert_array_equal([one.y for one in functions], method(X, return_array=True))


def test_strata_and_offsets():
    given = {"strata": np.arange(120) % 2, "offset": X[:, 1]}
    model = lassors.SparseCox(ties="breslow").fit(X, Y, **given)
    hazards = model.predict_cumulative_hazard_function(X, return_array=True, **given)
    wanted = breslow(X @ model.coef_ + X[:, 1], np.unique(TIME), given["strata"] == 1)
    assert_allclose(hazards[1::2], wanted)
    with pytest.raises(ValueError, match="pass strata="):
        model.predict_survival_function(X, offset=X[:, 1])


def test_before_a_fit_and_from_an_older_pickle():
    model = lassors.SparseCox()
    assert not hasattr(model, "unique_times_")
    with pytest.raises(NotFittedError):
        model.predict_survival_function(X)
    del model.fit(X, Y)._times
    wanted = model.predict_survival(X, np.unique(TIME[EVENT]))
    assert_array_equal(model.predict_survival_function(X, return_array=True), wanted)


@pytest.mark.parametrize(
    "name", ["integrated_brier_score", "cumulative_dynamic_auc", "concordance_index_ipcw"]
)
def test_scikit_survivals_scorers_agree_with_its_own_model(name):
    scorer = getattr(pytest.importorskip("sksurv.metrics"), f"as_{name}_scorer")
    theirs = pytest.importorskip("sksurv.linear_model").CoxPHSurvivalAnalysis()
    limit = {"tau": 9} if "concordance" in name else {"times": [3, 5.5, 9]}
    y = np.rec.fromarrays([EVENT & (TIME < 20), np.minimum(TIME, 20 + np.arange(120) % 2)])
    found, wanted = (
        cross_val_score(
            scorer(make_pipeline(StandardScaler(), model), **limit), X, y, cv=3, error_score="raise"
        )
        for model in (lassors.SparseCox(0, ties="breslow", tol=1e-12), theirs)
    )
    assert_allclose(found, wanted, rtol=1e-5)
