"""What the workers compute: the core's kernels on one block, and the merging of their results."""

from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

import lassors._lassors as _lassors
from lassors._checks.numbers import is_sparse
from lassors._checks.types import Array, Floats, Ints
from lassors._matrices.dense import DenseDesign
from lassors._matrices.design import Design
from lassors._matrices.sparse import SparseDesign

# Row, column and kind. The least is the first in row-major order.
Flaw: TypeAlias = tuple[int, int, str]
Halves: TypeAlias = NDArray[np.uint32]

# Values of a sparse block that are made dense at a time.
_DENSE_PIECE = 2**23


def check_block(block: Any, shape: tuple[int, int]) -> Any:
    """A NumPy array or a compressed SciPy matrix. A masked entry becomes NaN."""
    if np.shape(block) != shape:
        raise ValueError(
            f"a block of X has shape {np.shape(block)}, where X.chunks says {shape}; give the "
            "Dask array its true chunks"
        )
    if hasattr(block, "tocsc"):
        return block if is_sparse(block) and block.format in ("csr", "csc") else _to_csc(block)
    if np.ma.is_masked(block):
        return block.astype(np.float64).filled(np.nan)
    return np.asarray(block)


def _to_csc(block: Any) -> Any:
    return SparseDesign(block if is_sparse(block) else block.tocsc()).data


def _design_of(block: Any) -> Design:
    return SparseDesign(block) if is_sparse(block) else DenseDesign(np.asarray(block))


def _call(kernel: Any, block: Any, *arguments: Any) -> Floats:
    with _design_of(block).open() as matrix:
        answer: Floats = kernel(matrix, *map(_flat, arguments))
    return answer


def _flat(value: Any) -> Any:
    """An array that came in a message may not be aligned."""
    return np.require(value, None, ["C", "A"]).ravel() if isinstance(value, np.ndarray) else value


class Survey(NamedTuple):
    """Column sums over some rows. Each array has a row for each set of weights."""

    # With d = x - shift, the sums of weight * d, weight * d**2 and target * d.
    shift: Floats
    first: Floats
    second: Floats
    target: Floats
    # One value a set.
    total_weight: Floats
    total_target: Floats
    top_weight: Floats


def survey(block: Any, rows: tuple[Floats, Floats]) -> Survey:
    weights, targets = rows
    total = weights.sum(axis=1, keepdims=True)
    even = np.full(weights.shape, 1 / weights.shape[1])
    shares = np.divide(weights, total, out=even, where=total > 0)
    sums = _call(_lassors.block_survey, block, shares, targets).reshape(len(weights), 4, -1)
    shift, first, second, target = sums.swapaxes(0, 1)
    totals = total, targets.sum(axis=1, keepdims=True), weights.max(axis=1, keepdims=True)
    with np.errstate(all="ignore"):  # a flaw shows in the sums, and is looked for then
        return Survey(shift.copy(), first * total, second * total, target.copy(), *totals)


def merge_surveys(*parts: Survey) -> Survey:
    """Moves all sums to the shift of the heaviest row, as one pass over the rows would have it.

    Only differences of shifts enter, so a large mean costs no digits, and the sums of a column
    that is constant under the weights stay exactly 0.
    """
    shifts, first, second, target, weight, total, top = map(np.stack, zip(*parts, strict=True))
    shift = np.take_along_axis(shifts, top.argmax(axis=0)[None], axis=0)[0]
    with np.errstate(all="ignore"):
        apart = shifts - shift
        moved = first + weight * apart
        sums = moved, second + apart * (first + moved), target + total * apart, weight, total
        return Survey._make([shift, *(part.sum(axis=0) for part in sums), top.max(axis=0)])


def multiply(block: Any, columns: tuple[Floats, Floats]) -> Floats:
    return _call(_lassors.block_multiply, block, *columns)


def correlate(block: Any, center: Floats, vectors: Floats) -> Floats:
    return _call(_lassors.block_correlate, block, center, vectors).reshape(len(center), -1)


def add(*parts: Floats) -> Floats:
    return reduce(np.add, parts)


def screen(
    block: Any, center: Floats, vectors: Floats, levels: Floats, one_sided: bool, joint: bool
) -> Halves:
    """The answer to a check, from a block that holds whole columns."""
    answer = _call(_lassors.block_screen, block, center, vectors, levels, one_sided, joint)
    return _halve(answer.reshape(2, -1))


def screen_products(products: Floats, levels: Floats, one_sided: bool, joint: bool) -> Halves:
    """As `screen`, from the products summed over blocks of rows."""
    with np.errstate(over="ignore"):
        scores = products.reshape(len(products), len(levels), -1) / levels[:, None]
        if scores.shape[2] > 1:
            sizes = np.maximum(scores, 0.0) if one_sided else np.abs(scores)
            scores = np.linalg.norm(sizes, 2 if joint else np.inf, axis=2, keepdims=True)
    scores = scores[:, :, 0]
    worst = (scores if one_sided else np.abs(scores)).max(axis=1, initial=0.0)
    return _halve(np.stack([worst, scores[:, -1]]))


def _halve(values: Floats) -> Halves:
    """The high half of each float, rounded away from 0: a bound stays a bound, at any scale."""
    return ((values.view(np.uint64) + np.uint64(2**32 - 1)) >> np.uint64(32)).astype(np.uint32)


def restore(halves: Halves) -> Floats:
    return (halves.astype(np.uint64) << np.uint64(32)).view(np.float64)


def gather(block: Any, indices: Ints) -> Any:
    """Some columns, in the type and the form that they are stored in."""
    return block[:, indices]


def cut(block: Any, height: int) -> list[Any]:
    return [block[top : top + height] for top in range(0, block.shape[0], height)]


def piece(pieces: list[Any], number: int) -> Any:
    """A copy, which does not keep its block alive."""
    return pieces[number].copy()


def to_dense(block: Any) -> Array:
    return np.asarray(block.toarray() if is_sparse(block) else block)


def moments(count: int, labels: Array, weights: Floats, y: Floats, *blocks: Any) -> Floats:
    """The packed moments of the rows that the blocks hold side by side. y is (K, rows)."""
    n_responses, n_rows = y.shape
    width = sum(block.shape[1] for block in blocks)
    height = max(_DENSE_PIECE // width, 1) if any(map(is_sparse, blocks)) else n_rows
    total = None
    for top in range(0, n_rows, height):
        rows = slice(top, top + height)
        dense = [to_dense(block[rows]) for block in blocks]
        joined = dense[0] if len(dense) == 1 else np.hstack(dense)
        part = _call(_lassors.block_moments, joined, count, labels[rows], weights[rows], y[:, rows])
        total = part if total is None else merge_moments(width, n_responses, total, part)
    assert total is not None
    return total


def merge_moments(n_columns: int, n_responses: int, *parts: Floats) -> Floats:
    return reduce(partial(_lassors.merge_moments, n_columns, n_responses), map(_flat, parts))


class Prediction(NamedTuple):
    """`product` is None where no coefficient takes part, so that no zeros travel."""

    product: Floats | None
    flaw: Flaw | None


def predict(block: Any, corner: tuple[int, int], coef: Any) -> Prediction:
    """`block @ coef.T`, or the block's first flaw, by its place in the whole array."""
    design = _design_of(block)
    used = coef.nnz > 0
    indptr = coef.indptr if used else np.zeros(2)
    parts = indptr.astype(np.int64), coef.indices.astype(np.int64), _flat(coef.data)
    try:
        with design.open() as matrix:
            product = _lassors.predict(matrix, *parts, n_threads=1)
    except _lassors.BadEntry as error:
        kind, row, column = error.args
        return Prediction(None, (corner[0] + row, corner[1] + column, kind))
    return Prediction(product if used else None, None)


def merge_predictions(*parts: Prediction) -> Prediction:
    products = [part.product for part in parts if part.product is not None]
    return Prediction(add(*products) if products else None, first_flaw(*parts))


def first_flaw(*parts: Prediction) -> Flaw | None:
    return min((part.flaw for part in parts if part.flaw is not None), default=None)
