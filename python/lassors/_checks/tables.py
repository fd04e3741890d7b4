"""Checks of the arguments that hold a value for each of K outputs."""

import reprlib
from typing import Any

import numpy as np

from lassors._checks.numbers import SMALLEST, is_instance, to_array, to_float64, to_numeric
from lassors._checks.types import Array, Floats
from lassors._checks.vectors import check_finite, largest_size, one_dimensional


def frame_columns(name: str, value: Any) -> list[tuple[str, Array]] | None:
    """Each column of a data frame, with its name. None for anything else."""
    if is_instance(value, "pandas", "DataFrame"):
        return [(str(label), to_array(name, column)) for label, column in value.items()]
    if not hasattr(type(value), "columns"):
        return None
    import narwhals.stable.v2 as nw

    if not isinstance(frame := nw.from_native(value, pass_through=True), nw.DataFrame):
        return None
    return [(label, to_array(name, frame.get_column(label).to_native())) for label in frame.columns]


def n_columns(name: str, value: Any) -> int:
    """1 for whatever is no table. Of a list it reads one row, and of a Dask array none."""
    value = value[:1] if isinstance(value, list | tuple) else value
    shape = value.shape if hasattr(value, "shape") else to_array(name, value).shape
    return int(shape[1]) if len(shape) == 2 and shape[1] > 1 else 1


def check_table(name: str, value: object, n_rows: int) -> tuple[Floats, Array | None]:
    """Finite numbers in several columns, each contiguous, and their names if they have any."""
    if (columns := frame_columns(name, value)) is None:
        array, names = to_numeric(name, to_array(name, value)), None
    else:
        array = np.array([to_numeric(name, column, label) for label, column in columns]).T
        names = np.array([label for label, _ in columns], dtype=object)
    if len(array) != n_rows:
        hint = "; transpose it" if array.shape[1] == n_rows else ""
        raise ValueError(
            f"{name} must have shape ({n_rows},) or ({n_rows}, K), as X has {n_rows} rows; got "
            f"shape {array.shape}{hint}"
        )
    table: Floats = np.asfortranarray(to_float64(name, array))
    largest_size(name, table, names)
    return table, names


def check_responses(value: object, n_rows: int) -> tuple[Floats, Array | None]:
    """A y of several numeric columns, and their names."""
    y, names = check_table("y", value, n_rows)
    if 0 < np.abs(y).max() < SMALLEST:
        raise ValueError(f"y is under {SMALLEST:g} in size in every row; rescale it")
    return y, names


def check_offset(value: object, n_rows: int, n_outputs: int) -> Floats:
    """Of shape (n,) for one output, else (n, K)."""
    if n_outputs == 1:
        return check_finite("offset", value, n_rows)
    _require_shape("offset", value, (n_rows, n_outputs), "a column")
    return check_table("offset", value, n_rows)[0]


def check_start(value: Any, width: int, n_outputs: int, names: Array | None) -> Floats:
    """`coef_init`, of shape (p,) for one output, else (K, p)."""
    name = "coef_init"
    if n_outputs == 1:
        value = one_dimensional(name, value, width, "columns")
    else:
        _require_shape(name, value, (n_outputs, width), "a row")
    start: Floats = to_float64(name, to_numeric(name, to_array(name, value)))
    largest_size(name, start, names)
    return start


def _require_shape(name: str, value: object, shape: tuple[int, int], line: str) -> None:
    if (array := to_array(name, value)).shape != shape:
        got = f"shape {array.shape}" if array.ndim else reprlib.repr(value)
        raise ValueError(
            f"{name} must have shape {shape}, with {line} for each response or class; got {got}"
        )
