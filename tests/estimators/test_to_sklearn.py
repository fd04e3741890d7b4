"""The drop-ins as scikit-learn's own classes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.multiclass import OneVsRestClassifier

import lassors
from calls import MISSING, draw_calls, imputed

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*liblinear")

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(90, 4)), columns=list("abcd"))
Y = X.to_numpy()[:, :2] + RNG.normal(size=(90, 2))
LABELS = {
    2: np.where(Y[:, 0] > 0, "b", "a"),
    3: np.array(list("abc"))[np.digitize(Y[:, 0], [-1, 1])],
}
DROP_INS = [name for name in lassors.__all__ if isinstance(getattr(linear_model, name, None), type)]


def fitted(name):
    y = Y if "MultiTask" in name else LABELS[3] if "Logistic" in name else Y[:, 0]
    model = getattr(lassors, name)()
    if "CV" in name:
        model.set_params(cv=3, **{"Cs" if "Logistic" in name else "alphas": 4})
    elif "Logistic" not in name:
        model.set_params(alpha=0.05)
    return model.fit(X, y), y


def assert_predicts_the_same(theirs, ours):
    assert b"lassors" not in pickle.dumps(theirs)
    assert not any("lassors" in type(value).__module__ for value in vars(theirs).values())
    if hasattr(ours, "classes_"):
        assert_array_equal(theirs.predict(X), ours.predict(X))
        assert_allclose(theirs.predict_proba(X), ours.predict_proba(X), rtol=1e-12)
    else:
        assert_allclose(theirs.predict(X), ours.predict(X), rtol=1e-12, strict=True)


@pytest.mark.parametrize("name", DROP_INS)
def test_each_drop_in(name):
    ours, y = fitted(name)
    theirs = ours.to_sklearn()
    assert type(theirs) is getattr(linear_model, name) and ours.coef_.any()
    assert_predicts_the_same(theirs, ours)
    assert list(theirs.feature_names_in_) == list("abcd")
    assert not np.shares_memory(theirs.coef_, ours.coef_)
    assert_allclose(clone(theirs).fit(X, y).coef_, ours.coef_, atol=5e-3)
    with pytest.raises(NotFittedError):
        clone(ours).to_sklearn()


@pytest.mark.parametrize("n_classes", LABELS)
@pytest.mark.parametrize(
    "options",
    [
        {"multi_class": "ovr"},
        {"multi_class": "multinomial"},
        {"alpha": 5.0, "l1_ratio": 0.5, "max_iter": None, "fit_intercept": False},
        {"C": 0.2, "penalty": "l1", "solver": "liblinear", "fit_intercept": False},
    ],
    ids=["ovr", "multinomial", "alpha", "liblinear"],
)
def test_logistic_options(n_classes, options):
    ours = lassors.LogisticRegression(**options).fit(X, LABELS[n_classes])
    theirs = clone(ours).fit(X, LABELS[n_classes]).sparsify().to_sklearn()
    assert isinstance(theirs, OneVsRestClassifier) == ((n_classes, ours.multi_class) == (3, "ovr"))
    assert_predicts_the_same(theirs, ours)
    if (n_classes, ours.multi_class) != (2, "multinomial"):  # scikit-learn has retired that model
        again = clone(theirs).fit(X, LABELS[n_classes])
        assert_allclose(again.predict_proba(X), ours.predict_proba(X), atol=1e-3)


def test_a_subclass_and_a_fit_on_genotypes():
    class Mine(lassors.Lasso):
        pass

    calls = draw_calls(90, 4)
    ours = Mine(0.01).fit(lassors.Genotypes(calls, missing=MISSING), Y[:, 0])
    theirs = ours.to_sklearn()
    assert type(theirs) is linear_model.Lasso
    assert_allclose(theirs.predict(imputed(calls)), ours.predict(imputed(calls)))


@pytest.mark.parametrize("name", DROP_INS)
def test_through_onnx(name):
    skl2onnx, runtime = pytest.importorskip("skl2onnx"), pytest.importorskip("onnxruntime")
    ours, rows = fitted(name)[0], X.to_numpy()
    options = {"zipmap": False} if "Logistic" in name else None
    graph = skl2onnx.to_onnx(ours.to_sklearn(), rows[:1], options=options)
    session = runtime.InferenceSession(graph.SerializeToString())
    predictions, *probabilities = session.run(None, {"X": rows})
    if probabilities:
        assert_array_equal(predictions, ours.predict(X))
        assert_allclose(probabilities[0], ours.predict_proba(X), atol=1e-6)
    else:
        assert_allclose(predictions.squeeze(), ours.predict(X), atol=1e-12)
