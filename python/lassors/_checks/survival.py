"""From a survival table, in any of its forms, to checked times and events."""

import re
import reprlib
from typing import Any, NamedTuple

import numpy as np

from lassors._checks.numbers import first, to_array, to_float64, to_numeric
from lassors._checks.tables import frame_columns
from lassors._checks.types import Array, Floats

_ROLES = {2: ("time", "event"), 3: ("start", "stop", "event")}
# The usual names of a survival table's columns, in lower case.
_TIME_NAME = re.compile("time|duration|surv|stop|follow|tenure|day|week|month|year")
_EVENT_NAME = re.compile("event|stat|dead|death|died|cens|observed")


class Outcome(NamedTuple):
    """A row is at risk while `start < t <= stop`. `event` is 1 if it dies at `stop`, else 0."""

    start: Floats | None
    stop: Floats
    event: Floats


def check_outcome(y: object, n_rows: int) -> Outcome:
    """Of an array, a frame or a record array. Its columns go by position, never by name."""
    columns = _columns(y, n_rows)
    *times, event = (_finite(name, values) for name, values in columns)
    if not _is_binary(event):
        raise _not_events(columns[-1][0], event, times[0])
    if len(times) == 1:
        return Outcome(None, times[0], event)
    start, stop = times
    if (is_empty := start >= stop).any():
        row = int(is_empty.argmax())
        raise ValueError(
            f"y must have start < stop, but row {row} has start {start[row]} and stop {stop[row]}"
        )
    return Outcome(start, stop, event)


def looks_like_outcome(table: Floats, names: Array | None) -> bool:
    """Whether several responses are times and an event: by their form, or in any order by name."""
    if table.shape[1] not in _ROLES:
        return False
    *times, event = table.T
    is_ordered = len(times) == 1 or bool((times[0] < times[1]).all())
    is_timed = is_ordered and times[0].min() >= 0 and not _is_binary(times[-1])
    if is_timed and _is_binary(event) and event.any():
        return True
    if names is None:
        return False
    # R also codes the event as 1 and 2.
    is_flag = np.array([_is_binary(column) or _is_binary(column - 1) for column in table.T])
    has_event = any(_EVENT_NAME.search(name.lower()) for name in names[is_flag])
    return has_event and any(_TIME_NAME.search(name.lower()) for name in names[~is_flag])


def check_times(value: object) -> Floats:
    """The times at which to read a curve: one number, or a list in any order."""
    array = np.atleast_1d(to_array("times", value))
    if array.ndim != 1:
        raise ValueError(f"times must be a number or a list of them; got shape {array.shape}")
    times = to_float64("times", to_numeric("times", array))
    if np.isnan(times).any():
        raise ValueError(f"times has a missing value (NaN) at position {np.isnan(times).argmax()}")
    return times


def _columns(y: Any, n_rows: int) -> list[tuple[str, Array]]:
    """Each column with the name that a message gives it. The event is last."""
    if (named := _named_columns(y)) is not None:
        shape = (len(named[0][1]) if named else 0, len(named))
        if shape[0] == n_rows and len(named) in _ROLES:
            return named
    else:
        table = to_array("y", y)
        shape = table.shape
        if shape in ((n_rows, 2), (n_rows, 3)):
            return list(zip(_ROLES[shape[1]], table.T, strict=True))
    got = f"shape {shape}" if shape else reprlib.repr(y)
    hint = "; join the columns with np.column_stack" if shape in ((2, n_rows), (3, n_rows)) else ""
    raise ValueError(
        f"y must have shape ({n_rows}, 2) for time and event, or ({n_rows}, 3) for start, stop and "
        f"event, as X has {n_rows} rows; got {got}{hint}"
    )


def _named_columns(y: Any) -> list[tuple[str, Array]] | None:
    """Those of a frame or a record array. None for anything else."""
    if isinstance(y, np.ndarray):
        if y.dtype.names is None or y.ndim != 1 or any(y[name].ndim != 1 for name in y.dtype.names):
            return None
        # scikit-survival puts the event first, and marks it by its type.
        names = sorted(y.dtype.names, key=lambda name: y.dtype[name].kind == "b")
        return [(name, to_array("y", y[name])) for name in names]
    return frame_columns("y", y)


def _finite(column: str, values: Array) -> Floats:
    floats: Floats = to_float64("y", to_numeric("y", values, column))
    if not (is_finite := np.isfinite(floats)).all():
        (row,) = first(~is_finite)
        what = "a missing value (NaN)" if np.isnan(floats[row]) else "infinity"
        raise ValueError(f"y has {what} at row {row}, column '{column}'")
    return floats


def _is_binary(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _not_events(column: str, event: Floats, leading: Floats) -> ValueError:
    """`leading` is the table's first column."""
    (row,) = first((event != 0) & (event != 1))
    if _is_binary(event - 1):
        advice = "it looks coded 1/2, as R allows: subtract 1, or pass event == 2"
    elif _is_binary(leading):
        advice = "time and event look swapped: the event is the last column"
    else:
        advice = "the last column says whether the event was seen (1) or the row was censored (0)"
    return ValueError(
        f"the event in y must be 0 or 1, but is {event[row]:g} at row {row}, column '{column}'; "
        f"{advice}"
    )
