"""Lin and Xiao (2014): an ill-conditioned Lasso with and without homotopy, and log-sum-exp."""

import numpy as np
from common import Floats, print_table, save, trace_of, traced
from matplotlib.figure import Figure
from scipy.optimize import OptimizeResult

import lassors
from lassors.datasets import make_apg
from lassors.solvers import Apg, Fista, Ista


def methods(homotopy: bool) -> dict[str, object]:
    return {
        "PG": Ista(homotopy=homotopy),
        "FISTA": Fista(restart=False, homotopy=homotopy),
        "FISTA, restarted": Fista(homotopy=homotopy),
        "APG, mu0 = L0/10": Apg(homotopy=homotopy, mu0=0.1),
        "APG, mu0 = L0/100": Apg(homotopy=homotopy, mu0=0.01),
    }


def log_sum_exp(mu0: float, terms: int = 10_000, unknowns: int = 200) -> OptimizeResult:
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((terms, unknowns)), rng.standard_normal(terms)

    def fun(x: Floats) -> tuple[float, Floats]:
        z = (A @ x - b) / 0.1
        weights = np.exp(z - z.max())
        return 0.1 * (z.max() + np.log(weights.sum())), weights @ A / weights.sum()

    return lassors.minimize(fun, np.zeros(unknowns), mu0=mu0, lipschitz0=1e4, trace=True)


def main() -> None:
    X, y, _ = make_apg()
    optimum = lassors.fit(X, y, 1e-3, fit_intercept=False, tol=0).objective
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    descent, support, smooth = figure.subplots(1, 3)
    rows = []
    for homotopy, style in ((False, ":"), (True, "-")):
        for k, (name, solver) in enumerate(methods(homotopy).items()):
            fit = traced(X, y, 1e-3, solver, tol=1e-9, max_iter=3000)
            sizes, products = trace_of(fit, "n_nonzero"), trace_of(fit, "products")[-1]
            count = f"{'' if fit.converged else 'over '}{fit.n_iter}"
            measures = count, f"{products:.0f}", f"{sizes.max():.0f}"
            rows.append([name, "yes" if homotopy else "no", *measures])
            line = {"color": f"C{k}", "linestyle": style, "label": name if homotopy else None}
            descent.semilogy(np.maximum(trace_of(fit, "objective") - optimum, 1e-15), **line)
            support.semilogy(np.maximum(sizes, 1), **line)
    header = ["Method", "Homotopy", "Iterations", "Products", "Largest support"]
    print_table("Adaptive APG, Lasso (the paper has only plots)", header, rows)

    results = {mu0: log_sum_exp(mu0) for mu0 in (200, 0.2)}
    least = min(result.fun for result in results.values())
    for mu0, result in results.items():
        smooth.semilogy(np.maximum(result.trace["objective"] - least, 1e-15), label=f"mu0 = {mu0}")
    tuned, known = results.values()
    print_table(
        f"Adaptive APG, log-sum-exp: {tuned.nit} iterations from mu0 = 200, {known.nit} from 0.2",
        ["", "Paper", "Ours"],
        [
            ["Final mu from 200", 0.2, f"{tuned.mu:g}"],
            ["Final mu from 0.2", 0.2, f"{known.mu:g}"],
            ["Extra iterations for tuning mu", "50%", f"{tuned.nit / known.nit - 1:.0%}"],
        ],
    )
    descent.set(title="Lasso (dotted: no homotopy)", xlabel="iteration", ylabel="F - F*")
    support.set(title="Lasso", xlabel="iteration", ylabel="nonzeros")
    smooth.set(title="Log-sum-exp", xlabel="iteration", ylabel="F - F*")
    support.legend(fontsize="small")
    smooth.legend(fontsize="small")
    save(figure, "apg.png")


if __name__ == "__main__":
    main()
