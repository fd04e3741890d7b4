"""Tells which kind of X the user gave. Each kind's libraries are imported only when it is met."""

import numpy as np

from lassors._checks.numbers import is_instance, is_sparse, to_array
from lassors._checks.types import MatrixLike
from lassors._matrices.dense import DenseDesign
from lassors._matrices.design import Design


def check_design(X: MatrixLike) -> Design:
    """Reads no value of a numeric array, and copies it only if the core cannot use it in place."""
    if type(X) is np.ndarray:
        return DenseDesign(X)
    if isinstance(X, Design):  # the estimators check X once, and fit it many times
        return X
    names = None
    if hasattr(type(X), "columns") or hasattr(X, "columns"):
        from lassors._matrices.frame import split_frame

        X, names = split_frame(X)
    if is_sparse(X):
        from lassors._matrices.sparse import SparseDesign

        return SparseDesign(X, names)
    if is_instance(X, "scipy.sparse.linalg", "LinearOperator"):
        from lassors._matrices.operator import OperatorDesign

        return OperatorDesign(X)
    if is_instance(X, "dask.array", "Array"):
        from lassors._matrices.dask.design import DaskDesign

        return DaskDesign(X)
    array = to_array("X", X)
    if array.ndim == 0:
        raise TypeError(
            "X must be an array, a sparse matrix, a data frame, a LinearOperator or a Dask array; "
            f"got {type(X).__name__}"
        )
    return DenseDesign(array, names)
