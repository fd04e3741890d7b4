"""A small table with every kind of response. `classical.R` fits it in R.

`python tests/inference/trial.py | Rscript tests/inference/classical.R` prints `classical.json`.
"""

import sys

import numpy as np
import pandas as pd

COLUMNS = ["age", "dose", "site"]


def trial(n=150):
    rng = np.random.RandomState(5)  # NumPy keeps this generator's stream fixed
    table = pd.DataFrame({"age": rng.normal(60, 8, n).round(1), "dose": rng.rand(n).round(2)})
    table["site"] = pd.Categorical.from_codes(rng.randint(0, 3, n), ["a", "b", "c"])
    eta = 0.04 * (table.age - 60) - 0.8 * table.dose + 0.5 * (table.site == "b")
    table["weight"], table["ward"] = rng.randint(1, 4, n), rng.randint(0, 12, n)
    table["offset"], table["sex"] = rng.normal(0, 0.3, n).round(2), rng.randint(0, 2, n)
    table["size"] = (eta + rng.standard_normal(n) * (0.5 + table.dose)).round(3)
    table["case"] = (rng.logistic(size=n) < eta).astype(int)
    table["count"] = rng.poisson(2 * np.exp(eta))
    table["share"] = rng.binomial(table.weight, 1 / (1 + np.exp(-eta))) / table.weight
    table["cost"] = (rng.gamma(2, np.exp(eta)) + 0.01).round(3)
    table["start"] = rng.randint(0, 4, n)
    table["stop"] = table.start + np.ceil(6 * rng.exponential(np.exp(-eta)))  # with many ties
    table["died"] = (rng.rand(n) < 0.75).astype(int)
    return table


if __name__ == "__main__":
    trial().to_csv(sys.stdout, index=False)
