"""Checks of the arguments that hold one value a row, a column or an alpha."""

import reprlib
from collections.abc import Collection, Sized
from numbers import Number

import numpy as np

from lassors._checks.numbers import (
    LARGEST,
    SMALLEST,
    first,
    is_missing,
    place,
    to_array,
    to_float64,
    to_numeric,
)
from lassors._checks.scalars import count, is_integer
from lassors._checks.types import Array, Floats

MOST_ALPHAS = 1_000_000
_LARGEST_FLOAT = float(np.finfo(np.float64).max)
# A classifier's work grows as rows times classes. Up to this many it is small, whatever they are.
_FEW_CLASSES = 1000


def one_dimensional(name: str, value: object, length: int, unit: str = "rows") -> Array:
    """An array of any dtype with one entry for each of X's rows or columns."""
    array = to_array(name, value)
    if array.shape == (length,):
        return array
    if array.shape == (length, 1):
        return array[:, 0]
    got = f"shape {array.shape}" if array.ndim else reprlib.repr(value)
    raise ValueError(f"{name} must have shape ({length},), as X has {length} {unit}; got {got}")


def _floats(name: str, array: Array) -> Floats:
    flags = array.flags
    if array.dtype == np.float64 and flags.c_contiguous and flags.aligned:
        return array
    return to_float64(name, to_numeric(name, array))


def _refuse(name: str, values: Floats, valid: Array, columns: Array | None = None) -> ValueError:
    """The error for the first entry that is not `valid`."""
    index = first(~valid)
    value, where = values[index], place(name, index, columns)
    if np.isnan(value):
        return ValueError(f"{name} has a missing value (NaN) at {where}")
    if np.isinf(value):
        return ValueError(f"{name} has {'-' * int(value < 0)}infinity at {where}")
    if abs(value) > LARGEST:
        return ValueError(f"{name} has {value:g} at {where}; rescale it to within {LARGEST:g}")
    return ValueError(f"{name} must not be negative, but has {value:g} at {where}")


def largest_size(name: str, values: Floats, columns: Array | None = None) -> float:
    """Of values that must all be finite and within `LARGEST`."""
    sizes = np.abs(values)
    largest: float = sizes.item(sizes.argmax())  # finds NaN too, at a third of the overhead of max
    if not largest <= LARGEST:
        raise _refuse(name, values, sizes <= LARGEST, columns)
    return largest


def _nonnegative(name: str, values: Floats, largest: float, columns: Array | None = None) -> Floats:
    valid = (values >= 0) & (values <= largest)
    if not valid.all():
        raise _refuse(name, values, valid, columns)
    return values


def check_finite(name: str, value: object, length: int, unit: str = "rows") -> Floats:
    values = _floats(name, one_dimensional(name, value, length, unit))
    largest_size(name, values)
    return values


def check_weights(value: object, n_rows: int) -> Floats:
    name = "sample_weight"
    weights = _floats(name, one_dimensional(name, value, n_rows))
    largest = _nonnegative(name, weights, _LARGEST_FLOAT).max()
    if largest == 0:
        raise ValueError("sample_weight is zero in every row; at least one must be positive")
    # Only ratios matter, and sums of extreme weights would overflow or lose digits.
    return weights if 1e-30 < largest < 1e30 else weights / largest


def check_nonnegative(name: str, values: Floats) -> Floats:
    return _nonnegative(name, values, LARGEST)


def check_penalty_factor(value: object, n_columns: int, names: Array | None) -> Floats:
    name = "penalty_factor"
    factors = _floats(name, one_dimensional(name, value, n_columns, "columns"))
    return _nonnegative(name, factors, np.inf, names)


def check_response(value: object, n_rows: int) -> Floats:
    """A numeric y."""
    y = _floats("y", one_dimensional("y", value, n_rows))
    if 0 < largest_size("y", y) < SMALLEST:
        raise ValueError(f"y is under {SMALLEST:g} in size in every row; rescale it")
    return y


def check_labels(name: str, value: object, length: int, unit: str = "rows") -> Array:
    """Labels of classes or groups, of any dtype, with none missing."""
    labels = one_dimensional(name, value, length, unit)
    types = set(map(type, labels)) if labels.dtype == object else set()
    if types in ({bool}, {int}, {float}):
        labels = np.array(labels.tolist())  # as from the nullable columns of pandas
    if any(map(is_several, types)):
        i = next(i for i, label in enumerate(labels) if is_several(type(label)))
        raise several_labels(name, labels[i], place(name, [i]), unit)
    kind = labels.dtype.kind
    if kind == "c":
        to_numeric(name, labels)
    if kind == "f" and not np.isfinite(labels).all():
        raise _refuse(name, labels, np.isfinite(labels))
    if kind in "OTmM":
        missing = np.isnat(labels) if kind in "mM" else np.array(list(map(is_missing, labels)))
        if missing.any():
            raise ValueError(f"{name} has a missing value (NaN) at {place(name, first(missing))}")
    return labels


def is_several(kind: type) -> bool:
    """Whether a value of this type holds several labels. A tuple is one label in parts."""
    return issubclass(kind, Collection) and not issubclass(kind, str | bytes | tuple)


def several_labels(name: str, label: object, where: str, unit: str) -> TypeError:
    advice = "for one label in several parts, use a tuple"
    if unit == "columns":
        advice = "groups cannot overlap under this argument, so use overlapping_groups"
    return TypeError(
        f"{name} must have one label for each of the {unit}, but has the {type(label).__name__} "
        f"{reprlib.repr(label)} at {where}; {advice}"
    )


def distinct(name: str, labels: Array) -> Array:
    """Sorted. Those of y become classes, so it may not have one for nearly every row."""
    try:
        values: Array = np.unique(labels)
    except (TypeError, ValueError) as error:
        kinds = ", ".join(sorted({type(label).__name__ for label in labels}))
        raise TypeError(f"{name} has labels that cannot be sorted, of type {kinds}") from error
    if name == "y" and len(values) > max(len(labels) / 2, _FEW_CLASSES):
        _refuse_identifiers(values, len(labels))
    return values


def _refuse_identifiers(classes: Array, n_rows: int) -> None:
    """Fractions pass: they are proportions, or the caller refuses them as continuous."""
    labels = classes.tolist()
    if not any(isinstance(label, Number) and label % 1 for label in labels):  # type: ignore[operator]
        raise ValueError(
            f"y has {len(labels):,} distinct labels in {n_rows:,} rows, {reprlib.repr(labels)}, so "
            "they look like identifiers or amounts, not classes; fit amounts by regression, or "
            "merge the rare classes"
        )


def check_alphas(value: object) -> Floats | int:
    """A count, or the values in decreasing order."""
    if is_integer(value):
        return _within_limit(count("alphas", value))
    if isinstance(value, bool):
        raise TypeError(f"alphas must be a count or a list of values; got {value}")
    if isinstance(value, Sized) and getattr(value, "ndim", None) != 0:
        _within_limit(len(value))
    array = np.atleast_1d(to_array("alphas", value))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"alphas must be a count or a list of values; got shape {array.shape}")
    alphas = _floats("alphas", array)
    ordered = alphas.copy()
    ordered.sort()  # NaN goes last
    if not (ordered[0] >= 0 and ordered[-1] <= _LARGEST_FLOAT):
        _nonnegative("alphas", alphas, _LARGEST_FLOAT)
    return ordered[::-1].copy()


def _within_limit(n_alphas: int) -> int:
    if n_alphas > MOST_ALPHAS:
        raise ValueError(f"alphas asks for {n_alphas:,} fits; the limit is {MOST_ALPHAS:,}")
    return n_alphas
