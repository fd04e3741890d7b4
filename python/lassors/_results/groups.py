"""The groups that a result uses, by name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lassors._checks.types import Array, Floats, Ints, Latent
from lassors._matrices.names import origins
from lassors._results.fields import FitFields, PathFields
from lassors._results.model import Model


def active(fit: FitFields) -> Array | None:
    """The names of the groups in the model. None where there are no groups."""
    if (latent := fit._latent) is not None:
        of_copies, is_free = latent["groups"], _is_free(fit)[latent["columns"]]
        copies = _counted(latent["parts"][0][0], of_copies, is_free)
        return names_of(fit, latent, np.unique(of_copies[copies]))
    if fit._groups is None:
        return None if fit._active_groups is None else fit._active_groups.copy()
    codes = np.unique(fit._groups, return_inverse=True)[1]
    used = _counted(fit.support, codes, _is_free(fit))
    labels = labels_of(fit, used[np.unique(codes[used], return_index=True)[1]])
    return _objects(list(dict.fromkeys(labels)))


def names_of(result: Model, latent: Latent, groups: Ints) -> Array:
    """A column that is in no group lends its name to its own."""
    given = latent["names"]
    own = iter(result._names_of(groups[groups >= len(given)] - len(given)))
    return _objects([given[group] if group < len(given) else next(own) for group in groups])


def n_groups(latent: Latent) -> int:
    return len(np.unique(latent["groups"]))


def of_columns(fit: FitFields, latent: Latent, columns: Ints) -> list[str]:
    """For each of those columns, the given groups through which it is in the model."""
    found: dict[int, list[str]] = {column: [] for column in columns.tolist()}
    copies = latent["parts"][0][0]
    copies = copies[~_is_free(fit)[latent["columns"][copies]]]
    pairs = zip(latent["groups"][copies].tolist(), latent["columns"][copies].tolist(), strict=True)
    for group, column in sorted(pairs):
        if column in found and group < len(latent["names"]):
            found[column].append(str(latent["names"][group]))
    return [", ".join(found[column]) for column in columns.tolist()]


def lines(path: PathFields, latent: Latent, scales: Floats | None) -> tuple[Ints, Floats]:
    """The groups that are ever in use, and the norm of each at each alpha.

    `scales` multiply the coefficients of the columns in use. A column with no penalty is left out.
    """
    factors = np.zeros(path._width)
    factors[path._used()] = 1.0 if scales is None else scales
    factors[path._unpenalized] = 0.0
    copies = np.concatenate([np.empty(0, np.int64), *(used for used, _ in latent["parts"])])
    groups = np.unique(latent["groups"][copies])
    norms = np.zeros((len(groups), len(path)))
    for i, (used, sizes) in enumerate(latent["parts"]):
        places = np.searchsorted(groups, latent["groups"][used])
        np.hypot.at(norms[:, i], places, sizes * factors[latent["columns"][used]])
    return groups, norms


def _counted(used: Ints, groups: Ints, is_free: Array) -> Ints:
    """A column with no penalty has left its group, so it counts only if that has no others."""
    has_penalized = np.bincount(groups, ~is_free) > 0
    counted: Ints = used[~(is_free[used] & has_penalized[groups[used]])]
    return counted


def _is_free(fit: FitFields) -> Array:
    factors = (fit.options or {}).get("penalty_factor")
    return np.zeros(fit._width, bool) if factors is None else _spread(fit, factors) == 0


def _spread(fit: Model, values: Array) -> Array:
    """An option has an entry for each coefficient's column, or for each raw one."""
    return values if len(values) == fit._width else values[origins(fit._schema.built, fit._width)]


def labels_of(fit: Model, columns: Ints) -> list[Any]:
    """What `feature_groups` calls the groups of those columns."""
    given, own = (fit.options or {})["feature_groups"], fit._names_of(columns)
    if isinstance(given, np.ndarray):
        return list(_spread(fit, given)[columns].tolist())
    within = {j: one.name for one in fit._schema.built for j in range(one.start, one.stop)}
    raw = [within.get(j, name) for j, name in zip(columns.tolist(), own, strict=True)]
    if not isinstance(given, Mapping):
        return raw
    by_name = {str(name): label for name, label in given.items()}
    return [by_name.get(a, by_name.get(b, a)) for a, b in zip(own, raw, strict=True)]


def _objects(values: list[Any]) -> Array:
    return np.fromiter(values, object, len(values))
