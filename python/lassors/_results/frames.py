"""The results as data frames."""

from __future__ import annotations

import numpy as np

from lassors._checks.backends import Backend as Backend
from lassors._checks.backends import DataFrame as DataFrame
from lassors._checks.backends import make_frame as _frame
from lassors._checks.types import Array
from lassors._results import groups
from lassors._results.fields import CVFields, FitFields, PathFields

_OF_A_PATH = ("n_nonzero", "deviance_ratio", "objective", "gap", "kkt", "converged", "n_iter")


def of_fit(fit: FitFields, backend: Backend | None) -> DataFrame:
    coef = np.atleast_2d(fit.coef).T
    features, outputs = np.nonzero(coef)
    columns: dict[str, Array] = {"feature": np.array(fit._names_of(features), dtype=str)}
    if fit._n_outputs > 1:
        columns["output"] = fit._output_labels[outputs]
    columns["coef"] = coef[features, outputs]
    if fit._latent is not None:
        columns["groups"] = np.array(groups.of_columns(fit, fit._latent, features), dtype=str)
    return _frame(columns, backend)


def of_path(path: PathFields, backend: Backend | None) -> DataFrame:
    return _frame(_by_alpha(path), backend)


def of_cv(cv: CVFields, backend: Backend | None) -> DataFrame:
    best, one_se = np.arange(len(cv.path)) == np.array(cv._choices)[:, None]
    errors = {"alpha": cv.path.alphas, "mean": cv.mean, "se": cv.se, "best": best, "one_se": one_se}
    return _frame(errors | _by_alpha(cv.path), backend)


def _by_alpha(path: PathFields) -> dict[str, Array]:
    return {"alpha": path.alphas} | {name: getattr(path, name) for name in _OF_A_PATH}
