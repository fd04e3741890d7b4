"""Each loss's class against the formulas in NumPy, and against the core."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lassors
import oracles
from families import FAMILIES
from lassors._losses import LOSSES


@pytest.mark.parametrize("name", oracles.LOSSES + oracles.AMOUNTS + FAMILIES)
def test_the_loss_of_a_row_is_the_cores(name):
    case = oracles.make_case(name)
    fit = lassors.fit(case.X, case.y, 0.05, **case.options)
    eta = fit.decision_function(case.X)
    losses = fit._loss.of_rows(case.y, eta)
    assert_allclose(
        losses, oracles.row_losses(case.loss, case.y, eta, case.huber_delta), atol=1e-12
    )
    assert losses.mean() + 0.05 * np.abs(fit.coef).sum() == pytest.approx(fit.objective)


def test_the_poisson_loss_keeps_its_digits_at_large_counts():
    y, excess = np.array([1e14]), 1e-6
    loss = LOSSES["poisson"]().of_rows(y, np.log(y) + excess)
    assert loss == pytest.approx(y * excess**2 / 2, rel=1e-5)
