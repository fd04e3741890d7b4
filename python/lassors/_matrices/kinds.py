"""Tells which kind of X the user gave. Each kind's libraries are imported only when it is met."""

from collections.abc import Mapping, Sequence
from typing import Any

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


def as_records(X: object) -> Sequence[Any] | None:
    """None where X is something else."""
    if isinstance(X, Mapping):
        return None if is_sparse(X) else [X]  # SciPy's DOK format is a dict
    return X if isinstance(X, list | tuple) and X and isinstance(X[0], Mapping) else None


def masked_as_missing(X: MatrixLike) -> MatrixLike:
    """For a model that fills in missing values."""
    if isinstance(X, np.ma.MaskedArray) and X.dtype.kind in "biuf" and np.ma.is_masked(X):
        return np.where(np.ma.getmaskarray(X), np.nan, X.data)
    return X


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
    if as_records(X) is not None:
        raise TypeError(
            "X is a dict or a list of dicts, which only the predictions of lassors' own models "
            "take; make a data frame of it"
        )
    array = to_array("X", X)
    if array.ndim == 0:
        raise TypeError(
            "X must be an array, a sparse matrix, a data frame, a LinearOperator or a Dask array; "
            f"got {type(X).__name__}"
        )
    return DenseDesign(array)
