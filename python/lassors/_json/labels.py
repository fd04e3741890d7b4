"""Labels in JSON: levels, classes, strata and the names of responses, each with its type kept.

Text, booleans and finite numbers stand as themselves. Any other is `{"type": ..., "value": ...}`.
"""

import datetime as dt
import math
import re
import reprlib
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from lassors._checks.numbers import is_instance
from lassors._checks.types import Array
from lassors._json.fields import Field, write_float

# Those of arrays of labels. Text takes its width from the values.
_DTYPE = re.compile(
    r"bool|str|bytes|object|u?int(8|16|32|64)|float(16|32|64)|(datetime|timedelta)64\[\w+\]"
)
_NAME_OF_KIND = {"U": "str", "T": "str", "S": "bytes"}


def write_label(label: Any, what: str) -> Any:
    if isinstance(label, np.generic) and label.dtype.kind not in "mM":
        label = label.item()
    kind: str
    value: Any
    match label:
        case float() if not math.isfinite(label):
            kind, value = "float", write_float(label)
        case None | bool() | int() | float() | str():
            return label
        case bytes():
            kind, value = "bytes", label.decode("latin-1")
        case tuple():
            kind, value = "tuple", [write_label(part, what) for part in label]
        case Decimal():
            kind, value = "decimal", str(label)
        case dt.date():
            kind, value = (
                "datetime" if isinstance(label, dt.datetime) else "date",
                label.isoformat(),
            )
        case _ if is_instance(label, "pandas", "Interval"):
            kind = "interval"
            value = [write_label(label.left, what), write_label(label.right, what), label.closed]
        case _:
            raise TypeError(
                f"JSON cannot hold {reprlib.repr(label)}, of type {type(label).__name__}, which is "
                f"one of the model's {what}; fit with text or numbers in its place"
            )
    return {"type": kind, "value": value}


def read_label(field: Field) -> Any:
    if isinstance(field.value, float):
        return field.number()
    if isinstance(field.value, bool | int | str):
        return field.value
    if not isinstance(field.value, dict):
        raise field.wrong("text, a number, true, false, or an object with a type and a value")
    kind, value = field["type"].choice(_READERS), field["value"]
    field.refuse_others()
    try:
        return _READERS[kind](value)
    except (ValueError, TypeError, ArithmeticError, RecursionError):
        raise value.wrong(f"a {kind}") from None


def _read_decimal(field: Field) -> Decimal:
    if (number := Decimal(field.text())).is_nan():
        raise field.wrong("a number")
    return number


def _read_interval(field: Field) -> Any:
    import pandas

    left, right, closed = map(read_label, field.items(3))
    ends = (pandas.Timestamp(end) if isinstance(end, dt.date) else end for end in (left, right))
    return pandas.Interval(*ends, closed)


_READERS: dict[str, Callable[[Field], Any]] = {
    "float": Field.any_float,
    "bytes": lambda field: field.text().encode("latin-1"),
    "tuple": lambda field: tuple(map(read_label, field.items())),
    "decimal": _read_decimal,
    "date": lambda field: dt.date.fromisoformat(field.text()),
    "datetime": lambda field: dt.datetime.fromisoformat(field.text()),
    "interval": _read_interval,
}


def write_labels(labels: Array | None, what: str) -> dict[str, Any] | None:
    """An array's dates are ISO text, and its durations are counts of their unit."""
    if labels is None:
        return None
    kind = labels.dtype.kind
    if not _DTYPE.fullmatch(dtype := _NAME_OF_KIND.get(kind, labels.dtype.name)):
        raise TypeError(f"JSON cannot hold the model's {what}, of dtype {labels.dtype}")
    plain = labels.astype(str if kind == "M" else np.int64) if kind in "mM" else labels
    return {"dtype": dtype, "values": [write_label(label, what) for label in plain.tolist()]}


def read_labels(field: Field, length: int | None = None) -> Array | None:
    if field.value is None:
        return None
    dtype, values = field["dtype"], field["values"]
    field.refuse_others()
    if not _DTYPE.fullmatch(dtype.text()):
        raise dtype.wrong("the name of a NumPy dtype, such as 'str' or 'int64'")
    given = [read_label(item) for item in values.items(length, least=1)]
    require_distinct(values, given)
    if dtype.value == "object":
        return np.fromiter(given, object, len(given))
    try:
        with np.errstate(all="raise", under="ignore"):
            labels = np.array(given, dtype.value)
        is_whole = labels.ndim == 1 and (labels.dtype.kind in "mM" or labels.tolist() == given)
    except (ValueError, TypeError, ArithmeticError):
        is_whole = False
    if not is_whole:
        raise values.wrong(f"of the dtype {dtype.value}")
    return labels


def require_distinct(field: Field, labels: list[Any]) -> None:
    if len(set(labels)) < len(labels):
        raise field.fault("has an entry twice")
