"""The standard deviations of some columns of X, which put coefficients on one scale in a plot."""

import numpy as np

from lassors._checks.types import Floats, Ints
from lassors._matrices.design import Coefficients, Design

# The columns of a given X that are made dense at a time. Each piece checks all of X.
_PIECE_BYTES = 64 << 20


def given_deviations(design: Design, columns: Ints) -> Floats:
    """Unweighted, of any X that could be predicted on, whose columns may lie in other places."""
    deviations = np.empty(len(columns))
    size = max(max(_PIECE_BYTES, design.piece_bytes) // (8 * design.shape[0]), 1)
    for start in range(0, len(columns), size):
        piece = columns[start : start + size]
        picks = Coefficients(np.arange(len(piece) + 1, dtype=np.int64), piece, np.ones(len(piece)))
        deviations[start : start + size] = design.times(picks).std(axis=0)
    return deviations
