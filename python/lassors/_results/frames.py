"""The results as data frames. pandas and polars are imported only when they are asked for."""

from __future__ import annotations

from importlib import import_module
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from lassors._checks.scalars import choice
from lassors._checks.types import Array
from lassors._results.fields import CVFields, FitFields, PathFields

Backend: TypeAlias = Literal["pandas", "polars"]
# A frame of either library. Neither need be installed, so this names no class.
DataFrame: TypeAlias = Any

_OF_A_PATH = ("n_nonzero", "deviance_ratio", "objective", "gap", "kkt", "converged", "n_iter")


def of_fit(fit: FitFields, backend: Backend | None) -> DataFrame:
    coef = np.atleast_2d(fit.coef).T
    features, outputs = np.nonzero(coef)
    columns: dict[str, Array] = {"feature": np.array(fit._names_of(features), dtype=str)}
    if fit._n_outputs > 1:
        columns["output"] = fit._output_labels[outputs]
    return _frame(columns | {"coef": coef[features, outputs]}, backend)


def of_path(path: PathFields, backend: Backend | None) -> DataFrame:
    return _frame(_by_alpha(path), backend)


def of_cv(cv: CVFields, backend: Backend | None) -> DataFrame:
    best, one_se = np.arange(len(cv.path)) == np.array(cv._choices)[:, None]
    errors = {"alpha": cv.path.alphas, "mean": cv.mean, "se": cv.se, "best": best, "one_se": one_se}
    return _frame(errors | _by_alpha(cv.path), backend)


def _by_alpha(path: PathFields) -> dict[str, Array]:
    return {"alpha": path.alphas} | {name: getattr(path, name) for name in _OF_A_PATH}


def _frame(columns: dict[str, Array], backend: Backend | None) -> DataFrame:
    name = "pandas" if backend is None else choice("backend", backend, get_args(Backend))
    try:
        library = import_module(name)
    except ImportError as error:
        other = "polars" if name == "pandas" else "pandas"
        raise ImportError(
            f"to_frame needs {name}: pip install {name}, or pass backend={other!r}"
        ) from error
    # polars infers a type only from a list of objects, and would share an array of numbers.
    own = {
        heading: values.tolist() if values.dtype == object else values.copy()
        for heading, values in columns.items()
    }
    return library.DataFrame(own)
