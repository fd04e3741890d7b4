"""What each result stores. Summaries, frames, plots and criteria read these classes, and the public
classes, which document the fields, add the methods that call them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lassors._checks.saving import Saved
from lassors._checks.types import Floats, Ints
from lassors._matrices.design import Coefficients
from lassors._results.model import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitFields(Model):
    coef: Floats
    intercept: Any  # a float, or an array with K outputs
    alpha: float
    objective: float
    gap: float
    kkt: float
    converged: bool
    n_iter: int
    support: Ints
    trace: dict[str, Floats] | None

    @property
    def _width(self) -> int:
        return int(self.coef.shape[-1])

    @property
    def _n_outputs(self) -> int:
        return 1 if self.coef.ndim == 1 else len(self.coef)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PathFields(Model):
    alphas: Floats
    intercept: Floats
    objective: Floats
    gap: Floats
    kkt: Floats
    converged: NDArray[np.bool_]
    n_iter: Ints
    n_nonzero: Ints
    deviance_ratio: Floats
    stop_reason: str
    _indptr: Ints
    _indices: Ints
    _values: Floats
    _mean_loss: Floats  # with outliers pulled in, where the loss resists them
    _has_minimizer: NDArray[np.bool_]
    _n_rows: int
    _sample_size: int  # the n of the criteria: the rows, or under the Cox loss the events
    _n_columns: int
    _max_features: int | None
    _is_automatic: bool | None  # whether `alphas` was a count; None if that is not known
    _deviations: Floats | None  # of the columns in `_used()`, where the fit standardized
    _unpenalized: Ints  # the columns whose penalty factor is 0

    def __len__(self) -> int:
        return len(self.alphas)

    @property
    def _width(self) -> int:
        return self._n_columns

    @property
    def _n_outputs(self) -> int:
        return math.prod(self.intercept.shape[1:])

    @property
    def _coefficients(self) -> Coefficients:
        # A pickle may come back with its arrays unaligned, as from joblib's memory maps.
        parts = self._indptr, self._indices, self._values
        return Coefficients(*(np.require(part, requirements=["A", "E"]) for part in parts))

    def _used(self) -> Ints:
        return self._coefficients.support()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CVFields(Saved):
    path: PathFields
    scores: Floats
    mean: Floats
    se: Floats
    best: FitFields
    one_se: FitFields
    metric: str
    _is_paired: bool

    @property
    def _choices(self) -> list[int]:
        """The places of `best` and `one_se` on the path."""
        return [int((self.path.alphas == fit.alpha).argmax()) for fit in (self.best, self.one_se)]
