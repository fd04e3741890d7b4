"""`relax`: refits that are not unique, the choice among several values, and the results."""

import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lassors
from block_oracles import make_block_case
from oracles import AMOUNTS, make_case
from setups import TOL, assert_same, store

CASE = make_case(p=30)
X, Y = CASE.X, CASE.y
VALUES = [1, 0, 0.5]


@pytest.mark.parametrize("kind", ["dense", "sparse", "dask"])
@pytest.mark.parametrize("standardize", [False, True])
def test_among_several_refits_it_takes_the_least_in_norm(standardize, kind):
    wide = make_case(n=15, p=40, l1_ratio=0.1, standardize=standardize)
    copies = wide.but(X=np.column_stack([X[:, :4], -3 * X[:, 0], X[:, 1]]), y=Y)
    for case in (wide, copies):
        fit = lassors.fit(store(case.X, kind), case.y, 0.1, relax=1, **case.options)
        columns = ((case.X - case.X.mean(axis=0)) / case.scales)[:, fit.support]
        assert np.linalg.matrix_rank(columns) < len(fit.support)
        least = np.linalg.lstsq(columns, case.y - case.y.mean(), rcond=1e-10)[0]
        assert_allclose((fit.coef * case.scales)[fit.support], least, atol=1e-6)


def test_separable_classes_keep_the_penalized_fit():
    plain, relaxed = (lassors.fit(X, X[:, 0] > 0.3, 0.05, loss="logistic", relax=r) for r in (0, 1))
    assert_same(relaxed, plain, atol=1e-12)


@pytest.mark.parametrize("model", ["squared", "huber", "tweedie", "cox", "multinomial"])
def test_a_list_keeps_the_value_of_least_error(model):
    case = make_block_case(model, n=150) if model == "multinomial" else make_case(model, p=20)
    options = case.options | {"alphas": 10, "eps": 0.1, "cv": 3}
    alone = {value: lassors.fit_cv(case.X, case.y, relax=value, **options) for value in VALUES}
    errors = {value: cv.mean.min() for value, cv in alone.items()}
    assert len(set(errors.values())) == 3
    cv = pickle.loads(pickle.dumps(lassors.fit_cv(case.X, case.y, relax=VALUES, **options)))
    assert cv.relax == cv.options["relax"] == min(errors, key=errors.get)
    assert_allclose(cv.scores, alone[cv.relax].scores)
    assert_allclose(cv.path.coef, alone[cv.relax].path.coef)
    assert_allclose(
        lassors.fit(case.X, case.y, cv.best.alpha, **cv.options).coef, cv.best.coef, atol=1e-2
    )


@pytest.mark.parametrize("metric", ["deviance", "mae"])
@pytest.mark.parametrize("loss", ["squared", "gamma"])
@pytest.mark.parametrize("n", [60, 3000])
def test_a_fold_is_relaxed_on_its_own_rows(n, loss, metric):
    case, rows = make_case(loss, n=n), np.arange(n)
    train, test = rows[rows % 3 > 0], rows[rows % 3 == 0]
    options = {"loss": loss, "relax": 0.7, "alphas": [0.3, 0.1, 0.03], "tol": TOL}
    cv = lassors.fit_cv(case.X, case.y, cv=[(train, test)], metric=metric, **options)
    fold = lassors.fit_path(case.X[train], case.y[train], **options)
    assert_allclose(cv.mean, fold.score(case.X[test], case.y[test], metric=metric), rtol=1e-5)


@pytest.mark.parametrize("loss", ["squared", "gamma"])
def test_ties_go_to_the_smaller_value(loss):
    case = make_case(loss)
    assert lassors.fit_cv(case.X, case.y, loss=loss, alphas=[50], relax=[1, 0.2, 0.6]).relax == 0.2


def test_a_grid_is_extended_for_relaxed_fits():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 20))
    y = 30 * X[:, 0] + 0.5 * X[:, 1] - 0.5 * X[:, 2] + 0.1 * rng.standard_normal(300)
    assert lassors.fit_cv(X, y, relax=VALUES, extend=False).best.support.tolist() == [0]
    cv = lassors.fit_cv(X, y, relax=VALUES)
    assert (cv.relax, cv.one_se.support.tolist()) == (1, [0, 1, 2])
    given = lassors.fit_cv(X, y, relax=1, alphas=cv.path.alphas, tol=1e-12)
    assert_allclose(cv.scores, given.scores, rtol=1e-6)
    assert_allclose(cv.path.coef, given.path.coef, atol=1e-6)


def test_the_results_describe_the_blend():
    cv = lassors.fit_cv(X, Y, relax=[0.75], alphas=20, eps=0.01)
    for result in (cv, cv.path, cv.best):
        assert "relax 0.75" in result.summary()
        assert "relax=0.75" in repr(result)
    assert "relax = 0.75" in cv.plot().get_ylabel()
    bic = np.log(cv.path.score(X, Y)) + np.log(60) * cv.path.n_nonzero / 60
    assert cv.path.select("bic").alpha == cv.path.alphas[bic.argmin()]
    fit = lassors.fit(X, Y, 0.1, relax=1, trace=True)
    assert fit.trace["objective"][-1] == pytest.approx(fit.objective)
    assert lassors.fit_cv(X, Y, alphas=3).relax == 0


def test_survival_curves_are_the_blends():
    case = make_case("cox")
    fit = lassors.fit(case.X, case.y, 0.1, loss="cox", relax=0.5)
    times = np.array([-4.0, 0, 4])
    assert_allclose(fit.predict_survival(case.X, times), case.survival(fit.coef, case, times))


@pytest.mark.parametrize(
    ("name", "loss"), [("Regressor", "squared"), ("Classifier", "logistic"), ("Cox", "cox")]
)
def test_the_estimators(name, loss):
    case, options = make_case(loss, n=100, p=20), {"alphas": 8, "eps": 0.1, "cv": 3, "tol": TOL}
    found = [
        lassors.fit_cv(case.X, case.y, loss=loss, l1_ratio=ratio, relax=VALUES, **options)
        for ratio in (0.5, 1)
    ]
    best = min(found, key=lambda cv: cv.mean.min())
    model = getattr(lassors, f"Sparse{name}CV")(l1_ratio=[0.5, 1], relax=VALUES, **options)
    model.fit(case.X, case.y)
    assert (model.l1_ratio_, model.alpha_) == (best.l1_ratio, best.best.alpha)
    assert model.relax_ == best.relax > 0
    assert_allclose(model.coef_.ravel(), best.best.coef, atol=1e-4)
    one = getattr(lassors, f"Sparse{name}")(model.alpha_, l1_ratio=best.l1_ratio, relax=best.relax)
    assert_allclose(one.fit(case.X, case.y).coef_, model.coef_, atol=1e-6)


def test_a_refit_that_stops_short_is_reported_once(monkeypatch):
    """The core is made to report it, as the inputs that stop it depend on the processor."""

    def stopping(*arguments, **options):
        paths = solve(*arguments, **options)
        for path in paths:
            path["relaxed"][0]["short_refit"][1] = True
        return paths

    solve = lassors._lassors.solve
    monkeypatch.setattr(lassors._lassors, "solve", stopping)
    message = "^4 unpenalized refits.*alpha=0.2"
    with pytest.warns(lassors.ConvergenceWarning, match=message) as caught:
        lassors.fit_cv(X, Y, alphas=[0.3, 0.2, 0.1], cv=3, relax=1)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("relax", [-0.1, 1.5, np.nan, "all", None, True, [], [0.5, 2]])
def test_refusals(relax):
    for function in (lassors.fit_path, lassors.fit_cv):
        with pytest.raises((ValueError, TypeError), match="^relax (must|is empty)"):
            function(X, Y, relax=relax)


def test_only_cross_validation_takes_a_list():
    with pytest.raises(TypeError, match="only cross-validation takes a list"):
        lassors.fit(X, Y, 0.1, relax=[0, 1])


@pytest.mark.parametrize("loss", ["squared", *AMOUNTS])
def test_threads_give_the_same_refits(loss):
    case = make_case(loss, n=200, p=2000, bounds=(-0.3, 0.3))

    def solve(n_threads):
        options = {"alphas": 6, "eps": 0.3, "relax": 0.5, "n_threads": n_threads}
        return lassors.fit_path(case.X, case.y, **case.options | options).coef

    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(solve, [1, 2, 3])
    assert first.any()
    for coef in others:
        assert_allclose(coef, first, atol=1e-9)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that sends a signal")
def test_ctrl_c_stops_it_and_the_next_fit_works():
    case = make_case("tweedie", n=300, p=2000, bounds=(-0.3, 0.3))
    options = case.options | {"relax": 1}
    expected = lassors.fit(case.X, case.y, 0.2, **options)
    handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.1)
            lassors.fit_cv(case.X, case.y, alphas=20_000, tol=0, **options)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
    assert_same(lassors.fit(case.X, case.y, 0.2, **options), expected, atol=0)
