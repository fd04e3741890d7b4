"""What a Cox result predicts, scores and selects, against the definitions."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import lassors
from oracles import SURVIVAL_FORMS, in_form, make_case

each_form = pytest.mark.parametrize("form", SURVIVAL_FORMS)


def weighted(form, seed=0, n=60, p=8):
    rng = np.random.default_rng(seed)
    rows = {"sample_weight": rng.choice([0, 0.5, 1, 3], n), "offset": rng.normal(size=n) / 2}
    return in_form(make_case("cox", n=n, p=p, seed=seed, **rows), form, seed)


def path_of(case, **options):
    return lassors.fit_path(case.X, case.y, **{"alphas": 5, "eps": 0.05} | case.options | options)


def of_rows(case):
    return {"strata": case.strata, "offset": case.offset}


@each_form
def test_curves(form):
    case, new = weighted(form), weighted(form, seed=1, n=20)
    # At the event times, between them, beyond both ends, and in no order.
    times = np.random.default_rng(0).permutation(np.r_[-50:50:0.5, -np.inf, np.inf])
    path = path_of(case)
    curves = path.predict_survival(new.X, times, **of_rows(new))
    assert curves.shape == (20, len(times), 5)
    for i, fit in enumerate(path):
        assert_allclose(curves[..., i], case.survival(fit.coef, new, times), atol=1e-10)
        assert_allclose(fit.predict_survival(new.X, times, **of_rows(new)), curves[..., i])
    fit = lassors.fit(case.X, case.y, 0.02, **case.options)
    expected = case.survival(fit.coef, new, times)
    assert_allclose(fit.predict_survival(new.X, times, **of_rows(new)), expected, atol=1e-10)
    assert_allclose(fit.predict(new.X, offset=new.offset), np.exp(new.offset + new.X @ fit.coef))


def test_a_curve_worked_by_hand():
    """Four at risk and two deaths, then two at risk and one death."""
    y = [[1, 1], [1, 1], [2, 1], [2, 0]]
    for ties, first in ("breslow", 2 / 4), ("efron", 1 / 4 + 1 / 3):
        fit = lassors.fit(np.eye(4), y, 10, loss="cox", ties=ties)
        hazard = -np.log(fit.predict_survival(np.eye(4)[:1], [0.9, 1, 1.9, 2, 9]))
        assert_allclose(hazard, [[0, first, first, first + 1 / 2, first + 1 / 2]])


def test_shapes_and_extremes_of_curves():
    case = make_case("cox")
    path = path_of(case)
    assert path[-1].predict_survival(case.X[:1], 0).shape == (1, 1)
    assert path[-1].predict_survival(case.X, []).shape == (60, 0)
    far = 1e5 * np.outer([1, -1], path[-1].coef)
    assert path[-1].predict_survival(far, [-99, 99]).tolist() == [[1, 0], [1, 1]]
    empty = path_of(case, alphas=[1e-3], max_features=0)
    assert empty.predict_survival(case.X, [0, 1]).shape == (60, 2, 0)
    assert empty.score(case.X, case.y).shape == (0,)


def test_bad_arguments_of_curves():
    case = make_case("cox")
    X, strata = case.X, np.repeat(["a", "b", "dropped"], 20)
    plain = path_of(case)[-1]
    fit = path_of(case, strata=strata, sample_weight=strata != "dropped")[-1]
    for call, pattern in [
        (lambda: fit.predict_survival(X[:2], 0, strata=["a", "c"]), "'c' at row 1.*did not see"),
        (lambda: fit.predict_survival(X[:1], 0, strata=[0]), "label 0 at row 0"),
        (lambda: fit.predict_survival(X, 0, strata=strata), "'dropped' at row 40"),
        (lambda: fit.predict_survival(X, 0), "fitted with strata: pass strata="),
        (lambda: fit.score(X, case.y), "fitted with strata: pass strata="),
        (lambda: plain.predict_survival(X, 0, strata=strata), "fitted without strata"),
        (lambda: plain.predict_survival(X, [0, np.nan]), "times.*NaN.*position 1"),
        (lambda: plain.predict_survival(X, ["soon"]), "times.*text.*position 0"),
        (lambda: plain.predict_survival(X, X), "times must be a number or a list"),
        (lambda: plain.score(X, np.ones((60, 2)), metric="concordance"), "y has no such pair"),
    ]:
        with pytest.raises((ValueError, TypeError), match=pattern):
            call()
    with pytest.raises(MemoryError, match="survival curve for every row"):
        plain.predict_survival(np.zeros((10**6, 8), np.int8), np.zeros(10**6))


@each_form
def test_scores(form):
    path, new = path_of(weighted(form)), weighted(form, seed=1, n=150)
    new = new.but(X=np.round(new.X / 2), offset=np.round(new.offset))  # so that risks tie
    if new.strata is not None:
        new = new.but(strata=np.char.upper(new.strata))
    rows = {"sample_weight": new.sample_weight, **of_rows(new)}
    deviances = [2 * new.objective(coef, 0, 0) for coef in path.coef]
    assert_allclose(path.score(new.X, new.y, **rows), deviances)
    errors = [1 - new.concordance(coef) for coef in path.coef]
    assert_allclose(path.score(new.X, new.y, metric="concordance", **rows), errors)
    assert path[-1].score(new.X, new.y, metric="concordance", **rows) == pytest.approx(errors[-1])


def test_a_concordance_worked_by_hand():
    """The tied deaths are not compared. Each is with the row censored then, and with the last."""
    case = make_case("cox", p=1)
    fit = path_of(case)[-1]
    assert fit.coef[0] > 0
    X, y = [[3], [1], [1], [2]], [[5, 1], [5, 1], [5, 0], [6, 1]]
    assert fit.score(X, y, metric="concordance") == pytest.approx(1 - (1 + 1 + 0.5 + 0) / 4)
    assert fit.score(X, np.c_[[1, 2, 3, 4], np.zeros(4)]) == 0


@pytest.mark.parametrize("criterion", ["aic", "bic", "ebic", "hbic"])
@pytest.mark.filterwarnings("ignore:.*still falling")
def test_select_counts_events(criterion):
    differs = False
    for seed in range(15):
        case = weighted("strata", seed, n=200, p=15)
        case.y[np.arange(200) % 3 > 0, 1] = 0
        path, has_weight = path_of(case, alphas=30), case.sample_weight > 0
        n_rows, n_events = has_weight.sum(), case.y[has_weight, 1].sum()
        deviance = n_rows * np.array([2 * case.objective(coef, 0, 0) for coef in path.coef])

        def best(n, deviance=deviance, path=path):
            costs = {"aic": 2, "bic": np.log(n), "ebic": np.log(n * 15)}
            cost = costs.get(criterion, np.log(np.log(n)) * np.log(15))
            return path.alphas[np.argmin(deviance + cost * path.n_nonzero)]

        assert path.select(criterion).alpha == best(n_events)
        differs |= best(n_events) != best(n_rows)
    assert differs or criterion == "aic"


def test_options_solve_again():
    case = weighted("late_strata_breslow")
    path = path_of(case, l1_ratio=0.7, tol=1e-12)
    assert path.ties == path[0].ties == path.options["ties"] == "breslow"
    assert "strata" not in path.options
    rows = {"sample_weight": case.sample_weight, **of_rows(case)}
    again = lassors.fit(case.X, case.y, path.alphas[3], **path.options, **rows)
    assert_array_equal(again.support, path[3].support)
    assert_allclose(again.coef, path.coef[3], atol=1e-5)


def test_summaries_and_plots():
    case = make_case("cox")
    cv = lassors.fit_cv(case.X, case.y, loss="cox", metric="concordance", alphas=5, eps=0.05)
    for result in (cv, cv.path, cv.best):
        assert result.summary().startswith("cox loss (Efron's ties), L1 penalty")
    assert "intercept" not in cv.best.summary()
    assert "1 - C" in cv.summary()
    assert cv.plot().get_ylabel() == "cross-validated 1 - C"
    assert "log hazard ratio" in cv.path.plot().get_ylabel()
    pyplot.close("all")
