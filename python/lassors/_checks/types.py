"""Type aliases that the modules share."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Fold: TypeAlias = tuple[Ints, Ints]
BoundsLike: TypeAlias = tuple[ArrayLike, ArrayLike]
MatrixKind: TypeAlias = Literal["dense", "sparse", "operator", "dask"]

# Arrays, sparse matrices, frames, operators and Dask arrays have no common static type.
MatrixLike: TypeAlias = Any
