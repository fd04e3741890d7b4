"""The result of `fit`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lassors._checks.types import Array, Floats, Ints, MatrixLike
from lassors._json.model import read_model, write_model
from lassors._matrices.design import Coefficients, Design
from lassors._matrices.genotypes import polygenic
from lassors._matrices.tables.contrasts import Reference
from lassors._results import effects, frames, groups, plots, summaries
from lassors._results.fields import FitFields
from lassors._results.frames import Backend, DataFrame
from lassors._results.metrics import MetricLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(FitFields):
    """The solution at one alpha, with its certificate.

    Attributes
    ----------
    coef : ndarray of shape (p,), or (K, p) with K outputs
        In the units of X, also where the fit standardized.
    intercept : float, or ndarray of shape (K,) with K outputs
        0 under the Cox loss. Under the multinomial loss they sum to 0.
    alpha : float
    objective : float
        The mean loss plus the penalty. With `relax`, this, `gap`, `kkt` and `converged` are those
        of the penalized fit, while `coef` and `intercept` are the blend's.
    gap : float
        A duality gap: `objective` is at most this much over the optimum. NaN under MCP and SCAD.
    kkt : float
        The largest violation of stationarity, free of units.
    converged : bool
        Whether the certificate meets `tol`.
    n_iter : int
    support : ndarray of int
        The columns with a nonzero coefficient for any output, in increasing order.
    loss, penalty : str
        A loss of your own is `"custom"` here, and `options` has the object.
    feature_names : ndarray of str, or None
        The column names, where X had any or they were given. A categorical column has a name
        `column[level]`, and a coefficient, for each of its levels. Terms, missing indicators and
        interactions have theirs too.
    classes : ndarray of shape (K,), or None
        The sorted labels, under the logistic and multinomial losses. None for proportions.
    huber_delta : float or None
        The value used, under the Huber loss.
    tweedie_power : float or None
        The value used, under the Tweedie loss.
    ties : str or None
        The method used, under the Cox loss.
    options : dict or None
        The keywords of `fit` that define the model, with defaults resolved and without the rows'
        weights, offsets and strata: `fit(X, y, alpha, **options)` solves at another alpha. It
        has `feature_groups`, `overlapping_groups`, `joint`, `within_ratio`, `missing`, `terms` and
        `interactions` only where they apply. None if the result was saved by a lassors that did not
        record them.
    trace : dict of ndarray, or None
        With `trace=True`: the `objective`, `gap`, `seconds`, `n_nonzero` and matrix `products`
        at each iteration.
    """

    @property
    def active_groups(self) -> Array | None:
        """The names of the groups in the model, under `feature_groups` or `overlapping_groups`.

        A column that is in no group goes by its own name. None if the fit has no groups.
        """
        return groups.active(self)

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike,
        *,
        metric: MetricLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> float:
        """The error on these rows, as `PathFit.score` measures it. Lower is better."""
        return float(self._errors(X, y, metric, sample_weight, offset, strata)[0])

    def summary(self, max_rows: int | None = 20) -> str:
        """The model, its certificate and its largest `max_rows` coefficients (all for None)."""
        return summaries.of_fit(self, max_rows).text()

    def to_frame(self, backend: Backend | None = None) -> DataFrame:
        """The nonzero coefficients as a data frame, in the order of the columns of X.

        Its columns are `feature` and `coef`, with `output` between them where there are K outputs.
        With `overlapping_groups`, `groups` names those through which the column is in the model.
        A column of X that has no name is `x0`, `x1` and so on. The intercept is not a row.

        Parameters
        ----------
        backend : {"pandas", "polars"}, optional
            By default pandas.
        """
        return frames.of_fit(self, backend)

    def variant_weights(self, backend: Backend | None = None) -> DataFrame:
        """The variants in the model as a data frame, for `plink2 --score FILE 2 4 8 header`.

        It has the columns of `Genotypes.variant_table`, over the fitted samples, and then `weight`:
        the change in the linear predictor for each copy of `allele1`. K outputs have a column
        `weight[output]` each.

        Parameters
        ----------
        backend : {"pandas", "polars"}, optional
            By default pandas.
        """
        return polygenic.variant_weights(
            self.coef, self.feature_names, self._encoding, self._output_labels, backend
        )

    def polygenic_score(
        self,
        genotypes: MatrixLike,
        *,
        absent: polygenic.Absent = "error",
        match: polygenic.Match = "id",
    ) -> Floats:
        """The variants' part of the linear predictor: no intercept, offset or covariate.

        Only the model's variants are read. Swapped alleles and the other strand are put right, but
        A/T and C/G variants are taken as on the fitted strand. A missing call is the fitted mean.

        Parameters
        ----------
        genotypes : Genotypes, or a list or an `hstack` of them
            Any other columns are ignored.
        absent : {"error", "mean"}, default "error"
            For a variant that the files lack, or have with other alleles. `"mean"` gives every
            sample its fitted mean, and warns with the count.
        match : {"id", "position"}, default "id"
            `"position"` matches by chromosome, position and alleles, whatever the IDs.

        Returns
        -------
        ndarray of shape (n,), or (n, K) with K outputs
        """
        return polygenic.polygenic_score(
            self.coef, self.feature_names, self._encoding, genotypes, absent, match
        )

    def effects(
        self,
        reference: Reference = "first",
        exp: bool | None = None,
        backend: Backend | None = None,
    ) -> DataFrame:
        """A data frame of the intercept, and then of every level, band and number, zeros too.

        Its columns are `column`, `level`, `coef` and `weight`, the level's share of the training
        weight. K outputs add `output`. The Cox model has no intercept. Steps are summed into bands,
        and an interaction's combinations are listed as fitted.

        Parameters
        ----------
        reference : {"first", "largest"} or dict
            The level or band of each column from which the others' effects are differences. The
            intercept takes it up. A dict goes from a column's name to a level, or to a number in a
            band, and leaves other columns at their first.
        exp : bool, optional
            Whether to add `ratio`, which is `exp(coef)`. By default it does under the log, logit
            and Cox links.
        backend : {"pandas", "polars"}, optional
            By default pandas.
        """
        return effects.table(self, reference, exp, backend)

    def plot_effect(
        self,
        column: str,
        ax: Axes | None = None,
        *,
        reference: Reference = "first",
        exp: bool | None = None,
    ) -> Axes:
        """Draws a column's effect over its levels or its range, and returns the axes.

        `column` may also be an interaction, such as `"a:b"`. `reference` and `exp` are those of
        `effects`.
        """
        return effects.plot(self, column, ax, reference, exp)

    def to_json(self) -> str:
        """The model as JSON, in a documented format that every later lassors reads.

        It has all that predictions need, and only the nonzero coefficients. A model with a loss of
        your own cannot be written.
        """
        return write_model(self.__getstate__(), self._loss, groups.active(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> Fit:
        """The model that `to_json` wrote. Reading it runs no code.

        It predicts and scores as the original. It lacks the `trace`, the `options` that go by
        column, the members of its groups, and the names of the variants that are not in the model.
        A text that is cut, edited or of a later version is a ValueError that names the field.
        """
        fit = cls.__new__(cls)
        fit.__setstate__(read_model(text))
        return fit

    def plot_trace(self, ax: Axes | None = None) -> Axes:
        """Draws the convergence of a fit made with `trace=True`, and returns the axes."""
        return plots.plot_trace(self, ax)

    def _repr_html_(self) -> str:
        return summaries.of_fit(self, summaries.MAX_ROWS).html()

    def __repr__(self) -> str:
        certificate = f"kkt={self.kkt:.2g}" if np.isnan(self.gap) else f"gap={self.gap:.2g}"
        return (
            f"Fit({summaries.keywords(self)}, alpha={self.alpha:.4g}, "
            f"nonzero={len(self.support)}/{self._width}, {certificate}, converged={self.converged})"
        )

    def _used(self) -> Ints:
        return Coefficients.from_dense(self.coef).support()

    def _linear(self, design: Design, offset: Floats | None) -> Floats:
        eta = design.times_dense(self.coef)
        eta += self.intercept
        eta = eta[:, 0] if self.coef.ndim == 1 else eta
        return eta if offset is None else eta + offset

    def _in_pieces(self, design: Design, offset: Floats | None) -> Iterator[Floats]:
        yield self._linear(design, offset)[..., None]


def solution(coef: Coefficients, intercept: Floats, n_columns: int) -> dict[str, Any]:
    """A `Fit`'s `coef`, `intercept` and `support`, from a row of `coef` for each output."""
    if intercept.ndim:
        dense = coef.to_dense(n_columns)
        return {"coef": dense, "intercept": intercept.copy(), "support": coef.support()}
    dense = np.zeros(n_columns)
    dense[coef.indices] = coef.values
    return {"coef": dense, "intercept": float(intercept), "support": coef.indices.copy()}


# Pickles name the public place, so that this file can move.
Fit.__module__ = "lassors"
