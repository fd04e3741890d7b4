"""Dense, sparse and genotype matrices side by side, as one X."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from typing import Self

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.types import Array, Floats, Ints
from lassors._matrices.assembled import Assembled
from lassors._matrices.design import Design, Factor, Part

# The core's limit.
MOST_PARTS = 256


class Stack(Assembled):
    """Parts that are no stacks. Each owns its columns in increasing order, in any pattern."""

    def __init__(
        self,
        parts: Sequence[Part],
        names: Array | None,
        factors: Sequence[Factor],
        unnamed: Array | None = None,
    ) -> None:
        self.shape = parts[0].design.shape[0], sum(len(part.columns) for part in parts)
        self.dtype = np.result_type(*{part.design.data.dtype for part in parts})
        self.feature_names = names
        self._parts, self._factors, self._unnamed = parts, factors, unnamed

    def _design(self) -> Design:
        return StackDesign(self)

    def _take(self, rows: Ints) -> Self:
        parts = [Part(type(design)(design.take(rows)), columns) for design, columns in self._parts]
        return type(self)(parts, self.feature_names, self._factors, self._unnamed)

    def _check_files(self) -> None:
        for design, _ in self._parts:
            if isinstance(design.data, Assembled):
                design.data._check_files()


def joined(
    parts: Sequence[Part],
    names: Array | None,
    factors: Sequence[Factor],
    unnamed: Array | None = None,
) -> Design:
    """A new design of these parts. One alone needs no stack."""
    if len(parts) > 1:
        return Stack(parts, names, factors, unnamed)._design()
    design = copy(parts[0].design)
    design.names, design.factors, design.unnamed = names, factors, unnamed
    return design


class StackDesign(Design):
    kind = "stack"

    def __init__(self, X: Stack) -> None:
        super().__init__(X, None if X.feature_names is None else X.feature_names.copy())
        self.factors, self.unnamed = X._factors, X._unnamed
        self.has_calls = any(part.design.has_calls for part in X._parts)
        # The user's arrays may have changed since they were stacked, or a pickle unaligned them.
        self._parts = [Part(type(design)(design.data), columns) for design, columns in X._parts]

    def _prepare(self, X: Stack) -> Stack:
        return X

    def parts(self) -> Sequence[Part]:
        return self._parts

    def filled(self, fills: Floats) -> Self:
        design = copy(self)
        design._parts = [Part(one.filled(fills[columns]), columns) for one, columns in self._parts]
        return design

    @contextmanager
    def open(self) -> Iterator[_lassors.Matrix]:
        owners = np.empty(self.shape[1], np.int64)
        for number, part in enumerate(self._parts):
            owners[part.columns] = number
        with ExitStack() as opened:
            matrices = [opened.enter_context(part.design.open()) for part in self._parts]
            yield _lassors.Matrix.stack(matrices, owners)
