"""Type aliases that the modules share."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Fold: TypeAlias = tuple[Ints, Ints]
# A value for each column, by position or by name.
ColumnsLike: TypeAlias = ArrayLike | Mapping[Any, Any]
BoundsLike: TypeAlias = tuple[ColumnsLike, ColumnsLike] | Mapping[Any, tuple[float, float]]
MatrixKind: TypeAlias = Literal["dense", "sparse", "genotypes", "stack", "operator", "dask"]

# Arrays, sparse matrices, frames, operators and Dask arrays have no common static type.
MatrixLike: TypeAlias = Any
