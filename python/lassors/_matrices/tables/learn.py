"""Learns the description of each raw column from the rows of a fit.

A row of weight 0 counts as dropped: it has no part in a mean, a cut or a combination.
"""

from dataclasses import replace

import numpy as np

from lassors._checks.types import Array, Floats
from lassors._matrices.design import Design, Factor
from lassors._matrices.tables.build import combination_keys, n_codes
from lassors._matrices.tables.columns import Category, Column, Interaction, Number, Raw, trimmed
from lassors._matrices.tables.cuts import level_cuts, number_cuts
from lassors._matrices.tables.options import TableOptions
from lassors._matrices.tables.raw import RawColumns
from lassors._matrices.tables.schema import Schema
from lassors._matrices.tables.text import check_text
from lassors.terms import Hinges, Steps

# Plain numbers get their limits, which only plots use, in a table of up to this many columns and
# from about this many rows. More would slow the quickest fits.
_MOST_PLOTTED, _SAMPLED_ROWS = 200, 5000


class Learner:
    """Describes the columns one after another, and then reads them for `build`."""

    def __init__(self, design: Design, options: TableOptions, weights: Floats | None) -> None:
        self._raw, self._options, self._weights = RawColumns(design), options, weights
        self._n_rows = design.shape[0]
        self._total = self._n_rows if weights is None else float(weights.sum())
        self._paired = {name for pair in options.interactions for name in pair}
        self._codes: dict[int, Array] = {}
        # For the `start` of each described raw column, its first column in the design.
        self.sources: dict[int, int] = {}

    def learn(self) -> Schema:
        """Its names are still those of the design."""
        design, options, names = self._raw.design, self._options, self._raw.design.names
        described: list[Column] = []
        factors, limits = {factor.start: factor for factor in design.factors}, self._limits()
        is_wanted = np.full(design.shape[1], options.imputes)
        if names is not None and (chosen := self._paired | options.terms.keys()):
            is_wanted |= [name in chosen for name in names]
        is_wanted[list(limits)] = True
        for factor in design.factors:
            is_wanted[factor.start : factor.stop] = False
            is_wanted[factor.start] = True
        shift = 0  # how much later a column comes in the model than in the design
        for j in np.flatnonzero(is_wanted).tolist():
            column: Raw
            if j in factors:
                column, end = self._category(factors[j], j + shift), factors[j].stop
            else:
                name = f"x{j}" if names is None else names[j]
                column, end = self._number(Number(name, j + shift, limits=limits.get(j)), j), j + 1
            described.append(column)
            self.sources[column.start], shift = j, column.stop - end
        width = design.shape[1] + shift
        by_name = {one.name: one for one in described if not isinstance(one, Interaction)}
        for first, second in options.interactions:
            described.append(self._interaction([by_name[first], by_name[second]], width))
            width = described[-1].stop
        return Schema(width, names, described, options.imputes)

    def read(self, column: Raw) -> Array:
        if isinstance(column, Category):
            return self._codes[column.start]
        source = self.sources[column.start]
        return self._raw.numbers(source, allows_missing=self._options.imputes)

    def _shares(self, codes: Array, length: int) -> list[float]:
        return list((np.bincount(codes, self._weights, length) / self._total).tolist())

    def _limits(self) -> dict[int, list[float]]:
        design = self._raw.design
        if design.names is None:
            return {}
        dense = [part for part in design.parts() if part.design.kind == "dense"]
        if sum(len(part.columns) for part in dense) > _MOST_PLOTTED:
            return {}
        rows: slice | Array = slice(None, None, max(self._n_rows // _SAMPLED_ROWS, 1))
        if self._weights is not None:
            weighted = np.flatnonzero(self._weights)
            rows = weighted[:: max(len(weighted) // _SAMPLED_ROWS, 1)]
        limits: dict[int, list[float]] = {}
        for part, columns in dense:
            sample = part.data[rows]
            pairs = np.array([sample.min(axis=0), sample.max(axis=0)], np.float64).T
            limits.update(zip(columns.tolist(), pairs.tolist(), strict=True))
        return limits

    def _category(self, factor: Factor, start: int) -> Category:
        codes = self._raw.codes(factor)
        if factor.text_of is not None:
            factor, codes = _tidied(factor, codes)
            check_text(factor, codes)
        if factor.levels[-1] is None and not self._options.imputes:
            raise missing_level(factor.name, int(np.argmax(codes == len(factor.levels) - 1)))
        term = self._options.terms.get(factor.name)
        cuts = [] if term is None else level_cuts(factor, term)
        self._codes[start] = codes.astype(np.min_scalar_type(-len(factor.levels)))
        shares = self._shares(codes, len(factor.levels))
        return Category(factor.name, start, factor.levels, cuts, shares)

    def _number(self, plain: Number, source: int) -> Number:
        term, imputes = self._options.terms.get(plain.name), self._options.imputes
        if term is None and not imputes:
            return plain
        if self._raw.holder(source).has_calls:
            if term is None:
                return plain
            raise TypeError(f"terms names '{plain.name}', a variant; genotypes take no terms")
        x = self._raw.numbers(source, allows_missing=imputes)
        is_missing, weights = np.isnan(x), self._weights
        is_used = ~is_missing if weights is None else ~is_missing & (weights > 0)
        present = x[is_used]
        weights = None if weights is None else weights[is_used]
        if not len(present):  # an empty column becomes a constant one
            present, weights = np.zeros(1), None
        limits = [float(present.min()), float(present.max())]
        # Rounding must not set the missing rows of a constant column apart.
        fill = min(max(float(np.average(present, weights=weights)), limits[0]), limits[1])
        has_gaps = (is_missing if self._weights is None else self._weights[is_missing]).any()
        places = [] if term is None else number_cuts(plain.name, term, present, weights)
        column = replace(
            plain,
            cuts=places if isinstance(term, Steps) else [],
            knots=places if isinstance(term, Hinges) else [],
            fill=fill if imputes else None,
            has_indicator=bool(has_gaps),
            limits=limits,
        )
        return column if column.is_plain else replace(column, shares=self._bands(column, x))

    def _bands(self, column: Number, x: Floats) -> list[float]:
        """`Number.shares`."""
        places = column.cuts or column.knots
        bands = np.searchsorted(places, x, "right" if column.cuts else "left")
        bands[np.isnan(x)] = len(places) + 1
        *shares, missing = self._shares(bands, len(places) + 2)
        if not column.cuts:
            shares = np.cumsum(shares[::-1])[::-1].tolist()
        return shares + [missing] * column.has_indicator

    def _interaction(self, members: list[Raw], start: int) -> Interaction:
        first, second = members
        if first is second and isinstance(first, Category):
            raise ValueError(f"interactions pairs the categorical '{first.name}' with itself")
        keys = np.broadcast_to(combination_keys(members, self.read), self._n_rows)
        known, places = np.unique(keys, return_inverse=True)
        shares = np.array(self._shares(places, len(known)))
        codes = [side.tolist() for side in np.divmod(known[shares > 0], n_codes(second))]
        names = [first.name, second.name]
        return Interaction(":".join(names), start, names, codes, shares[shares > 0].tolist())


def missing_level(name: str, row: int) -> ValueError:
    return ValueError(
        f"X has a missing value (NaN) at row {row}, column '{name}'; fit with missing='impute' to "
        "give such rows a level of their own, or drop them"
    )


def _tidied(factor: Factor, codes: Array) -> tuple[Factor, Array]:
    """Text that differs only in its padding is one level."""
    tidy = [None if level is None else trimmed(level) for level in factor.levels]
    if tidy == factor.levels:
        return factor, codes
    levels = [*sorted({level for level in tidy if level is not None}), *{None} & set(tidy)]
    places = {level: code for code, level in enumerate(levels)}
    return factor._replace(levels=levels), np.array([places[level] for level in tidy])[codes]
