"""Tells which kind of X the user gave. Each kind's libraries are imported only when it is met."""

import numpy as np

from lassors._checks.numbers import is_instance, is_sparse, to_array
from lassors._checks.types import MatrixLike
from lassors._matrices.assembled import Assembled
from lassors._matrices.dense import DenseDesign
from lassors._matrices.design import Design
from lassors._matrices.genotypes.calls import warn_of_missing_calls


def check_design(X: MatrixLike, *, takes_categories: bool = True) -> Design:
    """Leaves a numeric array's values to the core, and copies it only if that cannot use it."""
    if isinstance(X, Design):  # the estimators check X once, and fit it many times
        return X
    if isinstance(X, Assembled):
        return X._design()
    design = DenseDesign(X) if type(X) is np.ndarray else _of_other_kind(X, takes_categories)
    for one in [part.design for part in design.parts()] if design.kind == "stack" else [design]:
        if one.kind == "dense":
            warn_of_missing_calls(one.data)
    return design


def _of_other_kind(X: MatrixLike, takes_categories: bool) -> Design:
    if hasattr(type(X), "columns") or hasattr(X, "columns"):
        from lassors._matrices.frame import read_frame

        if (design := read_frame(X, takes_categories)) is not None:
            return design
    if is_sparse(X):
        from lassors._matrices.sparse import SparseDesign

        return SparseDesign(X)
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
    return DenseDesign(array)
