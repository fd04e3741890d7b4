"""Builds one sparse part from runs of neighbouring columns."""

from typing import Any, NamedTuple

import numpy as np

from lassors._checks.resources import require_memory
from lassors._checks.types import Array
from lassors._matrices.design import Part


class Run(NamedTuple):
    """Neighbouring columns in CSC form. Indicators have no values."""

    start: int
    sizes: Array
    rows: Array
    values: Array | None


def indicators(start: int, n_levels: int, codes: Array) -> Run:
    """A column for each level. A row whose code is -1 is in none."""
    counts = np.bincount(codes.astype(np.intp) + 1, minlength=n_levels + 1)
    # NumPy sorts integers of up to 16 bits in linear time.
    narrow = codes.astype(np.min_scalar_type(-n_levels), copy=False)
    rows = np.argsort(narrow, kind="stable")[counts[0] :].astype(np.int32)
    return Run(start, counts[1:], rows, None)


def sparse_part(n_rows: int, runs: list[Run]) -> Part:
    from scipy.sparse import csc_array

    from lassors._matrices.sparse import SparseDesign

    stored = {run.values.dtype for run in runs if run.values is not None}
    dtype: Any = np.float32 if np.result_type(np.float32, *stored) == np.float32 else np.float64
    ends = np.concatenate([[0], *(run.sizes for run in runs)]).cumsum()
    require_memory(12 * int(ends[-1]), "the sparse and categorical columns of X")
    index_type: Any = np.int32 if ends[-1] < 2**31 else np.int64
    rows = np.concatenate([run.rows for run in runs], dtype=index_type)
    values, end = np.ones(len(rows), dtype), 0
    for run in runs:
        end += len(run.rows)
        if run.values is not None:
            values[end - len(run.rows) : end] = run.values
    matrix = csc_array((values, rows, ends.astype(index_type)), shape=(n_rows, len(ends) - 1))
    columns = np.concatenate([run.start + np.arange(len(run.sizes)) for run in runs])
    return Part(SparseDesign(matrix), columns)
