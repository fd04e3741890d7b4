"""Zhao and Huo (2023), Tables 3 and 5: the warm-up alone, and then finished by FISTA.

The paper counts operations in a way that cannot be recovered, so its ratios are compared with
ours, which count gradient steps.
"""

import numpy as np
from common import print_table, save, trace_of, traced
from matplotlib.figure import Figure

import lassors
from lassors.datasets import make_hosky
from lassors.solvers import Fista, Hosky, Ista

ALPHA = 1e-3
METHODS = {
    "ISTA": Ista(line_search=False, rescale=False),
    "FISTA": Fista(restart=False, line_search=False, rescale=False),
    "HOSKY": Hosky(variant="paper", warmup_tol=0, rescale=False),
    "HOSKY, 5 steps a stage": Hosky(variant="paper", warmup_tol=0, rescale=False, inner_steps=5),
    "HOSKY, scale-free": Hosky(warmup_tol=0, rescale=False),
}
# The paper's operations of HOSKY and of FISTA, for each (scenario, p) and each p.
TABLE_3 = {
    (1, 20): 6005 / 7357,
    (1, 80): 36457 / 55133,
    (2, 20): 6005 / 7021,
    (2, 80): 32763 / 53485,
}
TABLE_5 = {20: 55236 / 58386, 80: 1.1033 / 1.4254}


class Instance:
    def __init__(self, scenario: int, p: int, seed: int) -> None:
        n_nonzero = 10 if scenario == 2 else None
        self.X, self.y, _ = make_hosky(p=p, n_nonzero=n_nonzero, random_state=seed)
        self.optimum = lassors.fit(self.X, self.y, ALPHA, fit_intercept=False, tol=0).objective

    def run(self, solver: object, steps: int, **options: object) -> lassors.Fit:
        return traced(self.X, self.y, ALPHA, solver, max_iter=steps, tol=0, **options)

    def steps_to(self, precision: float, solver: object, most: int = 400, **options: object) -> int:
        """The steps until the objective is within `precision` of the optimum, or `most`."""
        excess = trace_of(self.run(solver, most, **options), "objective") - self.optimum
        return int(np.argmax(excess <= precision)) + 1 if excess.min() <= precision else most

    def steps_with_warmup(self, solver: object) -> int:
        """A warm-up to 0.05, and FISTA from there to 1e-7."""
        first = self.steps_to(0.05, solver)
        start = self.run(solver, first).coef
        return first + self.steps_to(1e-7, METHODS["FISTA"], 5000, coef_init=start)


def main(replicates: int = 50) -> None:
    cases = {key: [Instance(*key, seed) for seed in range(replicates)] for key in TABLE_3}
    rows = []
    for (scenario, p), paper in TABLE_3.items():
        steps = [
            np.median([case.steps_to(0.005, solver) for case in cases[scenario, p]])
            for solver in METHODS.values()
        ]
        ratios = f"{steps[2] / steps[1]:.2f}", f"{paper:.2f}"
        rows.append([scenario, p, *(f"{count:g}" for count in steps), *ratios])
    header = ["Scenario", "p", *METHODS, "HOSKY / FISTA", "Paper"]
    title = f"HOSKY, Table 3: median steps to F - F* <= 0.005 ({replicates} replicates)"
    print_table(title, header, rows)

    rows = []
    for p, paper in TABLE_5.items():
        fista, hosky = (
            np.median([case.steps_with_warmup(METHODS[name]) for case in cases[1, p]])
            for name in ("FISTA", "HOSKY")
        )
        rows.append([p, f"{fista:g}", f"{hosky:g}", f"{hosky / fista:.2f}", f"{paper:.2f}"])
    header = ["p", "FISTA warm-up", "HOSKY warm-up", "HOSKY / FISTA", "Paper"]
    title = f"HOSKY, Table 5: median steps of a warm-up and FISTA to 1e-7 ({replicates} replicates)"
    print_table(title, header, rows)

    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for ax, p, steps in zip(figure.subplots(1, 2), (20, 80), (40, 300), strict=True):
        case = cases[1, p][0]
        for name, solver in METHODS.items():
            ax.semilogy(trace_of(case.run(solver, steps), "objective") - case.optimum, label=name)
        ax.set(title=f"Scenario 1, p = {p}", xlabel="gradient step", ylabel="F - F*")
    ax.legend(fontsize="small")
    save(figure, "hosky.png")


if __name__ == "__main__":
    main()
