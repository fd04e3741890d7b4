"""The memory of a fit on a large raw table, and the time to predict one record.

python benches/tables.py [ROWS]
"""

import resource
import sys
import time
import timeit

import numpy as np
import pandas as pd

import lassors
from lassors.terms import Steps

N_EACH = 10  # factors, and banded numbers


def draw(n_rows: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Factors of 5 to 50 levels, as text, and counts that depend on half of the columns."""
    rng, columns, eta = np.random.default_rng(0), {}, np.full(n_rows, -1.0)
    for j in range(N_EACH):
        n_levels = 5 * (j + 1)
        codes, x = rng.integers(n_levels, size=n_rows), rng.standard_normal(n_rows)
        columns[f"factor{j}"] = pd.array([f"level {k}" for k in range(n_levels)], "string")[codes]
        columns[f"number{j}"] = x
        if j % 2:
            eta += 0.1 * rng.standard_normal(n_levels)[codes] + 0.2 * np.sin(2 * x)
    return pd.DataFrame(columns), rng.poisson(np.exp(eta))


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main(n_rows: int) -> None:
    X, y = draw(n_rows)
    print(f"{n_rows:,} rows: the process peaks at {peak_gigabytes():.2f} GB with the table alone")
    terms = {f"number{j}": Steps() for j in range(N_EACH)}
    start = time.perf_counter()
    path = lassors.fit_path(X, y, loss="poisson", terms=terms, alphas=40)
    seconds, fit = time.perf_counter() - start, path[-1]
    print(f"a path, to {len(fit.support)} of {len(fit.coef)} coefficients: {seconds:.1f} s")
    print(f"the process peaks at {peak_gigabytes():.2f} GB")

    cv = lassors.fit_cv(X, y, loss="poisson", terms=terms, cv=2, alphas=8, eps=1e-3)
    print(f"after a search of {len(cv.scores)} folds, at {peak_gigabytes():.2f} GB")

    categories = X[:2000].astype({f"factor{j}": "category" for j in range(N_EACH)})
    plain = lassors.fit(categories, y[:2000], 0.005, loss="poisson")
    record = X[:1].to_dict("records")[0]
    for label, model, row in [
        ("a one-row frame, no terms", plain, categories[:1]),
        ("a record, no terms", plain, record),
        ("a one-row frame, with bands", fit, categories[:1]),
        ("a record, with bands", fit, record),
    ]:
        best = min(timeit.repeat(lambda m=model, r=row: m.predict(r), number=10, repeat=20))
        print(f"{label}: {best / 10 * 1e6:,.0f} µs")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
