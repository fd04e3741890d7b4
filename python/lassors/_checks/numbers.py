"""From whatever holds numbers to a NumPy array of them, or to an error that names the entry."""

import datetime
import numbers
import reprlib
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from lassors._checks.resources import require_memory
from lassors._checks.types import Array

# Sizes whose squares, summed over any number of rows, neither overflow nor vanish.
LARGEST = 1e130
SMALLEST = 1e-130

_KINDS = {"c": "complex numbers", "U": "text", "S": "text", "T": "text"}
_KINDS |= {"M": "dates", "m": "durations", "V": "records"}
# What the entries of an argument are called, where they are not rows.
_UNITS = {"penalty_factor": "column", "coef_init": "column", "feature_groups": "column"}
_UNITS |= {"bounds (lower)": "column", "bounds (upper)": "column"}
_UNITS |= {"alphas": "position", "times": "position"}


def place(name: str, index: Sequence[int], columns: Array | None = None) -> str:
    """Such as "row 3, column 'age'". Counts from 0."""
    if len(index) == 2:
        column = int(index[1]) if columns is None else f"'{columns[index[1]]}'"
        return f"row {index[0]}, column {column}"
    if columns is not None and len(index) == 1:
        return f"column '{columns[index[0]]}'"
    return f"{_UNITS.get(name, 'row')} {', '.join(map(str, index))}"


def first(mask: Array) -> tuple[int, ...]:
    """The index of the first true entry, in row-major order."""
    return tuple(map(int, np.unravel_index(np.argmax(mask), mask.shape)))


def is_instance(value: object, module: str, *classes: str) -> bool:
    """`isinstance` that imports nothing: no object is of a class that was never loaded."""
    loaded = sys.modules.get(module)
    return any(isinstance(value, getattr(loaded, name, ())) for name in classes)


def is_sparse(value: object) -> bool:
    return is_instance(value, "scipy.sparse", "spmatrix", "sparray")


def find_scheduler(array: Any) -> Any:
    """The `get` function that `compute()` of this Dask array would call."""
    import dask.base

    try:
        get = dask.base.get_scheduler(collections=[array])  # type: ignore[no-untyped-call]
    except RuntimeError as error:
        if "asynchronous" not in str(error):
            raise
    else:  # older versions of Dask hand over an asynchronous client
        if not getattr(getattr(get, "__self__", None), "asynchronous", False):
            return get
    raise RuntimeError(
        "lassors cannot wait for an asynchronous Dask client inside its event loop; use a client "
        "with asynchronous=False, or run the call through asyncio.to_thread"
    )


def to_array(name: str, value: Any) -> Array:
    """A plain array of any dtype, which shares the memory of `value` where it can."""
    if type(value) is np.ndarray:
        return value
    if is_sparse(value):
        raise TypeError(f"{name} must be dense; convert it with .toarray()")
    if is_instance(value, "dask.array", "Array"):
        find_scheduler(value)  # refuses one that cannot be waited for
    is_list = isinstance(value, list | tuple)
    try:
        has_masked_rows = is_list and any(isinstance(row, np.ma.MaskedArray) for row in value)
        array = np.ma.stack(value) if has_masked_rows else np.asanyarray(value)
    except ValueError as error:
        if not is_list:
            raise
        raise ValueError(f"{name} is ragged: its rows must all have one length") from error
    if isinstance(array, np.ma.MaskedArray) and not array.dtype.names and np.ma.is_masked(array):
        where = place(name, first(np.ma.getmaskarray(array)))
        raise ValueError(f"{name} has a masked entry at {where}; drop or fill it")
    if is_list and array.dtype.kind in "US":
        # NumPy turns every entry into text where one is, NaN too.
        entries = np.array(value, dtype=object)
        if not all(isinstance(entry, str | bytes) for entry in entries.flat):
            return entries
    return np.asarray(array)


def to_numeric(name: str, array: Array, column: str | None = None) -> Array:
    """An array of booleans, integers or floats. `column` names a vector's place in its frame."""
    kind = array.dtype.kind
    if kind in "biuf":
        return array
    if array.size == 0:
        return np.empty(array.shape)
    suffix = "" if column is None else f", column '{column}'"
    if kind != "O":
        index = first(array.imag != 0) if kind == "c" else (0,) * array.ndim
        raise TypeError(
            f"{name} must hold real numbers, but has {_KINDS.get(kind, 'other values')} "
            f"(dtype {array.dtype}), first at {place(name, index)}{suffix}"
        )
    if all(map(_is_real_type, set(map(type, array.flat)))):
        try:
            return array.astype(np.float64)
        except (OverflowError, ValueError):
            pass
    for index, entry in np.ndenumerate(array):
        _check_object(name, entry, place(name, index) + suffix)
    return array.astype(np.float64)


def to_float64(name: str, array: Array) -> Array:
    """An aligned, contiguous, native copy. Extended precision that overflows becomes infinity."""
    require_memory(8 * array.size, f"converting {name} to float64")
    with np.errstate(over="ignore"):
        return array.astype(np.float64, order="K")


def is_missing(entry: Any) -> bool:
    """None, NaN, NaT or pandas' NA."""
    try:
        return entry is None or bool(entry != entry)
    except (TypeError, ArithmeticError):  # NA refuses to be true or false
        return True
    except ValueError:  # so does an array
        return False


def _is_real_type(kind: type) -> bool:
    decimal = getattr(sys.modules.get("decimal"), "Decimal", ())
    return issubclass(kind, (numbers.Real, np.bool_, decimal)) and kind is not np.timedelta64


def _check_object(name: str, entry: Any, where: str) -> None:
    if is_missing(entry):
        raise ValueError(f"{name} has a missing value (NaN) at {where}")
    if _is_real_type(type(entry)):
        try:
            float(entry)
        except OverflowError:
            raise ValueError(f"{name} has a value too large for a float at {where}") from None
        return
    if isinstance(entry, str | bytes):
        what = "text"
    elif isinstance(entry, datetime.date | np.datetime64):
        what = "a date"
    else:
        what = f"a value of type {type(entry).__name__}"
    raise TypeError(
        f"{name} must hold real numbers, but has {what} at {where}: {reprlib.repr(entry)}"
    )
