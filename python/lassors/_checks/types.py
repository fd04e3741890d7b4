"""Type aliases that the modules share."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Fold: TypeAlias = tuple[Ints, Ints]
# A value for each column, by position or by name.
ColumnsLike: TypeAlias = ArrayLike | Mapping[Any, Any]
# From each group's name to its columns, by name or by position.
GroupsLike: TypeAlias = Mapping[Any, Iterable[Any]]
BoundsLike: TypeAlias = tuple[ColumnsLike, ColumnsLike] | Mapping[Any, tuple[float, float]]
MatrixKind: TypeAlias = Literal["dense", "sparse", "genotypes", "stack", "operator", "dask"]

# Arrays, sparse matrices, frames, operators and Dask arrays have no common static type.
MatrixLike: TypeAlias = Any


# Under overlapping groups, a column has a *copy* for each of its groups. These are the copies that
# one fit uses, and the size of each one's coefficients.
Parts: TypeAlias = tuple[Ints, Floats]


class Latent(TypedDict):
    """What a result keeps of overlapping groups. It is pickled, so it holds no class of ours."""

    names: Array  # of the groups that were given
    columns: Ints  # each copy's
    groups: Ints  # each copy's. Column j, if it is in none, has the group `len(names) + j`.
    parts: list[Parts]  # for each fit
