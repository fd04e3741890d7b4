"""Zhao, Liu and Zhang (2018), Table 1: MCP on 18,000 columns of correlation 0.75."""

import numpy as np
from common import Floats, grid, print_table

import lassors
from lassors.datasets import make_picasso
from lassors.solvers import Picasso

RULES = ("greedy", "randomized", "truncated_cyclic")


def replicate(seed: int, rules: tuple[str, ...] = RULES, p: int = 18_000) -> Floats:
    """For each rule: the error, the true and the false nonzeros, and whether the support is exact.

    The fit is the one that best predicts a second response with fresh noise.
    """
    rng = np.random.default_rng(seed)
    X, y, truth = make_picasso(p=p, random_state=rng)
    validation = X @ truth + 2 * rng.standard_normal(len(y))
    options = {"penalty": "mcp", "gamma": 1.25, "standardize": False, "fit_intercept": False}
    alphas = grid(X, y, 70, last=0.25 * 2 * np.sqrt(np.log(p) / len(y)))
    scores = []
    for rule in rules:
        path = lassors.fit_path(X, y, alphas=alphas, solver=Picasso(rule=rule), **options)
        errors = ((path.predict(X) - validation[:, None]) ** 2).sum(axis=0)
        coef = path[errors.argmin()].coef
        found, real = coef != 0, truth != 0
        counts = (found & real).sum(), (found & ~real).sum(), (found == real).all()
        scores.append([np.linalg.norm(coef - truth), *counts])
    return np.array(scores)


def main(replicates: int = 100) -> None:
    means = np.mean([replicate(seed) for seed in range(replicates)], axis=0)
    rows = [["paper: PICASSO", 1.258, 17.79, 0.48, "62%"]]
    for rule, (error, true, false, exact) in zip(RULES, means, strict=True):
        rows.append(
            [f"ours: {rule}", f"{error:.3f}", f"{true:.2f}", f"{false:.2f}", f"{exact:.0%}"]
        )
    rows.append(["paper: SparseNet (cyclic)", 1.602, 17.64, 2.07, "25%"])
    header = ["Method", "Error", "True nonzeros", "False nonzeros", "Exact support"]
    print_table(f"PICASSO, Table 1 ({replicates} replicates; the paper has 1,000)", header, rows)


if __name__ == "__main__":
    main()
