"""Frames with unusual columns: the functions take numbers, the drop-ins what scikit-learn takes."""

from decimal import Decimal

import dask.dataframe as dd
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model

import lassors
from lassors import estimators
from lassors._matrices.kinds import check_design

RNG = np.random.default_rng(0)
REAL, COUNT = RNG.normal(size=40), RNG.integers(5, size=40)
FLAG, LONG = COUNT > 1, 2**60 + 2**55 * COUNT + 1
Y = REAL + COUNT + RNG.normal(size=40)


def pandas(column):
    return pd.DataFrame({"a": REAL, "b": column})


def arrow(column):
    return pa.table({"a": REAL, "b": column})


def sparse_columns(column):
    columns = {"a": REAL, "b": column}
    return pd.DataFrame(
        {k: pd.arrays.SparseArray(v, fill_value=v.dtype.type(0).item()) for k, v in columns.items()}
    )


# Each frame, and the values of its second column.
NUMERIC = {
    "sparse flags": (sparse_columns(FLAG), FLAG),
    "sparse integers": (sparse_columns(COUNT), COUNT),
    "sparse float16": (sparse_columns(COUNT.astype("f2")), COUNT),
    "sparse, filled with 1": (pandas(pd.arrays.SparseArray(COUNT, fill_value=1)), COUNT),
    "long Arrow integers": (arrow(LONG), LONG),
    "long unsigned Arrow integers": (arrow(8 * LONG.astype("u8")), 8.0 * LONG),
    "long Arrow integers in pandas": (pandas(pd.array(LONG, "int64[pyarrow]")), LONG),
    "long polars integers": (pl.DataFrame({"a": REAL, "b": LONG}), LONG),
    "Arrow decimals": (arrow([Decimal(int(k)) for k in COUNT]), COUNT),
    "Arrow chunks": (arrow(pa.chunked_array([COUNT[:7], COUNT[7:]])), COUNT),
    "record batch": (arrow(COUNT).to_batches()[0], COUNT),
    "record batch of floats": (arrow(1.0 * COUNT).to_batches()[0], COUNT),
    "narwhals": (nw.from_native(sparse_columns(FLAG)), FLAG),
}

# The functions make indicators of these, and the drop-ins numbers.
CATEGORICAL = {
    "categories": (pandas(pd.Categorical(COUNT)),),
    "Arrow dictionary": (arrow(pa.array(COUNT).dictionary_encode()),),
}

# Each frame, and how the functions refuse it.
GUESSED = {
    "pandas digits": (pandas(COUNT.astype(str)), "column 'b' has text"),
    "polars digits": (pl.DataFrame({"a": REAL, "b": COUNT.astype(str)}), "column 'b' has text"),
    "polars dates": (pl.DataFrame({"a": REAL, "b": COUNT.astype("M8[D]")}), "column 'b' has dates"),
    "durations": (pd.DataFrame({"b": COUNT.astype("m8[s]")}), "column 'b' has dates or times"),
    "Dask": (dd.from_pandas(pandas(COUNT), npartitions=2), "lazy frame"),
}


@pytest.mark.parametrize("name", NUMERIC)
def test_numeric_columns_give_the_answer_of_their_array(name):
    frame, column = NUMERIC[name]
    X = np.column_stack([REAL, column])
    fit, expected = (lassors.fit(given, Y, 0.01, standardize=True) for given in (frame, X))
    assert expected.coef.all()
    assert_allclose(fit.coef, expected.coef, rtol=1e-8)
    assert_allclose(fit.predict(frame), expected.predict(X), atol=1e-8)
    assert list(fit.feature_names) == ["a", "b"]


def test_sparse_columns_of_several_types_stay_sparse():
    design = check_design(sparse_columns(FLAG))
    assert design.kind == "sparse"
    assert design.data.nnz == len(REAL) + FLAG.sum()


def test_a_null_among_long_integers_is_placed():
    with pytest.raises(ValueError, match="NaN.*row 3, column 'b'"):
        lassors.fit(arrow(pa.array(LONG, mask=np.arange(40) == 3)), Y, 0.1)


@pytest.mark.parametrize("name", GUESSED)
def test_the_functions_and_our_own_estimators_guess_no_numbers(name):
    frame, message = GUESSED[name]
    with pytest.raises(TypeError, match=message):
        lassors.fit(frame, Y, 0.1)
    with pytest.raises((TypeError, ValueError), match=message):
        lassors.SparseRegressor().fit(frame, Y)


@pytest.mark.filterwarnings("ignore:pandas.DataFrame with sparse columns")
@pytest.mark.parametrize("estimator", ["Lasso", "ElasticNet", "LassoCV", "ElasticNetCV"])
@pytest.mark.parametrize(
    "name", [*CATEGORICAL, *GUESSED, "sparse integers", "record batch", "Arrow decimals"]
)
def test_drop_ins_take_what_scikit_learn_takes(name, estimator):
    frame = (CATEGORICAL | GUESSED | NUMERIC)[name][0]
    options = {"tol": 1e-12} if estimator.endswith("CV") else {"tol": 1e-12, "alpha": 0.01}
    ours = getattr(lassors, estimator)(**options).fit(frame, Y)
    theirs = getattr(linear_model, estimator)(**options).fit(frame, Y)
    assert theirs.coef_.all()
    assert_allclose(ours.coef_, theirs.coef_, rtol=1e-6)
    values = np.asarray(frame).astype(float)
    assert_allclose(ours.predict(frame), values @ theirs.coef_ + theirs.intercept_, atol=1e-6)
    if hasattr(theirs, "feature_names_in_"):
        assert_array_equal(ours.feature_names_in_, theirs.feature_names_in_)


def test_path_takes_them_too():
    frame = CATEGORICAL["categories"][0]
    ours, theirs = (
        library.Lasso.path(frame, Y, alphas=[0.1], tol=1e-12) for library in (lassors, linear_model)
    )
    assert_allclose(ours[1], theirs[1], rtol=1e-6)


def test_drop_ins_still_name_a_missing_value():
    frame = pandas(pd.Categorical(np.where(np.arange(40) == 3, np.nan, COUNT)))
    with pytest.raises(ValueError, match="NaN.*row 3, column 'b'"):
        lassors.Lasso().fit(frame, Y)


def test_float32_beside_flags_stays_float32_as_in_scikit_learn():
    frame = pandas(FLAG).astype({"a": np.float32})
    ours, theirs = (library.Lasso(0.01).fit(frame, Y) for library in (lassors, linear_model))
    assert ours.coef_.dtype == theirs.coef_.dtype == np.float32
    assert_allclose(ours.coef_, theirs.coef_, rtol=1e-3)


def filled_with_nan(X):
    """What `from_spmatrix` makes of floats in pandas 3.0, under any version."""
    columns = {f"x{j}": np.where(column == 0, np.nan, column) for j, column in enumerate(X.T)}
    return pd.DataFrame(columns).astype(pd.SparseDtype(X.dtype, np.nan))


SPARSE = np.column_stack([REAL * FLAG, COUNT, RNG.normal(size=40) * (REAL > 0)])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", [name for name in estimators.__all__ if "Sparse" not in name])
def test_drop_ins_take_a_frame_from_a_sparse_matrix(name, dtype):
    matrix = sparse.csc_array(SPARSE.astype(dtype))
    frame = pd.DataFrame.sparse.from_spmatrix(matrix, columns=["a", "b", "c"])
    y = Y > 2 if "Logistic" in name else np.c_[Y, REAL] if "Multi" in name else Y
    drop_in = getattr(lassors, name)
    if name.endswith("path"):
        assert_array_equal(drop_in(frame, y)[1], drop_in(matrix, y)[1])
        return
    options = {"alpha": 0.01} if "Quantile" in name else {}  # its default keeps no column
    ours, expected = drop_in(**options).fit(frame, y), drop_in(**options).fit(matrix, y)
    assert expected.coef_.any()
    assert ours.coef_.dtype == expected.coef_.dtype
    assert_array_equal(ours.coef_, expected.coef_)
    assert_array_equal(ours.predict(frame), expected.predict(matrix))
    assert list(ours.feature_names_in_) == ["a", "b", "c"]


def test_a_fill_of_nan_is_zero_only_where_scikit_learn_takes_it_so():
    frame = filled_with_nan(SPARSE)
    try:
        theirs = linear_model.Lasso(0.01, tol=1e-12).fit(frame, Y)
    except ValueError:  # pandas decides, and only 3.0 allows it
        with pytest.raises(ValueError, match="NaN.*row"):
            lassors.Lasso(0.01).fit(frame, Y)
    else:
        assert_allclose(lassors.Lasso(0.01).fit(frame, Y).coef_, theirs.coef_, rtol=1e-6)
    with pytest.raises(ValueError, match="NaN.*row"):
        lassors.fit(frame, Y, 0.01)
    with pytest.raises(ValueError, match="NaN.*row"):
        lassors.Lasso().fit(frame.assign(dense=REAL), Y)
