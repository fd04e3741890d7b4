"""Saved estimators open in other processes, and in every later version.

`python tests/estimators/test_estimator_pickles.py` writes the fixture of a new format version.
Those of earlier versions are never rewritten.
"""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier

import lassors
from lassors import estimators
from lassors._checks.saving import FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"

NAMES = [name for name in estimators.__all__ if name[0].isupper()]

random = np.random.RandomState(0)
X = random.standard_normal((45, 4))
Y = 3 * X[:, 0] - 2 * X[:, 1] + 2 * random.standard_normal(45)


def fit(model):
    if hasattr(model, "predict_survival"):
        return model.fit(X, np.column_stack([-Y, X[:, 3] < 1]))
    if type(model).__name__.startswith("MultiTask"):
        return model.fit(X, np.column_stack([Y, Y + X[:, 2]]))
    return model.fit(X, np.digitize(Y, [-1.5, 1.5]) if is_classifier(model) else Y)


def outputs(model):
    if hasattr(model, "predict_survival"):
        return model.predict_survival(X, [-1, 1])
    return model.predict_proba(X) if is_classifier(model) else model.predict(X)


def fitted_models():
    models = [getattr(lassors, name)() for name in NAMES]
    small = {"alphas": 5, "Cs": 5, "cv": 3}
    for model in models:
        model.set_params(**{name: small[name] for name in small.keys() & model.get_params()})
    return list(map(fit, models))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_the_fixture_of_every_version_predicts_and_fits_again(version):
    saved = pickle.loads((FIXTURES / f"estimators-{version}.pickle").read_bytes())
    assert len(saved) == (8 if version == 1 else 10)
    for model, expected in saved:
        assert_allclose(outputs(model), expected, atol=1e-12)
        assert_allclose(outputs(fit(clone(model))), expected, atol=1e-2)
        assert repr(model).startswith(type(model).__name__)


def test_version_1_gains_the_newer_parameters():
    for model, _ in pickle.loads((FIXTURES / "estimators-1.pickle").read_bytes()):
        fresh = fit(type(model)(**{"alphas": 5, "cv": 3} if hasattr(model, "cv") else {}))
        assert model.get_params() == fresh.get_params()
        assert vars(model).keys() == vars(fresh).keys()
        assert np.array_equal(getattr(model, "l1_ratio_", 1), getattr(fresh, "l1_ratio_", 1))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_saved_search_gains_paired_and_gamma(version):
    saved = pickle.loads((FIXTURES / f"estimators-{version}.pickle").read_bytes())
    searches = [model for model, _ in saved if hasattr(model, "rule")]
    assert searches
    for model in searches:
        assert (model.paired, model.gamma_) == (False, None)
        assert np.array_equal(outputs(fit(clone(model))), outputs(fit(model)))


@pytest.mark.parametrize(("gamma", "expected"), [(None, 3.7), (5, 5)])
def test_gamma_is_read_from_what_was_fitted(gamma, expected):
    model = fit(lassors.SparseRegressorCV(penalty="scad", gamma=gamma, alphas=5))
    del model.gamma_, model.paired
    assert pickle.loads(pickle.dumps(model)).gamma_ == expected


def test_a_pickle_names_only_public_classes():
    words = {str(value) for _, value, _ in pickletools.genops(pickle.dumps(fitted_models()))}
    modules = {word for word in words if word.startswith(("lassors", "sklearn", "scipy"))}
    assert modules == {"lassors"}


def test_another_process_loads_them():
    models = fitted_models()
    code = """
import pickle, sys
models, X = pickle.load(sys.stdin.buffer)
pickle.dump([model.predict(X) for model in models], sys.stdout.buffer)
"""
    sent = pickle.dumps((models, X))
    child = subprocess.run(
        [sys.executable, "-c", code], input=sent, capture_output=True, check=True
    )
    for model, predictions in zip(models, pickle.loads(child.stdout), strict=True):
        assert_allclose(predictions, model.predict(X))


@pytest.mark.parametrize("name", NAMES)
def test_a_newer_format_is_refused(name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("lassors.estimators._base.FORMAT_VERSION", FORMAT_VERSION + 1)
        saved = pickle.dumps(getattr(lassors, name)())
    with pytest.raises(ValueError, match=f"{name} was saved in format version.*upgrade"):
        pickle.loads(saved)


if __name__ == "__main__":
    with (FIXTURES / f"estimators-{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump([(model, outputs(model)) for model in fitted_models()], file, protocol=4)
