"""Reads the values of parsed JSON. Each knows where it lies, so that an error names its field."""

from __future__ import annotations

import math
import reprlib
import sys
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

# JSON has no such numbers. They are written as these words, which JavaScript and Python both parse.
_NOT_FINITE = {"Infinity": math.inf, "-Infinity": -math.inf, "NaN": math.nan}


def write_float(number: float) -> float | str:
    """For a number that need not be finite."""
    if math.isfinite(number):
        return float(number)
    return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"


class Field:
    __slots__ = "_asked", "path", "value"

    def __init__(self, value: Any, path: str = "") -> None:
        self.value, self.path = value, path
        self._asked: set[str] = set()

    def fault(self, what: str) -> ValueError:
        subject = (
            f"the field '{self.path}' of the model's JSON" if self.path else "the model's JSON"
        )
        return ValueError(f"{subject} {what}")

    def wrong(self, expected: str) -> ValueError:
        return self.fault(f"must be {expected}; got {reprlib.repr(self.value)}")

    def __getitem__(self, name: str) -> Field:
        field = self.get(name, None)
        if name not in self.value:
            raise field.fault("is missing")
        return field

    def get(self, name: str, default: Any) -> Field:
        if not isinstance(self.value, dict):
            raise self.wrong(f"an object, with the field '{name}'")
        self._asked.add(name)
        return Field(self.value.get(name, default), f"{self.path}.{name}".removeprefix("."))

    def entries(self) -> dict[str, Field]:
        if not isinstance(self.value, dict):
            raise self.wrong("an object")
        return {name: self[name] for name in self.value}

    def refuse_others(self) -> None:
        """Once all the fields of an object are read. Another may be a misspelled optional one."""
        if others := self.value.keys() - self._asked:
            raise self[min(others)].fault("is not part of the format")

    def items(self, length: int | None = None, *, least: int = 0) -> list[Field]:
        if not isinstance(self.value, list):
            raise self.wrong("a list")
        if len(self.value) < least or length not in (None, len(self.value)):
            wanted = f"{least} or more" if length is None else length
            raise self.fault(f"has {len(self.value)} entries, but must have {wanted}")
        return [Field(value, f"{self.path}[{k}]") for k, value in enumerate(self.value)]

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.wrong("true or false")
        return self.value

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.wrong("text")
        return self.value

    def choice(self, valid: Collection[str]) -> str:
        if self.text() not in valid:
            raise self.wrong(f"one of {', '.join(map(repr, valid))}")
        return self.text()

    def integer(self, low: int = 0, high: int = sys.maxsize) -> int:
        if type(self.value) is not int or not low <= self.value <= high:
            upper = "" if high == sys.maxsize else f" to {high}"
            raise self.wrong(f"a whole number from {low}{upper}")
        return self.value

    def number(self, low: float = -sys.float_info.max, high: float = sys.float_info.max) -> float:
        if type(self.value) not in (int, float) or not low <= self.value <= high:
            is_bounded = high < sys.float_info.max
            raise self.wrong(
                f"a number from {low:g} to {high:g}" if is_bounded else "a finite number"
            )
        return float(self.value)

    def any_float(self) -> float:
        """The inverse of `write_float`."""
        is_word = isinstance(self.value, str) and self.value in _NOT_FINITE
        return _NOT_FINITE[self.value] if is_word else self.number()

    def increasing(self) -> list[float]:
        numbers = [item.number() for item in self.items()]
        self.require_order(numbers)
        return numbers

    def require_order(self, values: Sequence[Any]) -> None:
        """Of what was read from this field."""
        if not all(first < second for first, second in pairwise(values)):
            raise self.fault("must be in increasing order, with no repeats")
