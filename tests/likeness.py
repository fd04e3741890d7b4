"""Comparisons of a drop-in with scikit-learn's class of the same name."""

import inspect

import numpy as np
import sklearn
from numpy.testing import assert_allclose
from sklearn import linear_model

import lassors

VERSION = tuple(map(int, sklearn.__version__.split(".")[:2]))


def fitted(model):
    names = [name for name in vars(model) if name.endswith("_") and not name.startswith("_")]
    if VERSION >= (1, 10):  # each library has some of these as properties
        names += ["C_", "Cs_", "alpha_", "alphas_", "solver_"]
    return {name: getattr(model, name) for name in names if hasattr(model, name)}


def assert_close(ours, theirs, tolerance=1e-7, name=""):
    """In shape, dtype and value. The tolerance is a share of the largest value."""
    if isinstance(theirs, dict):
        assert list(ours) == list(theirs), name
        ours, theirs = list(ours.values()), list(theirs.values())
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype), name
    if theirs.dtype.kind == "f":
        assert_allclose(ours, theirs, 0, tolerance * np.abs(theirs).max(), err_msg=name)
    else:
        assert ours.tolist() == theirs.tolist(), name


def assert_same(ours, theirs, X, tolerance=1e-7):
    assert fitted(ours).keys() == fitted(theirs).keys()
    for name, value in fitted(theirs).items():
        assert isinstance(getattr(ours, name), type(value)), name
        # The gaps and the counts of iterations are each solver's own.
        own = name in ("dual_gap_", "n_iter_")
        assert_close(
            np.ones_like(getattr(ours, name)) if own else getattr(ours, name),
            np.ones_like(value) if own else value,
            tolerance,
            name,
        )
    assert_close(ours.predict(X), theirs.predict(X), tolerance)


def assert_same_signature(name, *, but=("tol",), lacks=()):
    def described(function):
        parameters = inspect.signature(function).parameters.values()
        return [(one.name, one.kind, one.default) for one in parameters if one.name not in but]

    ours, theirs = getattr(lassors, name), getattr(linear_model, name)
    assert described(ours) == described(theirs)
    if inspect.isclass(theirs):
        assert described(ours.fit) == described(theirs.fit)
        # `param` is a loop's variable, left in the body of some of its classes.
        assert {one for one in dir(theirs) if one[0] != "_"} - set(dir(ours)) <= {"param", *lacks}
