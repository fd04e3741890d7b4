"""Information criteria along a path: each is `L + c k / n`, for a fit with k parameters.

n is the loss's sample size. Where that counts only some rows, L is the deviance for each of those.
"""

from __future__ import annotations

import math
from typing import Literal, TypeAlias

import numpy as np

from lassors._checks.scalars import choice
from lassors._checks.types import Floats, Ints
from lassors._checks.warn import warn
from lassors._results.fields import PathFields

Criterion: TypeAlias = Literal["aic", "bic", "ebic", "hbic", "mbic"]

# A criterion still falls if the last halving of alpha gained this share of one coefficient's
# cost. On its way to the unpenalized fit it always falls a little, and that changes no choice.
_STILL_FALLING = 0.5


def best_index(criterion: str, path: PathFields) -> int:
    """The position of the least value. Ties go to the larger alpha."""
    n, n_rows, p = path._sample_size, path._n_rows, path._n_columns
    log_n, log_p = math.log(n), math.log(p)
    costs = {
        "aic": 2.0,
        "bic": log_n,
        "ebic": log_n + log_p,
        "hbic": math.log(log_n) * log_p if n > 1 else 0.0,
        "mbic": log_n * log_p,
    }
    cost = costs[choice("criterion", criterion, costs)]
    losses = path._mean_loss
    misfit = losses if criterion == "mbic" else path._loss.misfit(losses, path._n_outputs)
    values = misfit * (n_rows / n) + cost * _n_parameters(path) / n
    # With more columns than rows the loss can be driven to 0, which says nothing of the model.
    most = int(n_rows / log_p) if n_rows < p else p
    (competing,) = np.nonzero(path.n_nonzero <= most)
    if not len(competing):
        raise ValueError(
            f"no fit on this path has at most {most} nonzero coefficients, as select needs; "
            "fit it with larger alphas"
        )
    if path._has_minimizer[competing].any():
        competing = competing[path._has_minimizer[competing]]
    best = int(competing[np.argmin(values[competing])])
    is_cut = best == len(path) - 1 and _last_fall(path.alphas, values) > _STILL_FALLING * cost / n
    if is_cut and (remedy := _remedy(path, most)):
        warn(
            f"{criterion.upper()} was still falling where the path ends, at "
            f"alpha={path.alphas[-1]:.3g}, so a smaller alpha may be better. {remedy}.",
            UserWarning,
        )
    return best


def _n_parameters(path: PathFields) -> Ints:
    if (n_outputs := path._n_outputs) == 1:
        return path.n_nonzero
    uses = (np.bincount(fit.indices) for fit in path._coefficients.by_fit(n_outputs))
    return np.array([path._loss.n_parameters(one, n_outputs) for one in uses], np.int64)


def _last_fall(alphas: Floats, values: Floats) -> float:
    """By how much the values fell since alpha was twice its last, or since the start."""
    if alphas[-1] == 0 or values[-1] == -np.inf:
        return 0.0
    return float(values[position_above(alphas, -1, 2)] - values[-1])


def position_above(alphas: Floats, index: int, factor: float) -> int:
    """That of the last alpha which is at least `factor` times the one at `index`, or else 0."""
    return max(int(np.count_nonzero(alphas / factor >= alphas[index])) - 1, 0)


def _remedy(path: PathFields, most: int) -> str | None:
    """The setting that ended the path, unless the fits beyond it could not compete."""
    if path.stop_reason == "saturated":
        return "Raise max_deviance_ratio, which ended the path; 1 never ends it"
    if path.stop_reason == "overfit":
        return "Raise patience, which ended the path"
    if path.stop_reason == "max_features":
        is_binding = path._max_features is None or path._max_features < most
        return "Raise max_features, which ended the path" if is_binding else None
    if path._is_automatic is None:
        return "Lower eps, or add smaller values to alphas"
    return "Lower eps to go further" if path._is_automatic else "Add smaller values to alphas"
