"""The inputs that the functions take, and the errors that they give, hold in the estimators."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone, is_classifier

import lassors
from setups import ESTIMATORS

rng = np.random.default_rng(0)
X = rng.integers(0, 4, (60, 6)).astype(np.float64)
Y = np.round(3 * X[:, 0] - 2 * X[:, 1] + 3 * rng.standard_normal(60))
COLUMNS = ["age", "$a$", "_b", "<c>", "доза", "f"]
FOLDS = [(np.arange(60) % 3 != k, np.arange(60) % 3 == k) for k in range(3)]


def given_options(model, **options):
    """Sets those that the model has."""
    return model.set_params(**{name: options[name] for name in options.keys() & model.get_params()})


@pytest.fixture(params=[name for name in ESTIMATORS if "Cox" not in name])
def model(request):
    model = getattr(lassors, request.param)()
    return given_options(model, tol=1e-12, cv=FOLDS, alphas=10, alpha=0.05, Cs=[0.1, 1.0])


@pytest.fixture
def y(model):
    if type(model).__name__.startswith("MultiTask"):
        return np.column_stack([Y, Y[::-1]])
    return (Y > 1).astype(float) if is_classifier(model) else Y


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


def with_duplicates(array):
    rows, columns = np.indices(array.shape).reshape(2, -1)[:, ::-1]
    halves = np.tile(array[rows, columns] / 2, 2)
    return sparse.coo_array((halves, (np.tile(rows, 2), np.tile(columns, 2))), array.shape)


def with_long_indices(array):
    matrix = sparse.csc_array(array)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


FORMS = {
    "Fortran": np.asfortranarray,
    "reversed view": lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned and read-only": unaligned,
    "big-endian": lambda a: a.astype(">f8"),
    "int8": lambda a: a.astype(np.int8),
    "float16": lambda a: a.astype(np.float16),
    "object": lambda a: a.astype(object),
    "lists": lambda a: a.tolist(),
    "matrix": lambda a: a.view(np.matrix),
    "CSR": sparse.csr_matrix,
    "COO with duplicates": with_duplicates,
    "CSC with int64 indices": with_long_indices,
    "pandas nullable": lambda a: pd.DataFrame(a, columns=COLUMNS).astype("Int64"),
    "pandas Arrow": lambda a: pd.DataFrame(a, columns=COLUMNS).astype("double[pyarrow]"),
    "polars": lambda a: pl.DataFrame(a, schema=COLUMNS),
    "operator": aslinearoperator,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_X_gives_the_same_model(model, y, form):
    clean = clone(model).fit(X, y)
    given = FORMS[form](X)
    model.fit(given, y)
    assert np.count_nonzero(clean.coef_) >= 2
    assert_allclose(model.coef_, clean.coef_, atol=1e-5 if form == "operator" else 1e-7)
    assert_allclose(model.predict(given), clean.predict(X), atol=1e-4)


def test_every_form_of_y_gives_the_same_model(model, y):
    expected = clone(model).fit(X, y).coef_
    kind = "Series" if y.ndim == 1 else "DataFrame"
    labelled = getattr(pd, kind)(y).astype("Int64"), getattr(pl, kind)(y)
    for given in y.tolist(), y.astype(object), unaligned(y), *labelled:
        assert_array_equal(model.fit(X, given).coef_, expected)


def test_no_input_changes(model, y):
    given = np.asfortranarray(X), y.copy(), np.linspace(1, 2, len(y))
    before = [array.tobytes() for array in given]
    model.set_params(**{"copy_X": False} if hasattr(model, "copy_X") else {}).fit(*given)
    assert [array.tobytes() for array in given] == before


def test_timestamps_and_constant_columns(model, y):
    clean = clone(model).fit(X, y)
    model.fit(np.c_[X + 1.7e9, np.full(len(y), 0.1)], y)
    assert_allclose(model.coef_[..., :-1], clean.coef_, atol=1e-7)
    assert not model.coef_[..., -1].any()


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])
def test_X_is_not_copied(model, y, dtype):
    wide = np.hstack([X, np.zeros((len(X), 2000))]).astype(dtype).repeat(20, axis=0)
    given_options(model, cv=3, alphas=3, Cs=3)
    clone(model).fit(X, y).predict(X)  # so that imports are not counted
    tracemalloc.start()
    try:
        model.fit(wide, y.repeat(20, axis=0)).predict(wide)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < wide.nbytes / 4


@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_names_reach_the_model_and_its_errors(model, y, library):
    def frame(values, names=COLUMNS):
        return library.DataFrame(dict(zip(names, values.T, strict=True)))

    model.fit(frame(X), y)
    assert model.feature_names_in_.tolist() == COLUMNS
    if hasattr(model, "result_"):
        assert "$a$" in getattr(model.result_, "best", model.result_).summary()
    with pytest.raises(ValueError, match="(?s)unseen at fit time.*height"):
        model.predict(frame(X, ["height", *COLUMNS[1:]]))
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame(X, COLUMNS[::-1]))

    spoilt = X.copy()
    spoilt[7, 4] = np.nan
    with pytest.raises(ValueError, match="NaN.*row 7, column 'доза'"):
        model.predict(frame(spoilt))
    with pytest.raises(ValueError, match="NaN.*row 7, column 'доза'"):
        model.fit(frame(spoilt), y)


def test_errors_name_the_cause_and_the_place(model, y):
    out_of_range = sparse.csr_array(X)
    out_of_range.indices[3] = 10**6
    third = np.arange(len(y)) == 3
    third_of_y = third if y.ndim == 1 else np.column_stack([third, third])
    for arguments, message in [
        ((np.ma.masked_array(X, third[:, None] & (np.arange(6) == 2)), y), "row 3, column 2"),
        ((X + 1j * third[:, None], y), "complex.*row 3"),
        ((pd.DataFrame(X, columns=COLUMNS).assign(f="12 May 2020"), y), "column 'f' has text"),
        ((pd.DataFrame(X, columns=COLUMNS).assign(f=pd.Timestamp(0)), y), "column 'f' has dates"),
        ((out_of_range, y), "X.*(range|ind)"),
        ((X, np.where(third_of_y, np.inf, y)), "y has infinity at row 3"),
        ((X, np.ma.masked_array(y, third_of_y)), "y has a masked entry at row 3"),
        ((X, y[:-1]), r"y must have shape \(60,"),
        ((X, y, np.where(third, -1, 1)), "sample_weight.*negative.*row 3"),
        ((X, y, -1.0), "sample_weight.*negative"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            model.fit(*arguments)
