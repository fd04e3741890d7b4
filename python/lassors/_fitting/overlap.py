"""The argument `overlapping_groups`: the latent group Lasso (Jacob, Obozinski and Vert 2009).

A column has a *copy* for each of its groups, and its coefficient is the sum of its copies'. The
core sees X's own columns as the first copies, and then the others, for which it stores nothing.
Its paths are summed here, so the rest of the package sees X's columns alone.
"""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lassors._checks.numbers import is_instance
from lassors._checks.scalars import is_integer
from lassors._checks.types import Array, Floats, Ints, Latent, Parts
from lassors._matrices.design import Design
from lassors._matrices.names import origins

if TYPE_CHECKING:
    from lassors._fitting.tasks import _CoreTask
    from lassors._lassors import Matrix, _Path

_NAME = "overlapping_groups"


class Overlap(NamedTuple):
    names: Array  # of the groups that were given
    columns: Ints  # each copy's
    groups: Ints  # each copy's. Column j, if it is in none, has the group `len(names) + j`.
    width: int  # of X
    option: dict[Any, list[Any]]  # the argument that gives these groups again

    def repeat(self, matrix: Matrix) -> Matrix:
        return matrix.with_repeats(self.columns[self.width :])

    def expand(self, task: _CoreTask) -> _CoreTask:
        """The task on the copies."""
        factors = None if task.penalty_factor is None else task.penalty_factor[self.columns]
        if factors is not None:
            # A column with no penalty leaves its groups, and one copy of it is enough.
            factors[self.width :][factors[self.width :] == 0] = np.inf
        jobs = [job._replace(coef_init=self._divide(job.coef_init, factors)) for job in task.jobs]
        labels = np.unique(self.groups, return_inverse=True)[1].astype(np.int64)
        return task._replace(penalty_factor=factors, feature_groups=labels, jobs=jobs)

    def collapse(self, path: _Path, n_outputs: int) -> _Path:
        """The path on X's columns. Its `parts` keep what the copies had."""
        ends, copies, values = path["indptr"], path["indices"], path["values"]
        path["parts"] = np.empty(len(path["alphas"]), object)
        for i, (start, stop) in enumerate(
            zip(ends[:-1:n_outputs], ends[n_outputs::n_outputs], strict=True)
        ):
            path["parts"][i] = _parts(copies[start:stop], values[start:stop], n_outputs)
        rows = np.arange(len(ends) - 1).repeat(np.diff(ends))
        cells, places = np.unique(rows * self.width + self.columns[copies], return_inverse=True)
        sums = np.bincount(places, values, len(cells)).astype(np.float64)
        rows, path["indices"] = np.divmod(cells[sums != 0], self.width)
        path["indptr"] = np.searchsorted(rows, np.arange(len(ends))).astype(np.int64)
        path["values"] = sums[sums != 0]
        path["runaway"] = np.where(path["runaway"] < 0, -1, self.columns[path["runaway"]])
        if path["deviations"] is not None:
            path["deviations"] = path["deviations"][: self.width]
        path["relaxed"] = [self.collapse(blend, n_outputs) for blend in path["relaxed"]]
        return path

    def latent(self, path: _Path) -> Latent:
        """What a result keeps."""
        parts = path["parts"].tolist()
        return Latent(names=self.names, columns=self.columns, groups=self.groups, parts=parts)

    def block_sizes(self, path: _Path, is_penalized: Array) -> Floats:
        """Of a path's first fit, for each column: the largest norm among its groups, as scaled for
        the penalty."""
        copies, sizes = path["parts"][0]
        sizes = sizes * is_penalized[self.columns[copies]]
        if path["deviations"] is not None:
            sizes *= path["deviations"][self.columns[copies]]
        norms, largest = np.zeros(self.groups.max() + 1), np.zeros(self.width)
        np.hypot.at(norms, self.groups[copies], sizes)
        np.maximum.at(largest, self.columns, norms[self.groups])
        return largest

    def _divide(self, start: Floats | None, factors: Floats | None) -> Floats | None:
        """A solution's support is a union of groups. So each coefficient of a warm start goes, in
        equal parts, to those of its groups that the start fills most."""
        if start is None:
            return None
        coef = start.reshape(-1, self.width)[:, self.columns]
        is_allowed = np.ones(len(self.columns), bool) if factors is None else np.isfinite(factors)
        counts = np.bincount(self.groups, is_allowed)
        filled = np.bincount(self.groups, is_allowed & coef.any(axis=0)) / np.maximum(counts, 1)
        shares, best = np.where(is_allowed, filled[self.groups], -1), np.zeros(self.width)
        np.maximum.at(best, self.columns, shares)
        takes = shares == best[self.columns]
        parts: Floats = coef * takes / np.maximum(np.bincount(self.columns, takes), 1)[self.columns]
        return parts.ravel()


def _parts(copies: Ints, values: Floats, n_outputs: int) -> Parts:
    if n_outputs == 1:
        return copies.copy(), np.abs(values)
    used, places = np.unique(copies, return_inverse=True)
    sizes = np.zeros(len(used))
    np.hypot.at(sizes, places, values)
    return used, sizes


def check_overlap(arguments: Mapping[str, Any], design: Design) -> Overlap | None:
    """From the arguments of one of the three functions, by name."""
    if (value := arguments.get(_NAME)) is None:
        return None
    for other in ("feature_groups", "bounds"):
        if arguments[other] is not None:
            raise ValueError(f"{_NAME} does not go with {other}; pass only one of them")
    if not (isinstance(value, Mapping) or is_instance(value, "pandas", "Series")):
        raise TypeError(
            f"{_NAME} must be a dict from each group's name to its columns; got "
            f"{reprlib.repr(value)}"
        )
    option = {name: _listed(name, members) for name, members in value.items()}
    if len(option) < len(value):
        raise ValueError(f"{_NAME} has two groups of one name")
    finder, width = _Finder(design), design.shape[1]
    members = [finder.columns(f"{_NAME}[{name!r}]", listed) for name, listed in option.items()]
    columns = np.concatenate([np.empty(0, np.int64), *members])
    groups = np.arange(len(members)).repeat([len(one) for one in members])
    grouped, first = np.unique(columns, return_index=True)
    own = len(members) + np.arange(width)
    own[grouped] = groups[first]
    return Overlap(
        np.fromiter(option, object, len(option)),
        np.concatenate([np.arange(width), np.delete(columns, first)]),
        np.concatenate([own, np.delete(groups, first)]),
        width,
        option,
    )


def _listed(name: object, members: Any) -> list[Any]:
    if isinstance(members, str):
        return [members]
    if not isinstance(members, Iterable) or getattr(members, "ndim", 1) != 1:
        raise TypeError(
            f"{_NAME}[{name!r}] must list columns, by name or by position; got "
            f"{reprlib.repr(members)}"
        )
    return [one.item() if isinstance(one, np.generic) else one for one in members]


class _Finder:
    """A position counts the raw columns. A raw column stands for all its levels and terms."""

    def __init__(self, design: Design) -> None:
        origin = origins(design.spans, design.shape[1])
        self._n_raw = int(origin[-1]) + 1
        self._starts = np.searchsorted(origin, np.arange(self._n_raw + 1))
        self._by_name: dict[str, range] | None = None
        if design.names is not None:
            self._by_name = {name: range(j, j + 1) for j, name in enumerate(design.names)}
            self._by_name |= {span.name: range(span.start, span.stop) for span in design.spans}

    def columns(self, subject: str, members: list[Any]) -> Ints:
        """In increasing order. One that is listed twice counts once."""
        if len(members) == self._n_raw and all(isinstance(one, bool) for one in members):
            members = np.flatnonzero(members).tolist()
        elif len(members) == self._n_raw > 2 and all(one in (0, 1) for one in members):
            raise ValueError(f"{subject} looks like a mask of 0 and 1; cast it to bool")
        found = {j for member in members for j in self._find(subject, member)}
        return np.array(sorted(found), np.int64)

    def _find(self, subject: str, member: Any) -> range:
        if is_integer(member):
            if not 0 <= member < self._n_raw:
                raise ValueError(
                    f"{subject} has the position {member}, out of range 0 to {self._n_raw - 1}"
                )
            return range(self._starts[member], self._starts[member + 1])
        if not isinstance(member, str):
            raise TypeError(
                f"{subject} must hold names or positions of columns, or be a mask of "
                f"{self._n_raw} booleans; got {reprlib.repr(member)}"
            )
        if self._by_name is None:
            raise ValueError(f"{subject} is given by name, but X has no names; pass feature_names")
        if member not in self._by_name:
            raise ValueError(f"{subject} has '{member}', which is not a column of X")
        return self._by_name[member]
