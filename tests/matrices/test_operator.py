"""A LinearOperator as X: its column statistics, its faults, and its own exceptions."""

import threading

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lassors
from lassors._matrices.operator import EXACT_SIDE, Operator
from oracles import assert_optimal, make_case

CASE = make_case()


def operator(matvec=lambda v: CASE.X @ v, rmatvec=lambda v: v @ CASE.X):
    return LinearOperator(CASE.X.shape, matvec, rmatvec, dtype=float)


@pytest.mark.parametrize("solver", ["auto", "fista", "hosky"])
def test_a_wide_operator_is_read_by_rows(solver):
    case = make_case(n=30, p=80, sample_weight=np.arange(30) % 3)
    fit = lassors.fit(aslinearoperator(case.X), case.y, 0.1, solver=solver, **case.options)
    assert_optimal(case, fit)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_probed_operator_keeps_a_true_gap(loss, fit_intercept):
    n, p = EXACT_SIDE + 100, EXACT_SIDE + 1
    factors = np.r_[0, np.ones(p - 1)]
    case = make_case(loss, n=n, p=p, fit_intercept=fit_intercept, penalty_factor=factors)
    case.X[:, -1] = 0.1
    best = lassors.fit(case.X, case.y, 0.05, tol=0, **case.options)
    for tol in (1e-1, 1e-3, 1e-12):
        fit = lassors.fit(aslinearoperator(case.X), case.y, 0.05, tol=tol, **case.options)
        assert fit.objective == pytest.approx(case.objective(fit.coef, fit.intercept, 0.05))
        assert fit.objective - best.objective <= fit.gap + 1e-14
        assert 0.25 < (fit.kkt + 1e-12) / (case.kkt(fit.coef, fit.intercept, 0.05) + 1e-12) < 1.01
    np.testing.assert_allclose(fit.coef, best.coef, atol=1e-5)


def test_probes_overestimate_each_variance():
    rng = np.random.default_rng(0)
    X, weights = rng.normal(5, 1, (300, 2000)) * rng.lognormal(size=2000), rng.dirichlet([1] * 300)
    X[:, 0] = 0.3
    mean, _, variance, _ = Operator(aslinearoperator(X)).survey([(weights, np.zeros(300))])[0]
    np.testing.assert_allclose(mean, weights @ X)
    assert variance[0] == 0
    ratio = variance[1:] / (weights @ (X - mean) ** 2)[1:]
    assert 1 < ratio.min() < ratio.max() < 10


@pytest.mark.parametrize("error", [ValueError("mine"), NotImplementedError(), KeyboardInterrupt()])
@pytest.mark.parametrize("calls", [0, 5, 20])
def test_an_exception_reaches_the_caller_unchanged(error, calls):
    left = iter(range(calls))

    def matvec(v):
        if next(left, None) is None:
            raise error
        return CASE.X @ v

    with pytest.raises(type(error)) as caught:
        lassors.fit(operator(matvec), CASE.y, 0.01)
    assert caught.value is error


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"matvec": lambda v: np.ones(3)}, "X.matvec must return 60 values"),
        ({"rmatvec": lambda v: np.ones(3)}, "X.rmatvec must return 8 values"),
        ({"matvec": lambda v: CASE.X @ v * 1j}, "real numbers"),
        ({"rmatvec": lambda v: np.full(8, np.inf)}, "rmatvec returned infinity at entry 0"),
        ({"rmatvec": None}, "without rmatvec"),
        ({"rmatvec": lambda v: 1.1 * v @ CASE.X}, "not the transpose"),
        ({"matvec": lambda v: CASE.X @ v * 1e200}, "rescale"),
    ],
)
def test_faults_are_named(parts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lassors.fit(operator(**parts), CASE.y, 0.1)


def test_an_operator_may_reuse_its_buffers_and_stays_on_the_calling_thread():
    threads, out = set(), np.empty(60)

    def matvec(v):
        threads.add(threading.get_ident())
        np.matmul(CASE.X, v, out=out)
        v[:] = np.nan
        return out

    options = {"alphas": 4, "eps": 0.1, "tol": 1e-12, "n_threads": 2}
    result = lassors.fit_cv(operator(matvec), CASE.y, **options)
    np.testing.assert_allclose(result.mean, lassors.fit_cv(CASE.X, CASE.y, **options).mean, 1e-5)
    assert threads == {threading.get_ident()}
