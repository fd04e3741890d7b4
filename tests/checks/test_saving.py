"""Saved results open in every later version.

`PYTHONPATH=tests python tests/checks/test_saving.py` writes the fixtures of a new format version.
Those of earlier versions are never rewritten.
"""

import dataclasses
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import lassors
from block_oracles import interleaved, make_block_case
from calls import MISSING, draw_calls, imputed
from lassors._checks.saving import FORMAT_VERSION
from oracles import in_form, make_case

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = ["price in $ and $", "<b>a_b</b>", "年齢", "d", "e", "f", "g", "h"]


def named_cv(**options):
    case = make_case("logistic")
    X, y = pd.DataFrame(case.X, columns=NAMES), np.where(case.y, "yes", "no")
    return lassors.fit_cv(X, y, loss="logistic", alphas=6, **options)


def survival_cv():
    case = in_form(make_case("cox"), "late_strata_breslow")
    return case, lassors.fit_cv(case.X, case.y, alphas=6, eps=0.01, **case.options)


def outputs_cv(model):
    case = make_block_case(model, feature_groups=interleaved(8), within_ratio=0.3)
    y = pd.DataFrame(case.y, columns=NAMES[:3]) if model == "responses" else case.y
    return case, lassors.fit_cv(case.X, y, alphas=6, eps=0.01, **case.options)


def tables_cv():
    """With a categorical column and genotypes."""
    calls, codes = draw_calls(60, 5), np.arange(60) % 3
    X = tables(calls, codes, [0, 1, 2])
    y = imputed(calls)[:, 0] + codes + np.sin(np.arange(60))
    return lassors.fit_cv(X, y, alphas=6, feature_groups="columns")


def tables(calls, codes, levels):
    frame = pd.DataFrame({"c": pd.Categorical(codes, levels)})
    return lassors.hstack([frame, lassors.Genotypes(calls, missing=MISSING)])


OPTIONS = {
    "gamma": {"loss": "gamma", "l1_ratio": 0.8},
    "tweedie": {"loss": "tweedie", "tweedie_power": 1.3},
    "relaxed": {"loss": "squared", "relax": 0.5, "bounds": (-0.8, np.inf)},
}


def each_result(model):
    """A `Fit`, a `PathFit` and a `CVFit`, each from its own function, with what they gave."""
    options = OPTIONS[model]
    case = make_case(options["loss"])
    X, y, grid = case.X, case.y, {"alphas": 6, "eps": 0.01}
    path, cv = lassors.fit_path(X, y, **grid, **options), lassors.fit_cv(X, y, **grid, **options)
    fit = lassors.fit(X, y, path.alphas[3], **options)
    results = {"X": X, "y": y, "fit": fit, "path": path, "cv": cv}
    return results | {"answers": answers(**results)}


def answers(X, y, fit, path, cv):
    return {
        "fit": fit.predict(X),
        "path": path.predict(X),
        "best": cv.best.predict(X),
        "one_se": cv.one_se.predict(X),
        "deviance": path.score(X, y),
        "bic": path.select("bic").alpha,
        "mean": cv.to_frame()["mean"].to_numpy(),
        "se": cv.to_frame()["se"].to_numpy(),
    }


def load(version):
    """The data, their cross-validation, and what it predicted when saved."""
    saved = pickle.loads((FIXTURES / f"results-{version}.pickle").read_bytes())
    return saved, saved["cv"], pd.DataFrame(saved["X"], columns=NAMES)


@pytest.mark.parametrize(
    "make",
    [named_cv, lambda: survival_cv()[1], lambda: outputs_cv("responses")[1], tables_cv],
    ids=["logistic", "cox", "responses", "tables"],
)
def test_pickles_name_only_public_classes(make):
    cv = make()
    size = len(pickle.dumps(cv))
    assert cv.path.coef.reshape(6, -1).shape == cv.path.sparse_coef.shape
    assert len(pickle.dumps(cv)) == size
    classes = {arg for op, arg, _ in pickletools.genops(pickle.dumps(cv, 2)) if op.name == "GLOBAL"}
    ours = {name for name in classes if not name.startswith(("numpy", "_codecs", "__builtin__"))}
    assert ours == {"lassors CVFit", "lassors PathFit", "lassors Fit"}


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_still_opens(version):
    saved, cv, X = load(version)
    np.testing.assert_allclose(cv.path.predict_proba(X), saved["probabilities"])
    assert list(cv.best.predict(X)) == saved["labels"]
    assert cv.path.select("bic").alpha == saved["bic"]
    assert NAMES[0] in cv.best.summary()
    assert cv.best.score(X, saved["labels"], metric="misclassification") == 0
    for result in (cv, cv.path, cv.best):
        assert all(hasattr(result, field.name) for field in dataclasses.fields(result))
        assert "logistic loss" in result._repr_html_()
    assert cv.best.to_frame()["feature"].tolist() == [NAMES[j] for j in cv.best.support]
    assert cv.to_frame()["mean"].tolist() == cv.mean.tolist()
    # The first column of format 2 is not penalized.
    named = {text.get_text() for text in cv.path.plot(Figure().subplots()).texts}
    assert named == {NAMES[j] for j in np.flatnonzero(cv.path.coef.any(axis=0))} - {
        NAMES[0] if version > 1 else None
    }


def test_format_1_has_no_options():
    cv = load(1)[1]
    for result in (cv, cv.path, cv.path[0], cv.best, pickle.loads(pickle.dumps(cv))):
        assert result.options is result.l1_ratio is None
        assert "L1 penalty" in result.summary()


def test_format_2_has_options():
    cv = load(2)[1]
    assert cv.l1_ratio == cv.best.options["l1_ratio"] == 0.9
    assert cv.path.options["penalty_factor"].tolist() == [0, 1, 1, 1, 1, 1, 1, 1]


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_a_saved_cox_model_predicts_curves(version):
    saved = pickle.loads((FIXTURES / f"cox-{version}.pickle").read_bytes())
    X, y, strata, cv = (saved[name] for name in ("X", "y", "strata", "cv"))
    np.testing.assert_allclose(cv.path.predict_survival(X, [-2, 2], strata=strata), saved["curves"])
    best = saved["curves"][..., cv.mean.argmin()]
    np.testing.assert_allclose(cv.best.predict_survival(X, [-2, 2], strata=strata), best)
    assert cv.best.score(X, y, strata=strata) == pytest.approx(saved["deviance"])
    assert cv.path.select("bic").alpha == saved["bic"]


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_saved_models_of_several_outputs_predict(version):
    for saved in pickle.loads((FIXTURES / f"outputs-{version}.pickle").read_bytes()):
        X, y, cv = saved["X"], saved["y"], saved["cv"]
        np.testing.assert_allclose(cv.path.decision_function(X), saved["predictors"])
        assert cv.best.summary() == saved["summary"]
        again = lassors.fit(X, y, cv.best.alpha, **cv.options)
        np.testing.assert_allclose(again.coef, cv.best.coef, atol=1e-2)


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_a_saved_model_keeps_its_levels_and_means(version):
    saved = pickle.loads((FIXTURES / f"tables-{version}.pickle").read_bytes())
    X = tables(saved["calls"], saved["codes"], [2, 0])
    np.testing.assert_allclose(saved["cv"].path.predict(X), saved["predictions"])


@pytest.mark.filterwarnings("ignore:BIC was still falling")
@pytest.mark.parametrize("model", OPTIONS)
@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_saved_amounts_and_relaxed_fits_open_whole(version, model):
    saved = pickle.loads((FIXTURES / f"{model}-{version}.pickle").read_bytes())
    expected, options = saved.pop("answers"), OPTIONS[model]
    for name, value in answers(**saved).items():
        np.testing.assert_allclose(value, expected[name], err_msg=name)
    fit, path, cv = saved["fit"], saved["path"], saved["cv"]
    assert fit.tweedie_power == path.tweedie_power == options.get("tweedie_power")
    assert cv.relax == options.get("relax", 0)
    for result in (fit, path, cv):
        assert all(hasattr(result, field.name) for field in dataclasses.fields(result))
        assert f"{options['loss']} loss" in result.summary().lower()
        again = lassors.fit(saved["X"], saved["y"], fit.alpha, **result.options)
        np.testing.assert_allclose(again.coef, fit.coef, atol=1e-6)
    for result in (path, cv):
        assert ("relax = 0.5" in result.plot(Figure().subplots()).get_ylabel()) == bool(cv.relax)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("lassors._checks.saving.FORMAT_VERSION", 99)
        saved = pickle.dumps(named_cv())
    with pytest.raises(ValueError, match="format version 99.*upgrade lassors"):
        pickle.loads(saved)


def write(name, saved):
    if not (path := FIXTURES / f"{name}-{FORMAT_VERSION}.pickle").exists():
        path.write_bytes(pickle.dumps(saved, protocol=4))


if __name__ == "__main__":
    cv, X = named_cv(l1_ratio=0.9, penalty_factor=np.arange(8) > 0), make_case("logistic").X
    saved = {
        "X": X,
        "cv": cv,
        "probabilities": cv.path.predict_proba(X),
        "labels": cv.best.predict(X).tolist(),
        "bic": cv.path.select("bic").alpha,
    }
    write("results", saved)

    case, cv = survival_cv()
    saved = {
        "X": case.X,
        "y": case.y,
        "strata": case.strata,
        "cv": cv,
        "curves": cv.path.predict_survival(case.X, [-2, 2], strata=case.strata),
        "deviance": cv.best.score(case.X, case.y, strata=case.strata),
        "bic": cv.path.select("bic").alpha,
    }
    write("cox", saved)

    saved = [
        {
            "X": case.X,
            "y": case.y,
            "cv": cv,
            "predictors": cv.path.decision_function(case.X),
            "summary": str(cv.best.summary()),
        }
        for case, cv in map(outputs_cv, ("responses", "multinomial"))
    ]
    write("outputs", saved)

    cv, calls, codes = tables_cv(), draw_calls(4, 5, seed=1, missing=0.5), np.array([0, 2, 2, 0])
    predictions = cv.path.predict(np.c_[np.eye(3)[codes], imputed(calls, draw_calls(60, 5))])
    write("tables", {"cv": cv, "calls": calls, "codes": codes, "predictions": predictions})

    for model in OPTIONS:
        write(model, each_result(model))
