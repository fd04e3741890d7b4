"""`minimize` against closed forms and other solvers."""

import numpy as np
import pytest
from scipy.optimize import nnls

import lassors

rng = np.random.default_rng(0)
A, B = rng.normal(size=(40, 10)), rng.normal(size=40)
ZERO = np.zeros(10)


def least_squares(x):
    residual = A @ x - B
    return residual @ residual / 80, residual @ A / 40


def test_the_lasso():
    result = lassors.minimize(least_squares, ZERO, alpha=0.05, trace=True)
    expected = lassors.fit(A, B, 0.05, fit_intercept=False)
    assert result.success
    np.testing.assert_allclose(result.x, expected.coef, atol=1e-7)
    assert result.fun == pytest.approx(expected.objective) == result.trace["objective"][-1]
    assert len(result.trace["seconds"]) == result.nit
    assert result.trace["products"][-1] == result.nfev
    assert not ZERO.any()


@pytest.mark.parametrize("lipschitz0", [None, 1e-20, 1e30])
@pytest.mark.parametrize("mu0", [None, 1e-12, 1e25])
def test_a_projection_from_any_first_guesses(lipschitz0, mu0):
    options = {"prox": lambda v, step: np.maximum(v, 0), "lipschitz0": lipschitz0, "mu0": mu0}
    result = lassors.minimize(least_squares, np.ones(10), **options)
    assert result.success
    np.testing.assert_allclose(result.x, nnls(A, B)[0], atol=1e-6)


def test_a_matrix_with_a_restricted_domain():
    target = np.array([[0.1, 1.0], [3.0, 0.5]])

    def fun(x):
        return (np.sum(x / target - np.log(x)), 1 / target - 1 / x) if x.min() > 0 else (np.inf, x)

    result = lassors.minimize(fun, np.ones((2, 2)))
    assert result.success
    np.testing.assert_allclose(result.x, target, rtol=1e-5)


def test_values_that_drown_in_rounding():
    result = lassors.minimize(lambda x: (1e12 + least_squares(x)[0], least_squares(x)[1]), ZERO)
    assert result.success
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, B, rcond=None)[0], atol=1e-6)


def test_failures_are_reported():
    result = lassors.minimize(least_squares, ZERO, max_iter=2)
    assert (result.success, result.nit) == (False, 2)
    assert "max_iter" in result.message
    assert not lassors.minimize(lambda x: (x.sum(), np.ones(10)), ZERO, max_iter=200).success
    assert not lassors.minimize(lambda x: (x @ x, -2 * x), np.ones(3), max_iter=200).success


@pytest.mark.parametrize("where", ["fun", "prox"])
def test_an_exception_reaches_the_caller_unchanged(where):
    error = KeyError("mine")

    def broken(*_):
        raise error

    with pytest.raises(KeyError) as caught:
        lassors.minimize(**{"fun": least_squares, "x0": ZERO, where: broken})
    assert caught.value is error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fun": 3}, "fun must be callable"),
        ({"fun": lambda x: 1.0}, "value, gradient"),
        ({"fun": lambda x: (x, x)}, "value must have shape"),
        ({"fun": lambda x: (1.0, x[:3])}, r"gradient must have shape \(10,\)"),
        ({"fun": lambda x: (1j, x)}, "must be real"),
        ({"fun": lambda x: (np.nan, x)}, "finite value and gradient at x0"),
        ({"prox": lambda v, step: v * np.nan}, "prox returned NaN"),
        ({"prox": lambda v, step: v, "alpha": 1}, "not both"),
        ({"x0": []}, "x0 is empty"),
        ({"x0": [0, np.inf]}, "x0.*entry 1"),
        ({"alpha": -1}, "alpha"),
        ({"lipschitz0": 0}, "lipschitz0"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lassors.minimize(**{"fun": least_squares, "x0": ZERO} | options)
