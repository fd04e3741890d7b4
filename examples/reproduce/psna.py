"""Huang et al. (2022), Tables 1 and 2: support recovery along a path, with MBIC choosing the fit.

The paper states neither its shift nor its grid. A shift of 0.25 is fitted to its Table 1.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from common import Floats, grid, print_table

import lassors
from lassors.datasets import make_psna, make_psna_banded
from lassors.solvers import Psna

SOLVERS = Psna(shift=0.25, newton_steps=1), Psna(shift=0.5, newton_steps=1), Psna()

# For each (correlation, noise): the paper's PSNA, then its coordinate descent.
TABLE_1 = {
    (0.3, 0.2): [(40.07, 0.94, 0.081, 0.0105), (41.35, 0.23, 0.127, 0.0172)],
    (0.3, 0.4): [(40.23, 0.80, 0.153, 0.0200), (42.71, 0.08, 0.204, 0.0275)],
    (0.5, 0.2): [(40.19, 0.84, 0.093, 0.0117), (42.74, 0.11, 0.148, 0.0193)],
    (0.5, 0.4): [(40.62, 0.55, 0.169, 0.0213), (44.48, 0.00, 0.233, 0.0299)],
    (0.7, 0.2): [(41.25, 0.34, 0.127, 0.0136), (47.96, 0.00, 0.206, 0.0223)],
    (0.7, 0.4): [(41.92, 0.16, 0.234, 0.0245), (50.59, 0.00, 0.332, 0.0349)],
}
TABLE_2 = {
    (0.3, 0.2): [(50.08, 0.93, 0.055, 0.0072), (51.59, 0.26, 0.090, 0.0121)],
    (0.3, 0.4): [(50.28, 0.76, 0.101, 0.0128), (52.76, 0.09, 0.140, 0.0184)],
    (0.5, 0.2): [(50.82, 0.49, 0.056, 0.0064), (55.71, 0.00, 0.096, 0.0111)],
    (0.5, 0.4): [(51.20, 0.31, 0.109, 0.0112), (57.86, 0.00, 0.158, 0.0164)],
    (0.7, 0.2): [(53.09, 0.06, 0.086, 0.0068), (65.22, 0.00, 0.141, 0.0114)],
    (0.7, 0.4): [(52.84, 0.06, 0.191, 0.0187), (67.12, 0.00, 0.188, 0.0156)],
}


def score(X: Floats, y: Floats, truth: Floats, solver: Psna) -> list[float]:
    """The model's size, whether it is the true one, its largest error and its relative error."""
    (n, p), alphas = X.shape, grid(X, y, 100, ratio=1e-4)
    options = {"max_features": int(n / np.log(p)), "fit_intercept": False, "tol": 1e-8}
    coef = lassors.fit_path(X, y, alphas=alphas, solver=solver, **options).select("mbic").coef
    exact, error = np.array_equal(coef != 0, truth != 0), coef - truth
    relative = np.linalg.norm(error) / np.linalg.norm(truth)
    return [np.count_nonzero(coef), exact, np.abs(error).max(), relative]


def cell(
    make: Callable[..., tuple[Floats, Floats, Floats]],
    replicates: int,
    solvers: Iterable[Psna] = SOLVERS,
) -> Floats:
    """Each solver's mean scores."""
    data = (make(random_state=seed) for seed in range(replicates))
    return np.mean([[score(*one, solver) for solver in solvers] for one in data], axis=0)


def show(scores: Iterable[float]) -> str:
    return "{:.1f} / {:.0%} / {:.3f} / {:.4f}".format(*scores)


def main() -> None:
    legend = "size / exact support / largest error / relative error"
    header = ["Paper: PSNA", "Shift 0.25", "Paper: Lasso", "Shift 0, converged"]
    rows = []
    for (rho, noise), (psna, lasso) in TABLE_1.items():
        replicates = 100 if (rho, noise) == (0.3, 0.2) else 10
        quarter, half, none = cell(partial(make_psna, rho=rho, noise=noise), replicates)
        rows.append([f"{rho}, {noise}", replicates, *map(show, (psna, quarter, lasso, none, half))])
    print_table(f"PSNA, Table 1: {legend}", ["rho, noise", "Runs", *header, "Shift 0.5"], rows)

    rows = []
    for (nu, noise), (psna, lasso) in TABLE_2.items():
        make = partial(make_psna_banded, nu=nu, noise=noise, normalize=False)
        quarter, none = cell(make, 5, SOLVERS[::2])
        rows.append([f"{nu}, {noise}", 5, *map(show, (psna, quarter, lasso, none))])
    print_table(f"PSNA, Table 2: {legend}", ["nu, noise", "Runs", *header], rows)


if __name__ == "__main__":
    main()
