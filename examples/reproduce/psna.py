"""Huang et al. (2022), Tables 1 and 2: support recovery along a path, with MBIC choosing the fit.

The paper states neither its shift nor its grid. A shift of 0.25 is fitted to its Table 1.
"""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np
from common import Floats, grid, print_table

import lassors
from lassors.datasets import make_psna, make_psna_banded
from lassors.solvers import Psna

SOLVERS = {
    "Shift 0.25": Psna(shift=0.25, newton_steps=1),
    "Shift 0.5": Psna(shift=0.5, newton_steps=1),
    "Lasso": Psna(),
}
PAPER = "Paper: PSNA", "Paper: Lasso"
# In the order of `score`, each with its format.
MEASURES = {
    "model size": ".1f",
    "exact support": ".0%",
    "largest error": ".3f",
    "relative error": ".4f",
}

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
    solvers: Collection[Psna] = tuple(SOLVERS.values()),
) -> Floats:
    """Each solver's mean scores."""
    data = (make(random_state=seed) for seed in range(replicates))
    return np.mean([[score(*one, solver) for solver in solvers] for one in data], axis=0)


def compare(
    title: str,
    parameter: str,
    paper: dict[tuple[float, float], list[tuple[float, float, float, float]]],
    make: Callable[..., tuple[Floats, Floats, Floats]],
    solvers: dict[str, Psna],
    replicates: int,
) -> None:
    """Prints one table for each measure, with a row for each setting of the paper's table."""
    scores = {}
    for (value, noise), theirs in paper.items():
        ours = cell(partial(make, noise=noise, **{parameter: value}), replicates, solvers.values())
        scores[value, noise] = dict(zip([*PAPER, *solvers], [*theirs, *ours], strict=True))
    # Each of the paper's columns stands before the one of ours that should match it.
    columns = [PAPER[0], "Shift 0.25", PAPER[1], "Lasso"]
    columns += [name for name in solvers if name not in columns]
    for k, (measure, style) in enumerate(MEASURES.items()):
        rows = [
            [*setting, *(format(methods[name][k], style) for name in columns)]
            for setting, methods in scores.items()
        ]
        header = [parameter, "noise", *columns]
        print_table(f"PSNA, {title}: {measure} ({replicates} replicates)", header, rows)


def main(replicates: int = 50) -> None:
    compare("Table 1", "rho", TABLE_1, make_psna, SOLVERS, replicates)
    banded = partial(make_psna_banded, normalize=False)
    solvers = {name: SOLVERS[name] for name in ("Shift 0.25", "Lasso")}
    compare("Table 2", "nu", TABLE_2, banded, solvers, replicates)


if __name__ == "__main__":
    main()
