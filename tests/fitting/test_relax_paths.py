"""Refits along a path: which have a minimizer, by linear programming, and what they cost."""

import numpy as np
import pytest
from scipy import optimize, sparse

import lassors
from block_oracles import block_case, draw_y
from oracles import case_of, draw_response
from work import counted

LOSSES = ["logistic", "poisson", "cox", "multinomial"]


def draw(loss, shape, seed=0):
    rng = np.random.default_rng(seed)
    if shape == "words":
        shares = 1 / np.arange(5, 405)
        X = 1.0 * rng.multinomial(15, shares / shares.sum(), 120)
    else:
        X = rng.normal(size={"wide": (70, 500), "tall": (600, 40)}[shape])
    eta = X[:, :10] @ rng.normal(size=(10, 3))
    eta = (eta - eta.mean(axis=0)) / eta.std(axis=0)
    if loss == "multinomial":
        return block_case(X, draw_y(rng, loss, eta), loss)
    y = draw_response(rng, loss, eta[:, 0])
    if loss == "cox":
        y[:, 0] += rng.random(len(y))
    return case_of(X, y, loss)


def has_minimizer(loss, X, y):
    """Whether no direction raises some of the margins that the loss falls in, and lowers none."""
    X, still = np.column_stack([X, np.ones(len(X))]), None
    if loss == "logistic":
        margins = (2 * y - 1)[:, None] * X
    elif loss == "poisson":
        margins, still = -X[y == 0], X[y > 0]
    elif loss == "cox":  # each row against the last event before it
        order = np.argsort(y[:, 0])
        last = np.maximum.accumulate(np.where(y[order, 1], np.arange(len(y)), -1))[:-1]
        margins = (X[order][last] - X[order][1:])[last >= 0]
    else:
        classes = np.eye(int(y.max()) + 1)
        leads = classes[y.astype(int), None] - classes
        margins = np.einsum("ikc,ij->ikcj", leads, X).reshape(len(X) * len(classes), -1)
    constraints = [optimize.LinearConstraint(sparse.csr_array(margins), 0, 1)]
    constraints += [] if still is None else [optimize.LinearConstraint(still, 0, 0)]
    best = optimize.milp(-margins.sum(axis=0), constraints=constraints, bounds=(-np.inf, np.inf))
    return -best.fun < 0.5


def paths(case):
    """The plain path and the relaxed one, each with its work."""
    for relax in 0, 1:
        with counted() as work:
            path = lassors.fit_path(case.X, case.y, relax=relax, **case.options)
        yield path, work


@pytest.mark.parametrize("shape", ["wide", "words", "tall"])
@pytest.mark.parametrize("loss", LOSSES)
def test_each_refit_is_stationary_or_has_no_minimizer(loss, shape):
    case = draw(loss, shape)
    (plain, usual), (relaxed, work) = paths(case)
    assert work["reads"] <= 6 * usual["reads"]
    found = set()
    for k in range(5, len(plain), 8):
        fit, refit = plain[k], relaxed[k]
        exists = has_minimizer(loss, case.X[:, fit.support], case.y)
        found.add(exists)
        if exists:
            chosen = case.but(X=case.X[:, fit.support])
            assert chosen.kkt(refit.coef[..., fit.support], refit.intercept, 0) <= 1e-7
        else:
            assert np.allclose(refit.coef, fit.coef, rtol=0, atol=1e-12)
    assert found == ({True} if shape == "tall" else {True, False})


@pytest.mark.parametrize("lower", [-np.inf, -0.1, 0])
def test_the_classes_of_a_refit_are_as_near_to_a_sum_of_zero_as_the_bounds_allow(lower):
    case = draw("multinomial", "tall")
    options = case.options | {"bounds": (lower, np.inf), "relax": 1}
    last = lassors.fit_path(case.X, case.y, alphas=10, eps=0.1, **options)[-1]
    room = np.minimum(last.coef.mean(axis=0), last.coef.min(axis=0) - lower)
    assert np.allclose(room, 0, atol=1e-12)
    alone = lassors.fit(case.X, case.y, last.alpha, **options)
    assert np.allclose(last.coef, alone.coef, atol=1e-5)
