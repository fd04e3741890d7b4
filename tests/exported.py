"""A model of every kind that JSON holds, on one small table.

`python tests/exported.py` writes the fixtures of a new version of the format. Those of earlier
versions are never rewritten.
"""

import json
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import lassors
from calls import MISSING, draw_calls, write_plink
from lassors._json.document import VERSION
from lassors.terms import Hinges, Steps

FIXTURES = Path(__file__).parent / "fixtures"
N, TIMES = 120, [0.0, 0.3, 1.0, 99.0]
AWKWARD = 'a[b]:"c"\n年\\'

_rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": _rng.uniform(18, 80, N).round(),
        "dose": _rng.normal(size=N),
        AWKWARD: _rng.choice(["missing", AWKWARD, "null", "1"], N),
        "grade": pd.Categorical(_rng.choice([3, 1, 2], N), [3, 1, 2, 9], ordered=True),
        "smokes": _rng.random(N) < 0.5,
    }
)
GAPPY = TABLE.astype({"smokes": float}).mask(_rng.random(TABLE.shape) < 0.1)
BUILT = {
    "missing": "impute",
    "terms": {"age": Steps(3), "dose": Hinges(2), "grade": Steps()},
    "interactions": [("dose", AWKWARD), ("grade", AWKWARD), ("age", "dose")],
}
NUMBERS = _rng.normal(size=(N, 6))
CALLS = draw_calls(N, 6)

SIGNAL = TABLE["dose"].to_numpy() / 2 + NUMBERS[:, 0] + (CALLS[:, 1] > 0) + _rng.normal(size=N) / 2
COUNTS, IS_HIGH = _rng.poisson(np.exp(SIGNAL / 2)), np.median(SIGNAL) < SIGNAL
KINDS = np.array(["low", "mid", "high"])[np.digitize(SIGNAL, [0, 1])]
FOLLOW_UP = np.c_[_rng.exponential(np.exp(-SIGNAL)), _rng.random(N) < 0.7]
STRATA, OFFSET = np.array(["x", "y", "z"])[np.arange(N) % 3], np.sin(np.arange(N))
FOLLOW_UP[STRATA == "y", 1] = 0

# y, and the options.
MODELS = {
    "squared": (SIGNAL, {}),
    "relaxed": (SIGNAL, {"relax": 0.5, "bounds": (-1, 1), "l1_ratio": 0.9}),
    "mcp": (SIGNAL, {"penalty": "mcp"}),
    "scad at infinity": (SIGNAL, {"penalty": "scad", "gamma": np.inf}),
    "groups": (SIGNAL, {"feature_groups": "columns", "within_ratio": 0.5}),
    "overlapping": (
        SIGNAL,
        {"overlapping_groups": {"p": ["age", "dose"], ("q", 1): ["dose", "grade"]}},
    ),
    "empty": (SIGNAL * 1e-6, {}),
    "huber": (SIGNAL, {"loss": "huber"}),
    "quantile": (SIGNAL, {"loss": "quantile", "quantile": 0.8}),
    "poisson": (COUNTS, {"loss": "poisson", "offset": OFFSET}),
    "negative_binomial": (COUNTS, {"loss": "negative_binomial", "dispersion": 0.3}),
    "gamma": (COUNTS + 0.5, {"loss": "gamma"}),
    "tweedie": (COUNTS, {"loss": "tweedie", "tweedie_power": 1.3}),
    "logistic": (np.where(IS_HIGH, "yes", "no"), {"loss": "logistic"}),
    "proportions": (COUNTS / COUNTS.max(), {"loss": "logistic"}),
    "probit": (IS_HIGH, {"loss": "probit"}),
    "cloglog": (2 * IS_HIGH - 1, {"loss": "cloglog"}),
    "multinomial": (KINDS, {"loss": "multinomial"}),
    "responses": (pd.DataFrame({"p": SIGNAL, "q": COUNTS}), {}),
    "cox": (FOLLOW_UP, {"loss": "cox", "ties": "breslow"}),
    "strata": (FOLLOW_UP, {"loss": "cox", "strata": STRATA, "offset": OFFSET}),
}


@cache
def fitted(name):
    y, options = MODELS[name]
    return lassors.fit(GAPPY, y, 0.01, **BUILT, **options, n_threads=1)


def by_row(name):
    return {key: value for key, value in MODELS[name][1].items() if key in ("offset", "strata")}


def answers(fit, X, offset=None, strata=None):
    """Every kind of prediction that the model has."""
    found = {"eta": fit.decision_function(X, offset=offset), "y": fit.predict(X, offset=offset)}
    if fit.classes is not None:
        found["probabilities"] = fit.predict_proba(X, offset=offset)
    if fit.loss == "cox":
        found["survival"] = fit.predict_survival(X, TIMES, offset=offset, strata=strata)
    return {name: values.tolist() for name, values in found.items()}


def records(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def with_genotypes(folder, frame, calls):
    """Two of the variants share a position, and have no ID."""
    ids, alleles = ["a", ".", ".", "b", "c", "d"], ["AG", "CT", "AT", "AG", "AG", "AG"]
    stem = write_plink(folder / "a", np.asarray(calls, np.int8), ids, alleles, [1, 2, 2, 3, 4, 5])
    return lassors.hstack([frame[["dose"]], lassors.read_plink(stem), frame[[AWKWARD]]])


def write_fixtures(folder):
    folder.mkdir()
    rows, cases = records(GAPPY[:8]), {}
    for name in "squared", "overlapping", "poisson", "probit", "multinomial", "responses", "strata":
        given = {key: values[:8].tolist() for key, values in by_row(name).items()}
        cases[name] = fitted(name), rows, given
    cases["array"] = lassors.fit(NUMBERS, SIGNAL, 0.1, penalty="mcp"), NUMBERS[:8].tolist(), {}
    saved = {
        name: {"X": X, "given": given, "answers": answers(fit, X, **given)}
        for name, (fit, X, given) in cases.items()
    }
    with tempfile.TemporaryDirectory() as scratch:
        X = with_genotypes(Path(scratch), TABLE, CALLS)
        cases["genotypes"] = (lassors.fit(X, SIGNAL, 0.1),)
        assert MISSING in CALLS[:8]
        saved["genotypes"] = {
            "X": records(TABLE[:8]),
            "calls": CALLS[:8].tolist(),
            "given": {},
            "answers": answers(cases["genotypes"][0], X[:8]),
        }
    for name, (fit, *_) in cases.items():
        (folder / f"{name}.json").write_text(fit.to_json())
    (folder / "answers.json").write_text(json.dumps(saved) + "\n")


if __name__ == "__main__":
    write_fixtures(FIXTURES / f"json-{VERSION}")
