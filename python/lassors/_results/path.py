"""The result of `fit_path`."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from lassors._checks.types import Array, Floats, MatrixLike
from lassors._matrices.design import Coefficients, Design
from lassors._matrices.tables.options import Unknown
from lassors._results import criteria, frames, plots, summaries
from lassors._results.baseline import at_alpha
from lassors._results.criteria import Criterion
from lassors._results.fields import PathFields
from lassors._results.fit import Fit, solution
from lassors._results.frames import Backend, DataFrame
from lassors._results.metrics import MetricLike
from lassors._results.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from scipy.sparse import csr_array

# Labels and errors need no more of the linear predictors at a time than this. Each piece checks X.
_PIECE_BYTES = 64 << 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PathFit(PathFields):
    """The solutions at k alphas. `path[i]` is the `Fit` at `alphas[i]`.

    Attributes
    ----------
    alphas : ndarray of shape (k,)
        In decreasing order.
    intercept, objective, gap, kkt, converged, n_iter : ndarray of shape (k,)
        As in `Fit`, at each alpha. With K outputs, `intercept` is (k, K).
    n_nonzero : ndarray of shape (k,)
        The number of columns that any output uses.
    deviance_ratio : ndarray of shape (k,)
        1 - loss / the null model's loss. With `relax`, the loss is the blend's.
    stop_reason : {"completed", "max_features", "saturated", "overfit"}
    loss, penalty, feature_names, classes, huber_delta, tweedie_power, ties, options
        As in `Fit`.
    """

    @cached_property
    def coef(self) -> Floats:
        """The coefficients as a (k, p) array, or (k, K, p) with K outputs, made on first use."""
        coef = self._coefficients.to_dense(self._n_columns)
        return coef.reshape(*self.intercept.shape, self._n_columns)

    @cached_property
    def sparse_coef(self) -> csr_array[np.float64, tuple[int, int]]:
        """The coefficients as a CSR array: (k, p), or (k, K * p) with column `output * p + j`."""
        (indptr, indices, values), n_outputs = self._coefficients, self._n_outputs
        firsts = np.tile(np.arange(n_outputs) * self._n_columns, len(self))
        joined = Coefficients(indptr[::n_outputs], indices + firsts.repeat(np.diff(indptr)), values)
        return joined.to_scipy(n_outputs * self._n_columns)

    def predict(
        self, X: MatrixLike, *, offset: ArrayLike | None = None, unknown: Unknown = "warn"
    ) -> Array:
        if self.classes is None or self._n_outputs == 1:
            return super().predict(X, offset=offset, unknown=unknown)
        pieces = self._in_pieces(*self._check_rows(X, offset, unknown))
        return np.hstack([self._loss.predict(eta, self.classes) for eta in pieces])

    predict.__doc__ = Model.predict.__doc__

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike,
        *,
        metric: MetricLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Floats:
        """The error of each fit on these rows, as `fit_cv` measures it on a test fold.

        Lower is always better, so `path[path.score(X, y).argmin()]` is the fit that a validation
        set prefers.

        Parameters
        ----------
        X : array, sparse matrix, data frame, LinearOperator or Dask array of shape (n, p)
        y : array of shape (n,) or (n, K), or a survival table
            Where the fit has `classes`, in those labels.
        metric : str or callable, optional
            As in `fit_cv`. By default the deviance. Under the Cox loss, every risk set is made of
            these rows alone.
        sample_weight : array of shape (n,), optional
        offset : array of shape (n,), or (n, K) with K outputs, optional
            Required if the fit had one.
        strata : array of shape (n,), optional
            Required if the fit had them. They need not be the same ones.

        Returns
        -------
        ndarray of shape (k,)
        """
        return self._errors(X, y, metric, sample_weight, offset, strata)

    def select(self, criterion: Criterion) -> Fit:
        """The fit that minimizes an information criterion, `L + c k / n`.

        k counts nonzero coefficients, n the rows of positive weight, and D is twice the mean
        loss. L is log D under the squared, Huber, Gamma and Tweedie losses, whose scale of noise is
        unknown, and D under the others. Where n < p, only fits with k <= n / log p compete. A fit
        that has no minimizer, as on separable classes under MCP, competes only if none has one.
        Under the Huber loss, D counts no residual as larger than 10 times the fit's median one, or
        than `huber_delta` if that is more. Under the Cox loss, with E events of positive weight, L
        is D n / E, and E stands for n in c k / n.

        With K responses L is K log D. Under the multinomial loss, k is less by one for each column
        that uses all K classes. With K outputs, the limit of n / log p is on the columns in use.

        Parameters
        ----------
        criterion : {"aic", "bic", "ebic", "hbic", "mbic"}
            c is 2, log n, log n + log p, log log n * log p, or log n * log p. `"mbic"` has
            L = D / 2, so it depends on the units of y.

        Warns
        -----
        UserWarning
            If the path ends while the criterion is still falling. It names the setting to change.
        """
        return self[criteria.best_index(criterion, self)]

    def summary(self, max_rows: int | None = 20) -> str:
        """A table of `max_rows` evenly spaced alphas (all for None)."""
        return summaries.of_path(self, max_rows).text()

    def to_frame(self, backend: Backend | None = None) -> DataFrame:
        """A data frame with a row for each alpha.

        Its columns are `alpha`, `n_nonzero`, `deviance_ratio`, `objective`, `gap`, `kkt`,
        `converged` and `n_iter`. For coefficients, see `coef` and `path[i].to_frame()`.

        Parameters
        ----------
        backend : {"pandas", "polars"}, optional
            By default pandas.
        """
        return frames.of_path(self, backend)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        standardize: bool | None = None,
        X: MatrixLike = None,
        whole: bool = False,
        output: object = None,
    ) -> Axes:
        """Draws the coefficients against alpha, and returns the axes.

        Up to ten lines are named: the five that stay in the model longest, and then the largest as
        drawn. Unpenalized columns are dashed and not named. The named lines of a group share a
        colour. With K outputs, a column's line is the Euclidean norm of its K coefficients.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        standardize : bool, optional
            Draw each coefficient times the standard deviation of its column, so that columns in
            different units can be compared. By default true if the deviations are at hand: a path
            that was fitted with `standardize` keeps them.
        X : array, sparse matrix, data frame, LinearOperator or Dask array, optional
            Take the deviations from these rows, with equal weights.
        whole : bool
            Draw every fit. By default a path that diverges is cut, and the axis says so.
        output : label, optional
            With K outputs, draw the coefficients of this one, with their signs: a class, or a
            response's name or position.
        """
        return plots.plot_path(self, ax, standardize, X, whole, output)

    def __iter__(self) -> Iterator[Fit]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: SupportsIndex) -> Fit:
        i = operator.index(index)
        if not -len(self) <= i < len(self):
            raise IndexError(f"index {i} is out of range for a path of {len(self)} alphas")
        i %= len(self)
        stored, n_outputs = Coefficients(self._indptr, self._indices, self._values), self._n_outputs
        coef = stored.cut(i * n_outputs, (i + 1) * n_outputs)
        shared = {field.name: getattr(self, field.name) for field in dataclasses.fields(Model)}
        shared["options"] = None if self.options is None else dict(self.options)
        shared["_baseline"] = None if self._baseline is None else at_alpha(self._baseline, i)
        if self._latent is not None:
            shared["_latent"] = self._latent | {"parts": [self._latent["parts"][i]]}
        return Fit(
            **solution(coef, self.intercept[i], self._n_columns),
            alpha=self.alphas.item(i),
            objective=self.objective.item(i),
            gap=self.gap.item(i),
            kkt=self.kkt.item(i),
            converged=self.converged.item(i),
            n_iter=self.n_iter.item(i),
            trace=None,
            **shared,
        )

    def _repr_html_(self) -> str:
        return summaries.of_path(self, summaries.MAX_ROWS).html()

    def __repr__(self) -> str:
        span = ""
        if len(self):
            span = (
                f" from {self.alphas[0]:.4g} to {self.alphas[-1]:.4g}, "
                f"nonzero<={self.n_nonzero.max()}/{self._n_columns}"
            )
        return (
            f"PathFit({summaries.keywords(self)}, {len(self)} alphas{span}, "
            f"converged={self.converged.sum()}/{len(self)}, stop_reason={self.stop_reason!r})"
        )

    def _linear(self, design: Design, offset: Floats | None) -> Floats:
        return self._linear_at(design, offset, 0, len(self))

    def _in_pieces(self, design: Design, offset: Floats | None) -> Iterator[Floats]:
        room = max(_PIECE_BYTES, design.piece_bytes)
        size = max(room // (8 * design.shape[0] * self._n_outputs), 1)
        for start in range(0, max(len(self), 1), size):
            yield self._linear_at(design, offset, start, start + size)

    def _linear_at(self, design: Design, offset: Floats | None, start: int, stop: int) -> Floats:
        coef = self._coefficients.cut(start * self._n_outputs, stop * self._n_outputs)
        eta = design.linear(coef, self.intercept[start:stop])
        if offset is not None:
            eta += offset[..., None]
        return eta

    def _upgrade(self, fields: dict[str, Any], version: int) -> None:
        super()._upgrade(fields, version)
        if version < 2:
            every_fit = np.ones(len(fields["alphas"]), bool)
            fields.update(_has_minimizer=every_fit, _max_features=None, _is_automatic=None)
        fields.setdefault("_sample_size", fields["_n_rows"])
        fields.setdefault("_deviations", None)
        if "_unpenalized" not in fields:
            factors = (fields["options"] or {}).get("penalty_factor")
            is_known = factors is not None and len(factors) == fields["_n_columns"]
            fields["_unpenalized"] = np.flatnonzero(factors == 0 if is_known else [])


# Pickles name the public place, so that this file can move.
PathFit.__module__ = "lassors"
