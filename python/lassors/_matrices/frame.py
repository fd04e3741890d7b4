"""From a data frame to a design: one array where that serves, else a stack of its columns."""

import sys
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from lassors._checks.numbers import is_instance
from lassors._checks.types import Array
from lassors._matrices.dense import DenseDesign
from lassors._matrices.design import Design, check_shape
from lassors._matrices.frame_columns import is_sparse_dtype, is_worth_splitting, read_columns
from lassors._matrices.names import check_names


def read_frame(X: Any, takes_categories: bool) -> Design | None:
    """With NaN for the nulls of numeric columns. None where X is no frame."""
    if is_instance(X, "narwhals", "DataFrame"):
        X = X.to_native()
    if is_instance(X, "pyarrow", "RecordBatch"):
        X = sys.modules["pyarrow"].Table.from_batches([X])
    if is_instance(X, "pyarrow", "Table"):
        check_names(X.column_names)  # narwhals has its own words for a repeated name
    if is_instance(X, "pandas", "DataFrame"):
        names = check_names(X.columns)
        if (design := _whole_pandas(X, names)) is not None:
            return design
        # Before pandas 3, naming the columns of a frame would copy them.
        X = X.copy(deep=False)
        X.columns = names
    # narwhals is dropping its support for Dask, and warns of that.
    is_dask = is_instance(X, "dask.dataframe", "DataFrame")
    frame = None if is_dask else nw.from_native(X, pass_through=True)
    if is_dask or isinstance(frame, nw.LazyFrame):
        raise TypeError(
            "X is a lazy frame; collect it first, or for a Dask frame pass "
            "X.to_dask_array(lengths=True)"
        )
    if not isinstance(frame, nw.DataFrame):
        return None
    names = check_names(frame.columns)
    check_shape(frame.shape)
    try:
        dtypes = frame.schema.dtypes()
    except NotImplementedError as error:  # narwhals does not know every Arrow type
        raise TypeError(f"X has a column of type {error}; cast it to plain numbers") from error
    if {type(dtype) for dtype in dtypes} in ({nw.Float64}, {nw.Float32}, {nw.Int8}, {nw.UInt8}):
        whole = frame.to_numpy()
        if whole.dtype.kind != "O":
            return DenseDesign(whole, names)
    return read_columns(frame, dtypes, takes_categories)


def _whole_pandas(X: Any, names: Array) -> Design | None:
    """All values at once, where one kind of storage holds them: no copy, and no loop."""
    dtypes = set(X.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        if len(dtypes) == 1:
            return DenseDesign(X.to_numpy(), names)
        common = _common_float(dtypes)
        if is_worth_splitting(len(X), list(X.dtypes), common):
            return None
        return DenseDesign(X.to_numpy(dtype=common), names)
    if all(map(is_sparse_dtype, dtypes)):
        from lassors._matrices.sparse import SparseDesign

        # Left to itself, pandas makes objects of booleans beside numbers.
        common = _common_float({dtype.subtype for dtype in dtypes})
        sparse = X.astype(sys.modules["pandas"].SparseDtype(common, 0)).sparse
        return SparseDesign(sparse.to_coo(), names)
    return None


def _common_float(dtypes: set[np.dtype[Any]]) -> np.dtype[Any]:
    """float32 where NumPy, and so scikit-learn, would join the columns as that."""
    return np.dtype(np.float32 if dtypes and np.result_type(*dtypes) == np.float32 else np.float64)
