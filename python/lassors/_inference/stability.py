"""The result of `stability_selection`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lassors._checks.backends import Backend, DataFrame, make_frame
from lassors._checks.saving import Saved
from lassors._checks.scalars import count
from lassors._checks.types import Array, Floats, Ints
from lassors._inference.intervals import name_rows, the_rest
from lassors._results.plots import new_axes
from lassors._results.summaries import MAX_ROWS
from lassors._results.tables import Column, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stability(Saved):
    """How often each feature is chosen on random halves of the rows.

    Attributes
    ----------
    features : ndarray of str
        The penalized columns, or the groups where there are any.
    frequency : ndarray
        Each one's share of the halves.
    selected : ndarray of int
        The positions in `features` whose frequency reaches `threshold`, in increasing order.
    threshold : float
    n_selected : int
        The most features that a half chooses.
    false_positives : float
        The bound on the expected number of features in `selected` that are noise.
    """

    features: Array
    frequency: Floats
    selected: Ints
    threshold: float
    n_selected: int
    false_positives: float
    _n_halves: int

    def summary(self, max_rows: int | None = MAX_ROWS) -> str:
        """A table of the features, the most frequent first."""
        return self._table(max_rows).text()

    def to_frame(self, backend: Backend | None = None) -> DataFrame:
        """A data frame with a row for each feature: `feature`, `frequency` and `selected`.

        Parameters
        ----------
        backend : {"pandas", "polars"}, optional
            By default pandas.
        """
        columns = {"feature": self.features, "frequency": self.frequency}
        return make_frame(columns | {"selected": self._is_selected}, backend)

    def plot(self, ax: Axes | None = None, *, max_rows: int | None = MAX_ROWS) -> Axes:
        """Draws the highest frequencies as bars, beside the threshold, and returns the axes."""
        shown, ax = self._shown(max_rows), new_axes(ax)
        colors = np.where(self._is_selected[shown], "C0", "0.75").tolist()
        ax.barh(np.arange(len(shown)), self.frequency[shown], color=colors)
        ax.axvline(self.threshold, color="0.2", linestyle="--", label="threshold")
        ax.set(xlim=(0, 1), xlabel=f"share of {self._n_halves} halves")
        ax.legend(loc="lower right")
        name_rows(ax, self.features[shown], len(self.features), "chosen most often")
        return ax

    @property
    def _is_selected(self) -> Array:
        return np.isin(np.arange(len(self.features)), self.selected)

    def _shown(self, max_rows: int | None) -> Ints:
        most = None if max_rows is None else count("max_rows", max_rows)
        return np.argsort(-self.frequency, kind="stable")[:most]

    def _table(self, max_rows: int | None) -> Table:
        shown = self._shown(max_rows)
        caption = [
            f"stability selection, {self._n_halves} halves, each choosing up to {self.n_selected} "
            f"of {len(self.features)} features",
            f"{len(self.selected)} selected at a frequency of {self.threshold:g}, with at most "
            f"{self.false_positives:.3g} expected to be false",
        ]
        columns = [
            Column("frequency", [f"{share:.2f}" for share in self.frequency[shown]]),
            Column("selected", np.where(self._is_selected[shown], "yes", "no").tolist()),
        ]
        note = the_rest(len(self.features) - len(shown), "more")
        return Table(caption, columns, self.features[shown].tolist(), note)

    def _repr_html_(self) -> str:
        return self._table(MAX_ROWS).html()

    def __repr__(self) -> str:
        return (
            f"Stability({len(self.selected)} of {len(self.features)} features selected, "
            f"n_selected={self.n_selected}, false_positives={self.false_positives:.3g})"
        )


# Pickles name the public place, so that this file can move.
Stability.__module__ = "lassors"
