"""The simulated problems of the papers behind `lassors.solvers`.

Each generator returns `X, y, coef`, where `y = X @ coef + noise` with no intercept. Its defaults
are the paper's sizes. `random_state` is a seed or a NumPy `Generator`.
"""

from __future__ import annotations

import math

import numpy as np

from lassors._checks.resources import require_memory
from lassors._checks.scalars import count, real
from lassors._checks.types import Floats

__all__ = ["make_apg", "make_hosky", "make_picasso", "make_psna", "make_psna_banded"]

_Data = tuple[Floats, Floats, Floats]
_Seed = int | np.random.Generator | None


def make_picasso(
    n: int = 300,
    p: int = 18_000,
    *,
    n_nonzero: int = 18,
    rho: float = 0.75,
    noise: float = 2.0,
    random_state: _Seed = 0,
) -> _Data:
    """Zhao, Liu and Zhang (2018): every pair of columns has correlation `rho`.

    Columns have norm `sqrt(n)`. The `n_nonzero` coefficients are evenly spaced, and cycle through
    3, 2, 1.5, -3, -2 and -1.5. The noise is normal with deviation `noise`.
    """
    rng, X = _normal(n, p, random_state)
    n_nonzero, noise = _size(n_nonzero, p), real("noise", noise)
    _normalize(_equicorrelate(X, rho, rng))
    coef = np.zeros(p)
    places = np.arange(1, n_nonzero + 1) * p // max(n_nonzero, 1) - 1
    coef[places] = np.resize([3, 2, 1.5, -3, -2, -1.5], n_nonzero)
    return X, X @ coef + noise * rng.standard_normal(n), coef


def make_psna(
    n: int = 600,
    p: int = 3000,
    *,
    n_nonzero: int = 40,
    rho: float = 0.3,
    noise: float = 0.2,
    random_state: _Seed = 0,
) -> _Data:
    """Huang et al. (2022), Table 1: columns j and k have correlation `rho ** abs(j - k)`.

    Columns have norm `sqrt(n)`. The `n_nonzero` coefficients have random places and signs, and
    sizes log-uniform from 1 to 10. The noise is normal with deviation `noise`.
    """
    rng, X = _normal(n, p, random_state)
    return _psna_response(_normalize(_autoregress(X, rho)), n_nonzero, noise, rng)


def make_psna_banded(
    n: int = 1000,
    p: int = 10_000,
    *,
    n_nonzero: int = 50,
    nu: float = 0.3,
    noise: float = 0.2,
    normalize: bool = True,
    random_state: _Seed = 0,
) -> _Data:
    """Huang et al. (2022), Table 2: each inner column has `nu` times both its neighbours added.

    The rest is as in `make_psna`. With `normalize=False` the columns keep their own norms.
    """
    rng, X = _normal(n, p, random_state)
    X[:, 1:-1] += real("nu", nu) * (X[:, :-2] + X[:, 2:])
    return _psna_response(_normalize(X) if normalize else X, n_nonzero, noise, rng)


def make_apg(
    n: int = 1000,
    p: int = 5000,
    *,
    n_nonzero: int = 100,
    rho: float = 0.9,
    noise: float = 0.01,
    random_state: _Seed = 0,
) -> _Data:
    """Lin and Xiao (2014): each column is `rho` times the last, plus standard normal values.

    The paper leaves the rest open. Here the `n_nonzero` coefficients have random places and are
    uniform on [-1, 1], and the noise is uniform on `[-noise, noise]`.
    """
    rng, X = _normal(n, p, random_state)
    n_nonzero, noise = _size(n_nonzero, p), real("noise", noise)
    _autoregress(X, rho)
    X /= math.sqrt(1 - rho**2)
    coef = np.zeros(p)
    coef[rng.choice(p, n_nonzero, replace=False)] = rng.uniform(-1, 1, n_nonzero)
    return X, X @ coef + rng.uniform(-noise, noise, n), coef


def make_hosky(
    n: int = 50,
    p: int = 20,
    *,
    n_nonzero: int | None = None,
    rho: float = 0.1,
    signal_to_noise: float = 3.0,
    random_state: _Seed = 0,
) -> _Data:
    """Zhao and Huo (2023): every pair of columns has correlation `rho`.

    Coefficient j, from 0, is `-(-1)**j * exp(-j / 10)`. `n_nonzero=10` keeps only the first ten,
    which is the paper's second scenario. `signal_to_noise` is a ratio of deviations.
    """
    rng, X = _normal(n, p, random_state)
    ratio = real("signal_to_noise", signal_to_noise, strict=True)
    coef = -((-1.0) ** np.arange(p)) * np.exp(-np.arange(p) / 10)
    coef[p if n_nonzero is None else _size(n_nonzero, p) :] = 0
    signal = _equicorrelate(X, rho, rng) @ coef
    return X, signal + signal.std() / ratio * rng.standard_normal(n), coef


def _normal(n: int, p: int, random_state: _Seed) -> tuple[np.random.Generator, Floats]:
    """The generator, and standard normal values stored by columns."""
    n, p = count("n", n), count("p", p)
    require_memory(8 * n * p, "X")
    if not (random_state is None or isinstance(random_state, np.random.Generator)):
        random_state = count("random_state", random_state, 0)
    rng = np.random.default_rng(random_state)
    return rng, rng.standard_normal((p, n)).T


def _size(n_nonzero: int, p: int) -> int:
    if count("n_nonzero", n_nonzero, 0) > p:
        raise ValueError(f"n_nonzero must be at most p = {p}; got {n_nonzero}")
    return int(n_nonzero)


def _correlation(rho: float) -> float:
    if real("rho", rho) >= 1:
        raise ValueError(f"rho must be under 1; got {rho!r}")
    return float(rho)


def _equicorrelate(X: Floats, rho: float, rng: np.random.Generator) -> Floats:
    X *= math.sqrt(1 - _correlation(rho))
    X += math.sqrt(rho) * rng.standard_normal((len(X), 1))
    return X


def _autoregress(X: Floats, rho: float) -> Floats:
    X[:, 1:] *= math.sqrt(1 - _correlation(rho) ** 2)
    for j in range(1, X.shape[1]):
        X[:, j] += rho * X[:, j - 1]
    return X


def _normalize(X: Floats) -> Floats:
    X /= np.sqrt(np.einsum("ij,ij->j", X, X) / len(X))
    return X


def _psna_response(X: Floats, n_nonzero: int, noise: float, rng: np.random.Generator) -> _Data:
    (n, p), noise = X.shape, real("noise", noise)
    k, coef = _size(n_nonzero, p), np.zeros(p)
    coef[rng.choice(p, k, replace=False)] = rng.choice([-1, 1], k) * 10 ** rng.uniform(0, 1, k)
    return X, X @ coef + noise * rng.standard_normal(n), coef
