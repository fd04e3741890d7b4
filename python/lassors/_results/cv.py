"""The result of `fit_cv`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lassors._checks.types import Floats
from lassors._results import frames, plots, summaries
from lassors._results.fields import CVFields
from lassors._results.fit import Fit
from lassors._results.frames import Backend, DataFrame
from lassors._results.path import PathFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CVFit(CVFields):
    """A path with its cross-validated error, and the two usual choices of alpha.

    Attributes
    ----------
    path : PathFit
        The path on all rows.
    scores : ndarray of shape (folds, k)
        The error on each fold's test rows. Under `"concordance"`, a fold with no pair of rows to
        compare is left out.
    mean : ndarray of shape (k,)
        The mean of `scores`, with folds weighted by their test weight.
    se : ndarray of shape (k,)
        The standard error of `mean`; 0 where there is only one fold. Folds that test the same rows
        again do not shrink it. Under the Huber loss it is that of the errors with outliers pulled
        in, as in `PathFit.select`.
    best : Fit
        The fit on all rows at the alpha of least `mean`.
    one_se : Fit
        The fit on all rows at the largest alpha whose `mean` is within one `se` of the best; with
        `paired`, within the standard error of the folds' differences from the best.
    metric : str
        The name of the error. `"auc"` stands for 1 - AUC and `"concordance"` for 1 - C, and a
        score is negated, as in `"-r2"`.
    predictions : ndarray of shape (n, k) or (n, K, k), or None
        With `keep_predictions`: each row's `decision_function` from the fold that tests it. It is
        the mean where several do, and NaN where none does.
    relax : float
        The value of least error, where several were tried. The other attributes are at this value.
        The same goes for `options["gamma"]`.
    """

    path: PathFit
    best: Fit
    one_se: Fit
    predictions: Floats | None = None

    @property
    def options(self) -> dict[str, Any] | None:
        """As in `Fit`."""
        return self.path.options

    @property
    def l1_ratio(self) -> float | None:
        """As in `Fit`."""
        return self.path.l1_ratio

    @property
    def relax(self) -> float:
        """The refit's share of the coefficients."""
        return self.path._relax

    def summary(self) -> str:
        """The two choices, with their sizes and errors."""
        return summaries.of_cv(self).text()

    def to_frame(self, backend: Backend | None = None) -> DataFrame:
        """A data frame with a row for each alpha.

        Its columns are `alpha`, `mean` and `se`; `best` and `one_se`, which are true in the rows of
        those fits; and the other columns of `PathFit.to_frame`.

        Parameters
        ----------
        backend : {"pandas", "polars"}, optional
            By default pandas.
        """
        return frames.of_cv(self, backend)

    def plot(self, ax: Axes | None = None, *, whole: bool = False) -> Axes:
        """Draws the error against alpha, with its bars and both choices, and returns the axes.

        A curve that soars past the best alpha is cut, and the axis says so, unless `whole` is true.
        """
        return plots.plot_cv(self, ax, whole)

    def _upgrade(self, fields: dict[str, Any], version: int) -> None:
        fields.setdefault("_is_paired", False)
        fields.setdefault("predictions", None)

    def _repr_html_(self) -> str:
        return summaries.of_cv(self).html()

    def __repr__(self) -> str:
        best, one_se = (
            f"(alpha={fit.alpha:.4g}, nonzero={len(fit.support)})"
            for fit in (self.best, self.one_se)
        )
        relax = f"relax={self.relax:g}, " if self.relax else ""
        return (
            f"CVFit({len(self.scores)} folds, {len(self.path)} alphas, {relax}"
            f"{summaries.error_name(self)}={self.mean.min():.4g}, best={best}, one_se={one_se})"
        )


# Pickles name the public place, so that this file can move.
CVFit.__module__ = "lassors"
