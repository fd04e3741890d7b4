"""Saved results of the further losses and of overlapping groups open in every later version.

`PYTHONPATH=tests python tests/losses/test_saved_models.py` writes the fixture of a new format.
"""

import pickle
import pickletools
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lassors
from families import OwnRobust
from lassors._checks.saving import FORMAT_VERSION
from oracles import make_case

pytestmark = pytest.mark.filterwarnings("ignore:BIC was still falling")

FIXTURES = Path(__file__).parents[1] / "fixtures"
MODELS = {
    "negative_binomial": {"loss": "negative_binomial"},
    "probit": {"loss": "probit"},
    "cloglog_shares": {"loss": "cloglog"},
    "own_robust": {"loss": OwnRobust(0.7)},
    "squared": {"overlapping_groups": {"low": [0, 1], "middle": [1, 2, 3], "high": [3, 4, 5]}},
}


def results(model):
    case = make_case(model)
    cv = lassors.fit_cv(case.X, case.y, alphas=5, eps=0.05, **MODELS[model])
    return {"X": case.X, "y": case.y, "cv": cv, "answers": answers(case.X, case.y, cv)}


def answers(X, y, cv):
    return [
        cv.path.predict(X),
        cv.best.predict(X),
        cv.path.score(X, y),
        cv.path.select("bic").alpha,
    ]


@pytest.mark.parametrize("model", MODELS)
def test_format_2_still_opens(model):
    saved = pickle.loads((FIXTURES / "families-2.pickle").read_bytes())[model]
    X, y, cv = saved["X"], saved["y"], saved["cv"]
    for found, expected in zip(answers(X, y, cv), saved["answers"], strict=True):
        assert_allclose(found, expected)
    again = lassors.fit(X, y, cv.best.alpha, **cv.best.options)
    assert_allclose(again.coef, cv.best.coef, atol=0.01)
    assert again.summary().splitlines()[:2] == cv.best.summary().splitlines()[:2]
    if "overlapping_groups" in MODELS[model]:
        assert {"low", "middle"} <= set(cv.best.active_groups) == set(again.active_groups)
        assert "low" in [text.get_text() for text in cv.path.plot(Figure().subplots()).texts]


@pytest.mark.parametrize("model", MODELS)
def test_a_pickle_names_no_private_module(model):
    operations = pickletools.genops(pickle.dumps(results(model)["cv"], 2))
    assert not any("lassors." in arg for op, arg, _ in operations if op.name == "GLOBAL")


@pytest.mark.parametrize("name", ["outputs-2", "tables-2"])
def test_older_results_have_active_groups(name):
    saved = pickle.loads((FIXTURES / f"{name}.pickle").read_bytes())
    fit = next(searches(saved)).path[-1]
    assert f"in {len(fit.active_groups)} of " in fit.summary().splitlines()[1].split("columns")[-1]


def searches(saved):
    if isinstance(saved, lassors.CVFit):
        yield saved
    elif isinstance(saved, dict | list | tuple):
        for value in saved.values() if isinstance(saved, dict) else saved:
            yield from searches(value)


if __name__ == "__main__":
    with (FIXTURES / f"families-{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump({model: results(model) for model in MODELS}, file, protocol=5)
