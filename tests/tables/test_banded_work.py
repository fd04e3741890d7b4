"""Many steps, which are dense and alike, beside the sparse levels of factors."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import lassors
from lassors.terms import Steps
from work import counted


def test_a_coarse_path_keeps_its_factor_and_shares_passes():
    """Coordinate descent needs thousands of sweeps on steps."""
    rng, n = np.random.default_rng(0), 4000
    numbers, codes = rng.normal(size=(8, n)), rng.integers(40, size=(6, n))
    X = pd.DataFrame({f"x{j}": x for j, x in enumerate(numbers)})
    terms = dict.fromkeys(X, Steps())
    X = X.assign(**{f"c{j}": pd.Categorical(one) for j, one in enumerate(codes)})
    y = rng.poisson(np.exp(np.sin(numbers[0]) / 3 + codes[0] / 80 - 1))
    options = {"loss": "poisson", "alphas": 20, "eps": 1e-3, "n_threads": 1}
    with counted() as work:
        path = lassors.fit_path(X, y, terms=terms, **options)
    assert "shared_passes" in work.routes
    assert "sweeps" not in work.routes
    cuts = np.quantile(numbers, np.arange(1, 21) / 21, axis=1, method="inverted_cdf").T
    steps = (x[:, None] >= own for x, own in zip(numbers, cuts, strict=True))
    columns = np.hstack([*steps, *np.eye(40)[codes]])
    assert_allclose(path.objective, lassors.fit_path(columns, y, **options).objective, rtol=2e-6)
