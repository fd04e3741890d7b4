"""A small raw table, and the model's columns for it, built here with pandas and NumPy alone."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from lassors.terms import Hinges, Steps

N = 120
GRADES = ["low", "mid", "high"]
CUTS, KNOTS = [30, 45.5], [-0.5, 0.5]
MODEL = {
    "missing": "impute",
    "terms": {"age": Steps(CUTS), "dose": Hinges(KNOTS), "grade": Steps()},
    "interactions": [("site", "sex"), ("dose", "sex"), ("age", "size")],
}
RAW = ["age", "site", "dose", "grade", "size", "sex"]


def draw(n=N, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": rng.integers(18, 70, n).astype(float),
            "site": rng.choice(["north", "east", "west"], n),
            "dose": rng.normal(size=n),
            "grade": pd.Categorical(rng.choice(GRADES, n), GRADES, ordered=True),
            "size": rng.random(n) / 20,
            "sex": rng.choice(["m", "f"], n),
        }
    )
    for name in RAW[:4]:
        table[name] = table[name].mask(rng.random(n) < 0.12)
    return table


def as_polars(table):
    columns = {name: [None if pd.isna(v) else v for v in one] for name, one in table.items()}
    return pl.DataFrame(columns, schema_overrides={"grade": pl.Enum(GRADES)})


LIBRARIES = {"pandas": pd.DataFrame, "polars": as_polars, "Arrow": pa.Table.from_pandas}


def by_hand(table, fitted=None):
    """The columns of `MODEL`, with the means of `fitted`."""
    fitted = table if fitted is None else fitted
    age, dose = (table[name].fillna(fitted[name].mean()) for name in ("age", "dose"))
    site, grade = table["site"].fillna("missing"), table["grade"].cat.codes
    sites = {level: site == level for level in ["east", "north", "west", "missing"]}
    sexes = {level: table["sex"] == level for level in "fm"}
    columns = {f"age>={cut}": age >= cut for cut in CUTS} | {"age[missing]": table["age"].isna()}
    columns |= {f"site[{level}]": rows for level, rows in sites.items()}
    columns |= {"dose": dose} | {f"dose>{knot}": np.maximum(dose - knot, 0) for knot in KNOTS}
    columns |= {"dose[missing]": table["dose"].isna()}
    columns |= {"grade>=mid": grade >= 1, "grade>=high": grade >= 2, "grade[missing]": grade < 0}
    columns |= {"size": table["size"]} | {f"sex[{level}]": rows for level, rows in sexes.items()}
    columns |= {f"site[{a}]:sex[{b}]": sites[a] & sexes[b] for a in sites for b in sexes}
    columns |= {f"dose:sex[{level}]": dose * rows for level, rows in sexes.items()}
    return pd.DataFrame(columns | {"age:size": age * table["size"]}).astype(float)


TABLE = draw()
COLUMNS = by_hand(TABLE)
_RNG = np.random.default_rng(1)
Y = COLUMNS.to_numpy() @ _RNG.normal(size=COLUMNS.shape[1]) / 2 + _RNG.normal(size=N) / 4
_SCORE = (Y - Y.mean()) / Y.std() + _RNG.normal(size=N)
COUNTS = _RNG.poisson(np.exp(_SCORE / 2))
# Each model's y and loss.
TARGETS = {
    "squared": (Y, "squared"),
    "responses": (np.c_[Y, _SCORE], "squared"),
    "huber": (Y, "huber"),
    "logistic": (_SCORE > 0, "logistic"),
    "multinomial": (np.array(list("abc"))[np.digitize(_SCORE, [-0.5, 0.5])], "multinomial"),
    "poisson": (COUNTS, "poisson"),
    "gamma": (np.exp(_SCORE / 2), "gamma"),
    "tweedie": (COUNTS * 1.5, "tweedie"),
    "cox": (np.c_[np.exp(-_SCORE), _RNG.random(N) < 0.7], "cox"),
}
# A ridge term makes the coefficients unique.
EXACT = {"l1_ratio": 0.5, "tol": 1e-12}
