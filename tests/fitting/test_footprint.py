"""A path whose coefficients cannot fit in memory is refused before it is solved."""

import numpy as np
import pytest
from scipy import sparse

import lassors

P = 1_000_000
rng = np.random.default_rng(0)
X = sparse.csc_array((np.ones(P), np.arange(P) % 50, np.arange(P + 1)), shape=(50, P))
Y = rng.standard_normal(50)


class Started(Exception):
    pass


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    def solve(*arguments, **options):
        raise Started

    monkeypatch.setattr("lassors._checks.resources.usable_memory", lambda: 4 * 2**30)
    monkeypatch.setattr(lassors._lassors, "solve", solve)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: lassors.fit_cv(X, Y, l1_ratio=0), "100 alphas.*5 folds.*l1_ratio=0.*11.2 GiB"),
        (lambda: lassors.SparseRegressorCV(l1_ratio=[1, 0]).fit(X, Y), "l1_ratio=0"),
        (lambda: lassors.fit_path(X, Y, l1_ratio=0, alphas=300), "300 alphas, with 1,000,000"),
        (lambda: lassors.fit_path(X, np.c_[Y, Y, Y], l1_ratio=0), "3,000,000 coefficients"),
        (lambda: lassors.fit_path(X, Y, l1_ratio=0, relax=0.5, alphas=150), "l1_ratio=0"),
        (lambda: lassors.fit_cv(X, Y, penalty_factor=np.arange(P) < 9), "penalty_factor is 0"),
    ],
)
def test_it_is_refused_by_name(call, cause):
    with pytest.raises(MemoryError, match=f"{cause}.*use fewer alphas"):
        call()


@pytest.mark.parametrize(
    "options",
    [
        {"l1_ratio": 0.5},
        {"alphas": 20},
        {"max_features": 1000},
        {"penalty_factor": np.where(np.arange(P) < 1000, 1, np.inf)},
        {"X": sparse.hstack([X[:, :1000], sparse.csc_array((50, P))], format="csc")},
    ],
    ids=lambda options: next(iter(options)),
)
def test_what_may_fit_is_started(options):
    with pytest.raises(Started):
        lassors.fit_cv(**{"X": X, "y": Y, "l1_ratio": 0} | options)


def test_a_late_failure_names_the_path(monkeypatch):
    def solve(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(lassors._lassors, "solve", solve)
    with pytest.raises(MemoryError, match="100 alphas.*ran out of memory.*max_features"):
        lassors.fit_cv(X, Y, l1_ratio=0.001)
