"""The result of `infer`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lassors._checks.backends import Backend, DataFrame, make_frame
from lassors._checks.saving import Saved
from lassors._checks.scalars import count, flag
from lassors._checks.types import Array, Floats, Ints
from lassors._results.plots import new_axes
from lassors._results.summaries import MAX_ROWS
from lassors._results.tables import Column, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ADJUSTMENTS = {"holm": "Holm's method", "bh": "Benjamini and Hochberg's method"}
# An axis of ratios that is wider than this has room only for the powers of 10.
_DECADES_OF_FINE_TICKS = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Inference(Saved):
    """Estimates of coefficients, with confidence intervals and p-values.

    Each array has an entry for each feature, in the units of X. It is NaN where a coefficient is
    not identified.

    Attributes
    ----------
    features : ndarray of str
        A level of a categorical column is named `column[level]`. Its coefficient is its difference
        from the reference level, which is not listed.
    estimate, se : ndarray
    statistic : ndarray
        `estimate / se`.
    p_value : ndarray
        Two-sided, for a coefficient of 0.
    p_adjusted : ndarray
        For the number of features that have a p-value. With `adjust=None` it equals `p_value`.
    lower, upper : ndarray
        The limits of each interval. They are not adjusted.
    level : float
    method : {"classical", "debiased", "double_selection"}
        The one that was used.
    """

    features: Array
    estimate: Floats
    se: Floats
    statistic: Floats
    p_value: Floats
    p_adjusted: Floats
    lower: Floats
    upper: Floats
    level: float
    method: str
    _adjust: str | None
    _model: str  # the loss and the kind of errors, in words

    def summary(self, max_rows: int | None = MAX_ROWS) -> str:
        """A table of the features. Of more than `max_rows`, it has those of least p-value."""
        return self._table(max_rows).text()

    def to_frame(self, exp: bool = False, backend: Backend | None = None) -> DataFrame:
        """A data frame with a row for each feature.

        Its columns are `feature`, `estimate`, `se`, `statistic`, `p_value`, `p_adjusted`, `lower`
        and `upper`.

        Parameters
        ----------
        exp : bool
            Whether `estimate`, `lower` and `upper` are exponentiated, into odds, rate or hazard
            ratios. `se` stays that of the coefficient.
        backend : {"pandas", "polars"}, optional
            By default pandas.
        """
        estimate, lower, upper = self._intervals(exp)
        columns = {
            "feature": self.features,
            "estimate": estimate,
            "se": self.se,
            "statistic": self.statistic,
            "p_value": self.p_value,
            "p_adjusted": self.p_adjusted,
            "lower": lower,
            "upper": upper,
        }
        return make_frame(columns, backend)

    def plot(
        self, ax: Axes | None = None, *, exp: bool = False, max_rows: int | None = MAX_ROWS
    ) -> Axes:
        """Draws a forest plot of the features that `summary` shows, and returns the axes.

        A point is filled where `p_adjusted` is under `1 - level`. `exp` draws ratios, on a
        logarithmic axis.
        """
        shown = self._shown(max_rows)
        estimate, lower, upper = (values[shown] for values in self._intervals(exp))
        ax, rows = new_axes(ax), np.arange(len(shown))
        ax.axvline(1.0 if exp else 0.0, color="0.4", linewidth=0.6)
        ax.hlines(rows, lower, upper, color="C0")
        is_found = self.p_adjusted[shown] < 1 - self.level
        for which, face in ((is_found, "C0"), (~is_found, "white")):
            ax.plot(estimate[which], rows[which], "o", color="C0", markerfacecolor=face)
        if exp:
            _to_ratios(ax)
        ax.set_xlabel(f"{'ratio' if exp else 'coefficient'}, with its {self._percent} interval")
        name_rows(ax, self.features[shown], len(self.features), "of least p-value")
        return ax

    @property
    def _percent(self) -> str:
        return f"{100 * self.level:g}%"

    def _intervals(self, exp: bool) -> list[Floats]:
        values = [self.estimate, self.lower, self.upper]
        with np.errstate(over="ignore"):
            return [np.exp(one) for one in values] if flag("exp", exp) else values

    def _shown(self, max_rows: int | None) -> Ints:
        if max_rows is None or count("max_rows", max_rows) >= len(self.features):
            return np.arange(len(self.features))
        # The statistic still orders p-values that have underflowed to 0.
        return np.argsort(-np.abs(self.statistic), kind="stable")[:max_rows]

    def _table(self, max_rows: int | None) -> Table:
        shown = self._shown(max_rows)
        formats = dict.fromkeys(("estimate", "se", "lower", "upper"), ".4g") | {"p_value": ".2g"}
        caption = f"{self._percent} intervals"
        if self._adjust is not None:
            formats["p_adjusted"] = ".2g"
            tests = np.count_nonzero(~np.isnan(self.p_value))
            caption += f"; p-values adjusted over {tests} by {_ADJUSTMENTS[self._adjust]}"
        columns = [
            Column(name, [format(value, spec) for value in getattr(self, name)[shown]])
            for name, spec in formats.items()
        ]
        note = the_rest(len(self.features) - len(shown), "with larger p-values")
        first = f"{self.method.replace('_', ' ')} inference, {self._model}"
        return Table([first, caption], columns, self.features[shown].tolist(), note)

    def _repr_html_(self) -> str:
        return self._table(MAX_ROWS).html()

    def __repr__(self) -> str:
        found = np.count_nonzero(self.p_adjusted < 1 - self.level)
        return (
            f"Inference(method={self.method!r}, {len(self.features)} features, "
            f"{found} with p_adjusted < {1 - self.level:.3g})"
        )


def _to_ratios(ax: Axes) -> None:
    """A logarithmic axis, with plain numbers that are few enough not to touch."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    ax.set_xscale("log")
    low, high = np.log10(ax.get_xlim())
    steps = (1.0, 2.0, 5.0) if high - low < _DECADES_OF_FINE_TICKS else (1.0,)
    ax.xaxis.set_major_locator(LogLocator(subs=steps) if high - low > 1 else MaxNLocator(6))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def the_rest(n_rows: int, which: str) -> str:
    return f"... and {n_rows} {which}; summary(max_rows=None) or to_frame() has all" * bool(n_rows)


def name_rows(ax: Axes, names: Array, n_features: int, which: str) -> None:
    """Labels the rows of a plot from the top down. A dollar sign in a name starts no formula."""
    ax.set_yticks(np.arange(len(names)), [name.replace("$", r"\$") for name in names])
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    if len(names) < n_features:
        ax.set_ylabel(f"the {len(names)} of {n_features} {which}")


# Pickles name the public place, so that this file can move.
Inference.__module__ = "lassors"
