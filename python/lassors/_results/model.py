"""What `Fit` and `PathFit` share: the description of the model, and its predictions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lassors._checks.resources import default_threads
from lassors._checks.saving import Saved
from lassors._checks.tables import check_offset
from lassors._checks.types import Array, Floats, Ints, Latent, MatrixLike
from lassors._checks.vectors import check_weights
from lassors._losses import make_loss
from lassors._losses.base import Given, Loss
from lassors._losses.rows import Rows
from lassors._matrices.design import Design
from lassors._matrices.matching import Encoding, match, schema_of
from lassors._matrices.names import difference
from lassors._matrices.tables.options import Unknown
from lassors._matrices.tables.schema import Schema
from lassors._results.baseline import Baseline, require_strata, survival
from lassors._results.metrics import MetricLike, check_metric, measure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Saved, ABC):
    loss: str
    penalty: str
    feature_names: Array | None
    classes: Array | None
    huber_delta: float | None
    tweedie_power: float | None
    ties: str | None
    options: dict[str, Any] | None
    _baseline: Baseline | None
    _encoding: Encoding | None
    _groups: Array | None  # a label for each coefficient's column
    _response_names: Array | None
    _needs_offset: bool
    _latent: Latent | None = None
    _active_groups: Array | None = None  # all that a fit from JSON knows of its groups

    @property
    def l1_ratio(self) -> float | None:
        """The share of the penalty that is not the ridge term. None where `options` is."""
        return None if self.options is None else float(self.options["l1_ratio"])

    @property
    def _relax(self) -> float:
        return float((self.options or {}).get("relax", 0.0))

    @property
    def _loss(self) -> Loss:
        return make_loss(self.loss, self).for_classes(self.classes)

    @cached_property
    def _schema(self) -> Schema:
        return schema_of(self._width, self.feature_names, self._encoding)

    @property
    @abstractmethod
    def _width(self) -> int:
        """The number of columns of X."""

    @property
    @abstractmethod
    def _n_outputs(self) -> int: ...

    @property
    def _output_labels(self) -> Array:
        """With K outputs: the classes, or the names of the responses."""
        known = self._response_names if self.classes is None else self.classes
        return np.array([f"y{k}" for k in range(self._n_outputs)]) if known is None else known

    def _names_of(self, columns: Ints) -> list[str]:
        names = self.feature_names
        return [f"x{j}" if names is None else str(names[j]) for j in columns]

    @abstractmethod
    def _used(self) -> Ints:
        """The columns with any nonzero coefficient."""

    @abstractmethod
    def _linear(self, design: Design, offset: Floats | None) -> Floats:
        """A new array of `offset + intercept + X @ coef`, with rows first."""

    @abstractmethod
    def _in_pieces(self, design: Design, offset: Floats | None) -> Iterator[Floats]:
        """`_linear` with the fits last, a few of them at a time where all would be large."""

    def decision_function(
        self, X: MatrixLike, *, offset: ArrayLike | None = None, unknown: Unknown = "warn"
    ) -> Floats:
        """The linear predictor, `offset + intercept + X @ coef`.

        Parameters
        ----------
        X : array, sparse matrix, data frame, LinearOperator or Dask array of shape (n, p)
            A frame must have the raw columns of the fitted one, in the same order. It may also be
            records: a list of dicts, or one dict, whose extra keys are ignored. Levels are matched
            by value. The variants of a PLINK file are matched by ID, and a missing call stands for
            the fitted mean.
        offset : array of shape (n,), or (n, K) with K outputs, optional
            Required if the fit had one.
        unknown : {"warn", "error", "ignore"}
            What to do about a level that had no row of weight at the fit. It adds 0.

        Returns
        -------
        ndarray of shape (n,), or (n, K) with K outputs
            A path of k alphas adds a last axis: (n, k) or (n, K, k).
        """
        return self._linear(*self._check_rows(X, offset, unknown))

    def predict(
        self, X: MatrixLike, *, offset: ArrayLike | None = None, unknown: Unknown = "warn"
    ) -> Array:
        """The predicted mean or proportion; the likeliest label; or Cox's relative risk.

        Takes the arguments of `decision_function`.

        Returns
        -------
        ndarray of shape (n,), or (n, K) for K responses
            A path of k alphas adds a last axis: (n, k) or (n, K, k).
        """
        return self._loss.predict(
            self.decision_function(X, offset=offset, unknown=unknown), self.classes
        )

    def predict_proba(
        self, X: MatrixLike, *, offset: ArrayLike | None = None, unknown: Unknown = "warn"
    ) -> Floats:
        """The probabilities of the K labels, in the order of `classes`.

        Of proportions, those of a failure and of a success. Takes the arguments of
        `decision_function`.

        Returns
        -------
        ndarray of shape (n, K), or (n, K, k) for a path of k alphas
        """
        return self._loss.probabilities(self.decision_function(X, offset=offset, unknown=unknown))

    def predict_survival(
        self,
        X: MatrixLike,
        times: ArrayLike,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        unknown: Unknown = "warn",
    ) -> Floats:
        """Under the Cox loss, each row's probability of having no event up to and at each time.

        Parameters
        ----------
        X : array, sparse matrix, data frame, LinearOperator or Dask array of shape (n, p)
        times : float or array of shape (t,)
            In any order. A curve is 1 before its stratum's first event, and flat after the last.
        strata : array of shape (n,), optional
            Required if the fit had them. Each must be one that it saw.
        offset : array of shape (n,), optional
            Required if the fit had one.
        unknown : {"warn", "error", "ignore"}
            As in `decision_function`.

        Returns
        -------
        ndarray of shape (n, t), or (n, t, k) for a path of k alphas
        """
        if self._baseline is None:
            raise ValueError(f"predict_survival needs loss='cox'; this fit has {self.loss!r}")
        return survival(
            self._baseline, self.decision_function(X, offset=offset, unknown=unknown), times, strata
        )

    def _errors(
        self,
        X: MatrixLike,
        y: ArrayLike,
        metric: MetricLike | None,
        sample_weight: ArrayLike | None,
        offset: ArrayLike | None,
        strata: ArrayLike | None,
    ) -> Floats:
        """The error of each fit on these rows."""
        design, loss = self._match(X), self._loss
        error, n_rows = check_metric(metric, loss, default_threads()), design.shape[0]
        require_strata(self._baseline, strata)
        weights = None if sample_weight is None else check_weights(sample_weight, n_rows)
        rows = loss.rows_to_score(Given(y, strata, n_rows, weights), self.classes)
        self._check_responses(rows)
        pieces = self._in_pieces(design, self._check_offset(offset, n_rows))
        return np.concatenate([measure(error, rows, eta) for eta in pieces])

    def _upgrade(self, fields: dict[str, Any], version: int) -> None:
        if version < 2:
            fields["options"] = None
        # Format 2 may lack these too.
        for name in ("tweedie_power", "ties", "_baseline", "_encoding", "_response_names"):
            fields.setdefault(name, None)
        fields.setdefault("_latent", None)
        fields.setdefault("_active_groups", None)
        fields.setdefault("_groups", (fields["options"] or {}).get("feature_groups"))

    def _match(self, X: MatrixLike, unknown: Unknown = "warn") -> Design:
        return match(X, self._schema, self._encoding, self._used, unknown)

    def _check_rows(
        self, X: MatrixLike, offset: ArrayLike | None, unknown: Unknown = "warn"
    ) -> tuple[Design, Floats | None]:
        design = self._match(X, unknown)
        return design, self._check_offset(offset, design.shape[0])

    def _check_offset(self, offset: ArrayLike | None, n_rows: int) -> Floats | None:
        if offset is not None:
            return check_offset(lone_offset(offset, n_rows), n_rows, self._n_outputs)
        if self._needs_offset:
            raise ValueError("this model was fitted with an offset: pass offset= to predict")
        return None

    def _check_responses(self, rows: Rows) -> None:
        n_given = self._loss.n_outputs(rows, self.classes)
        if n_given != self._n_outputs:
            shape = (len(rows.y), self._n_outputs)[: 1 + (self._n_outputs > 1)]
            raise ValueError(
                f"y must have shape {shape}, with the responses that the model was fitted on; got "
                f"shape {rows.y.shape}"
            )
        fitted, given = self._response_names, rows.response_names
        if fitted is not None and given is not None and not np.array_equal(fitted, given):
            raise ValueError(
                f"the columns of y differ from those at fit: {difference(fitted, given)}"
            )


def lone_offset(offset: ArrayLike | None, n_rows: int) -> ArrayLike | None:
    """One record may have one number for its offset."""
    return [offset] if n_rows == 1 and isinstance(offset, int | float) else offset
