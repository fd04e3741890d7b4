"""`hstack`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import count

import numpy as np

from lassors._checks.types import Array, MatrixLike
from lassors._matrices.design import Design, Part
from lassors._matrices.genotypes.lookup import files_in
from lassors._matrices.genotypes.samples import check_same_samples
from lassors._matrices.kinds import check_design
from lassors._matrices.names import check_names, is_named, own_names
from lassors._matrices.stack import MOST_PARTS, Stack


def hstack(matrices: Sequence[MatrixLike]) -> Stack:
    """Puts matrices side by side as one X, each in its own storage.

    A matrix that a fit would use in place is neither copied nor converted, so floats can stand
    beside int8 or packed genotypes, and dense columns beside sparse ones.

    Parameters
    ----------
    matrices : list
        Arrays, memory maps, sparse matrices, data frames, `Genotypes` or results of `hstack`, with
        the same rows in the same order. PLINK files that list their samples in different orders
        are refused, and so is a pandas frame whose index has their IDs in another order.

    Returns
    -------
    matrix
        It has `shape` and `feature_names`, with a column for each level of a categorical one, and
        `X[rows]` picks rows. Where only some matrices have names, the other columns are called
        `x0`, `x1` and so on.
    """
    if not isinstance(matrices, list | tuple):
        raise TypeError(f"hstack takes a list of matrices; got {type(matrices).__name__}")
    if not matrices:
        raise ValueError("hstack needs at least one matrix")
    designs = [_check_matrix(number, matrix) for number, matrix in enumerate(matrices)]
    parts, factors, start = [], [], 0
    for number, design in enumerate(designs):
        if design.shape[0] != designs[0].shape[0]:
            raise ValueError(
                f"hstack: matrix {number} has {design.shape[0]} rows, but matrix 0 has "
                f"{designs[0].shape[0]}"
            )
        parts += [Part(one, start + columns) for one, columns in design.parts()]
        factors += [factor._replace(start=start + factor.start) for factor in design.factors]
        start += design.shape[1]
    if len(parts) > MOST_PARTS:
        raise ValueError(
            f"hstack takes up to {MOST_PARTS} matrices, and got {len(parts)}; join the small ones"
        )
    samples = [
        (number, file.design.samples)
        for number, design in enumerate(designs)
        for file in files_in(design)
        if file.design.samples is not None
    ]
    check_same_samples(samples, matrices)
    if all(design.names is None for design in designs):
        return Stack(parts, None, factors)
    names, unnamed = _join_names(designs)
    check_names([*names, *(factor.name for factor in factors)])
    return Stack(parts, names, factors, unnamed if unnamed.any() else None)


def _check_matrix(number: int, matrix: MatrixLike) -> Design:
    try:
        design = check_design(matrix)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"hstack: in matrix {number}, {error}") from None
    if design.kind in ("operator", "dask"):
        raise TypeError(
            f"hstack takes matrices in memory or mapped, but matrix {number} is "
            f"{'a Dask array' if design.kind == 'dask' else 'a LinearOperator'}"
        )
    return design


def _join_names(designs: list[Design]) -> tuple[Array, Array]:
    """A name for each column, and a mask of those that are made up.

    These count the columns that have no name, so they stay where a PLINK file's width changes.
    """
    names = np.concatenate([own_names(one.names, one.unnamed, one.shape[1]) for one in designs])
    if len(set(names)) < len(names):
        _rename_repeated_variants(names, designs)
    unnamed, taken = ~is_named(names), set(names)
    free = (name for number in count() if (name := f"x{number}") not in taken)
    names[unnamed] = [next(free) for _ in range(np.count_nonzero(unnamed))]
    return names, unnamed


def _rename_repeated_variants(names: Array, designs: list[Design]) -> None:
    """An ID that two files share becomes `chr:pos:a1:a2`, as it would in one file."""
    files, start = [], 0
    for design in designs:
        files += [(file.variants, start + file.columns) for file in files_in(design)]
        start += design.shape[1]
    if len(files) < 2:
        return
    counts = Counter(name for variants, _ in files for name in variants.ids)
    for variants, columns in files:
        for j in np.flatnonzero(names[columns] == variants.ids).tolist():
            if counts[variants.ids[j]] > 1:
                names[columns[j]] = variants.place_name(j)
