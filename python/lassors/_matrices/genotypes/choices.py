"""The arguments `samples` and `variants` of `read_plink`: positions, a mask or IDs."""

import reprlib
from collections import defaultdict
from collections.abc import Collection, Mapping, Set
from typing import Any

import numpy as np

from lassors._checks.numbers import is_instance
from lassors._checks.scalars import is_integer
from lassors._checks.types import Ints
from lassors._matrices.assembled import check_rows
from lassors._matrices.genotypes.samples import Samples
from lassors._matrices.genotypes.variants import Variants
from lassors._matrices.names import listed

_Key = str | tuple[str, str]


def choose_samples(value: Any, samples: Samples) -> Ints:
    """A sample may be chosen twice, as in a bootstrap."""
    if (entries := _ids_in("samples", value)) is None:
        return _positions("samples", value, len(samples))
    rows: dict[_Key, list[int]] = defaultdict(list)
    for row, pair in enumerate(samples.pairs()):
        rows[pair].append(row)
        rows[pair[1]].append(row)
    keys = [_sample_key(entry) for entry in entries]
    _refuse_absent("samples", [_shown(key) for key in keys if key not in rows])
    for key in keys:
        if len(found := rows[key]) > 1:
            is_repeated = len({samples.families[row] for row in found}) == 1
            raise ValueError(
                f"samples has '{_shown(key)}', the ID in rows {listed(found)} of the file; "
                + ("give positions" if is_repeated else "give each sample as a pair (FID, IID)")
            )
    return np.array([rows[key][0] for key in keys], np.int64)


def choose_variants(value: Any, variants: Variants) -> Ints:
    """An ID is one of `feature_names`. Those must stay unique, so none is chosen twice."""
    names = variants.names
    if (entries := _ids_in("variants", value)) is None:
        columns = _positions("variants", value, len(names))
    else:
        wanted = [_text("variants", entry) for entry in entries]
        distinct = set(wanted)
        column_of = {name: j for j, name in enumerate(names) if name in distinct}
        absent = [name for name in wanted if name not in column_of]
        for name in absent:
            if shared := variants.with_id(name):
                raise ValueError(
                    f"variants has '{name}', which the file gives to several variants; name the "
                    f"one that is meant: {listed(names[shared].tolist())}"
                )
        _refuse_absent("variants", absent)
        columns = np.array([column_of[name] for name in wanted], np.int64)
    if repeated := names[np.flatnonzero(np.bincount(columns) > 1)].tolist():
        raise ValueError(f"variants has {listed(repeated)} more than once")
    return columns


def _ids_in(argument: str, value: Any) -> list[Any] | None:
    """The entries, if they are IDs. Whole numbers are positions, but for a column named `IID`."""
    is_numeric = isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "biu"
    if is_numeric or isinstance(value, slice):
        return None
    is_list = isinstance(value, Collection) or hasattr(value, "__array__")
    if not is_list or isinstance(value, str | bytes | Set | Mapping) or not _has_length(value):
        raise TypeError(
            f"{argument} must list positions or IDs in the order wanted, or be a mask; got "
            f"{reprlib.repr(value)}"
        )
    if is_instance(value, "pandas", "DataFrame"):
        entries: Any = list(value.itertuples(index=False, name=None))
    elif is_instance(value, "polars", "DataFrame"):
        entries = value.rows()
    else:
        entries = value if isinstance(value, list | tuple) else np.asarray(value).tolist()
    are_numbers = all(isinstance(entry, int | float | np.number | np.bool_) for entry in entries)
    is_named_id = getattr(value, "name", None) == "IID" and np.asarray(value).dtype != np.bool_
    return list(entries) if entries and (is_named_id or not are_numbers) else None


def _has_length(value: Any) -> bool:
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def _positions(argument: str, value: Any, count: int) -> Ints:
    try:
        return check_rows(argument, value, count)
    except (TypeError, ValueError) as error:
        reason = str(error).replace(" rows", f" {argument}").replace(" row", " position")
        hint = "; numbers are positions, so give IDs as text" if "range" in reason else ""
        raise type(error)(reason + hint) from None


def _sample_key(entry: Any) -> _Key:
    if not isinstance(entry, tuple | list | np.ndarray):
        return _text("samples", entry)
    if len(entry) == 1 and isinstance(entry[0], str):  # from a frame of one column
        return str(entry[0])
    if len(entry) != 2:
        raise ValueError(f"samples has {reprlib.repr(entry)}, which is not a pair (FID, IID)")
    return _text("samples", entry[0]), _text("samples", entry[1])


def _text(argument: str, entry: Any) -> str:
    """A table reader makes numbers of IDs that look like them."""
    if not (isinstance(entry, str) or is_integer(entry)):
        raise TypeError(f"{argument} has {reprlib.repr(entry)} among its IDs, which must be text")
    return str(entry)


def _shown(key: _Key) -> str:
    return key if isinstance(key, str) else " ".join(key)


def _refuse_absent(argument: str, absent: list[str]) -> None:
    if absent:
        raise ValueError(
            f"the file lacks {len(absent):,} of the IDs in {argument}: {listed(absent)}"
        )
