"""The standard deviations of some columns of X, which put coefficients on one scale in a plot."""

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.types import Floats, Ints
from lassors._matrices.design import Coefficients, Design

# Up to this share of the columns, and this many bytes, copying them beats a pass over X.
_COPIED_SHARE = 1 / 8
_COPIED_BYTES = 8 << 20
# The columns of a given X that are made dense at a time. Each piece checks all of X.
_PIECE_BYTES = 64 << 20


def fitted_deviations(design: Design, columns: Ints, weights: Floats | None) -> Floats | None:
    """Weighted, of an X that a fit has checked. None where a pass over it is dear."""
    if design.kind in ("dask", "operator"):
        return None
    if not len(columns):
        return np.empty(0)
    n_rows, n_columns = design.shape
    is_few = len(columns) <= min(_COPIED_SHARE * n_columns, _COPIED_BYTES / (8 * n_rows))
    if is_few and design.kind in ("dense", "sparse"):
        design, columns = type(design)(design.data[:, columns]), np.arange(len(columns))
    shares = np.full(n_rows, 1 / n_rows) if weights is None else weights / weights.sum()
    with design.open() as matrix:
        sums = _lassors.block_survey(matrix, shares, np.zeros(n_rows))
    _, first, second, _ = sums.reshape(4, -1)[:, columns]
    deviations: Floats = np.sqrt(np.maximum(second - first**2, 0.0))
    return deviations


def given_deviations(design: Design, columns: Ints) -> Floats:
    """Unweighted, of any X that could be predicted on, whose columns may lie in other places."""
    deviations = np.empty(len(columns))
    size = max(max(_PIECE_BYTES, design.piece_bytes) // (8 * design.shape[0]), 1)
    for start in range(0, len(columns), size):
        piece = columns[start : start + size]
        picks = Coefficients(np.arange(len(piece) + 1, dtype=np.int64), piece, np.ones(len(piece)))
        deviations[start : start + size] = design.times(picks).std(axis=0)
    return deviations
