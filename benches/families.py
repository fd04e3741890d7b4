"""What a path costs under each loss, against its nearest neighbour's on the same data.

    python benches/families.py [SHAPE ...]

It prints the least CPU time of a few runs on one thread, and the Newton steps.
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.special import expit

import lassors

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from work import counted

SHAPES = {
    "tall": (100_000, 100),
    "narrow": (200_000, 20),
    "square": (2_000, 1_000),
    "wide": (200, 20_000),
}
RUNS = 3


class OwnLogistic:
    def value(self, y, eta):
        return np.log1p(np.exp(-np.abs(eta))) + np.maximum((1 - 2 * y) * eta, 0)

    def derivative(self, y, eta):
        return expit(eta) - y

    def curvature(self, y, eta):
        mean = expit(eta)
        return mean * (1 - mean)


# For each kind of y: the neighbour first.
LOSSES = {
    "labels": {name: {"loss": name} for name in ("logistic", "probit", "cloglog")}
    | {"own logistic": {"loss": OwnLogistic()}},
    "proportions": {name: {"loss": name} for name in ("logistic", "probit", "cloglog")},
    "counts": {
        "poisson": {"loss": "poisson"},
        "negative binomial": {"loss": "negative_binomial", "dispersion": 0.5},
    },
}


def draw(n, p):
    """Columns that share a factor, of which twenty have an effect, and each kind of y."""
    rng = np.random.default_rng(0)
    X = np.asfortranarray(rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) / 2)
    signal = X[:, :20] @ rng.normal(size=20)
    signal /= signal.std()
    return X, {
        "labels": 1.0 * (rng.random(n) < expit(2 * signal)),
        "proportions": rng.binomial(8, expit(2 * signal)) / 8,
        "counts": 1.0 * rng.poisson(np.exp(0.5 + signal) * rng.gamma(2, 0.5, n)),
    }


def measure(X, y, options):
    times = []
    for _ in range(RUNS):
        with counted() as work:
            start = time.process_time()
            path = lassors.fit_path(X, y, n_threads=1, max_deviance_ratio=1, **options)
            times.append(time.process_time() - start)
    assert path.converged.all()
    return min(times), work["newton_steps"]


if __name__ == "__main__":
    for shape in sys.argv[1:] or SHAPES:
        X, targets = draw(*SHAPES[shape])
        for kind, losses in LOSSES.items():
            neighbour = None
            for name, options in losses.items():
                seconds, steps = measure(X, targets[kind], options)
                neighbour = neighbour or seconds
                print(
                    f"{shape:7}{kind:12}{name:18}{seconds:7.3f} s{seconds / neighbour:6.2f}x"
                    f"{steps:6} steps",
                    flush=True,
                )
