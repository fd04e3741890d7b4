"""From the `cv` argument to checked pairs of training and test rows."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from lassors._checks.resources import require_memory
from lassors._checks.scalars import count, is_integer
from lassors._checks.types import Array, Fold, Ints
from lassors._checks.vectors import check_labels, distinct
from lassors._matrices.design import Design

if TYPE_CHECKING:
    from lassors._fitting.problem import Problem

# Splits that leave a half without a class, or without an event, are drawn again this many times.
_MOST_DRAWS = 100


def make_folds(
    problem: Problem, X: object, cv: Any, groups: object, random_state: object
) -> list[Fold]:
    """The folds, without the rows that have no weight. `X` is the user's, for a splitter."""
    n_rows = problem.design.shape[0]
    labels = check_groups_of_rows(groups, problem)
    pairs: Iterable[Any]
    if is_integer(cv):
        pairs = _shuffled(problem, count("cv", cv, 2), labels, random_state)
    elif hasattr(cv, "split") and not isinstance(cv, str | bytes):
        y = _y_to_split(cv, problem)
        table = table_to_split(cv, X, problem.design)
        pairs = cv.split(table, y) if labels is None else cv.split(table, y, labels)
    elif isinstance(cv, Iterable) and not isinstance(cv, str | bytes):
        if labels is not None:
            raise ValueError("groups has no effect where cv lists the folds; leave it out")
        pairs = _labelled(cv, n_rows) if _holds_labels(cv, n_rows) else cv
    else:
        raise TypeError(
            "cv must be a number of folds, a fold label for each row, a scikit-learn splitter or "
            f"(train, test) index pairs; got {reprlib.repr(cv)}"
        )
    folds = []
    for number, pair in enumerate(pairs):
        require_memory(8 * n_rows * (number + 1), "cv, with this many folds,")
        folds.append(_check_fold(problem, number, pair))
    if not folds:
        raise ValueError("cv gave no folds; a generator can be used only once")
    return folds


def check_groups_of_rows(groups: object, problem: Problem) -> Array | None:
    return None if groups is None else check_labels("groups", groups, problem.design.shape[0])


def drawn_folds(
    problem: Problem, most: int, groups: Array | None, random_state: object
) -> list[Fold]:
    """Shuffled folds for a search that the user did not lay out: as many as the rows allow, less
    those that cannot be fitted."""
    pairs = _shuffled(problem, min(most, _n_units(problem, groups)), groups, random_state)
    folds = [(train, test) for train, test in pairs if not _fault(problem, train, "")]
    if not folds:
        raise ValueError(
            "alpha cannot be cross-validated: every fold leaves a class, or all the events, out of "
            "its training rows"
        )
    return folds


def draw_halves(problem: Problem, groups: Array | None, random_state: object) -> Fold:
    """Two random halves of the rows that have weight, which can both be fitted. They share no row,
    and without groups they are of one size: an odd row out is in neither."""
    _n_units(problem, groups)
    random, rows = make_generator(random_state), _with_weight(problem)
    classes = problem.loss.fold_classes(problem.rows.y[rows])
    for _ in range(_MOST_DRAWS):
        if groups is None:
            order = random.permutation(len(rows))[: len(rows) // 2 * 2]
            order = order if classes is None else order[np.argsort(classes[order], kind="stable")]
            first, second = rows[order[::2]], rows[order[1::2]]
        else:
            first, second = next(iter(_shuffled(problem, 2, groups, random)))
        if not (fault := _fault(problem, first, "a half") or _fault(problem, second, "a half")):
            return first, second
    raise ValueError(f"the rows cannot be split in halves that can both be fitted: {fault}")


def _with_weight(problem: Problem) -> Ints:
    weights = problem.rows.weights
    return np.arange(len(problem.rows.y)) if weights is None else np.flatnonzero(weights)


def _n_units(problem: Problem, groups: Array | None) -> int:
    """The rows that have weight, or their groups. There must be two."""
    weights = problem.rows.weights
    if groups is None:
        n_units, unit = problem.rows.n_weighted, "row"
    else:
        n_units = len(distinct("groups", groups if weights is None else groups[weights > 0]))
        unit = "group of rows"
    if n_units < 2:
        raise ValueError(f"the rows cannot be split, as only one {unit} has weight")
    return n_units


def _fault(problem: Problem, rows: Ints, subject: str) -> str | None:
    return problem.loss.training_fault(problem.rows.y[rows], problem.classes, subject)


def table_to_split(splitter: Any, X: object, design: Design) -> object:
    """The user's X, unless the splitter would only count its rows.

    scikit-learn's own do no more, yet they copy a sparse X to CSR. The `split` that other classes
    inherit from them cannot take an operator.
    """
    inherited = getattr(splitter.split, "__module__", None) or ""
    home = type(splitter).__module__ if design.has_columns else inherited
    if home.startswith("sklearn."):
        return np.zeros((design.shape[0], 1))
    return design.data if X is design else X


def _y_to_split(splitter: Any, problem: Problem) -> Array:
    """The user's y. Of survival data, scikit-learn's splitters can stratify only on the event."""
    is_sklearns = (getattr(splitter.split, "__module__", None) or "").startswith("sklearn.")
    return problem.rows.y if is_sklearns and problem.loss.has_times else problem.labels


def _holds_labels(cv: Any, n_rows: int) -> bool:
    """Whether `cv` lists single values, and not pairs."""
    if getattr(cv, "shape", None) == (n_rows, 1):
        return True
    if isinstance(cv, Iterator):
        return False
    if not (isinstance(cv, Sequence) or hasattr(cv, "__array__")):
        return False
    return any(
        isinstance(one, str | bytes) or not isinstance(one, Iterable) for one in islice(cv, 1)
    )


def _labelled(cv: Any, n_rows: int) -> Iterable[Fold]:
    """A fold for each label, in sorted order."""
    if len(cv) != n_rows:
        raise ValueError(
            f"cv must give (train, test) pairs, or a fold label for each of the {n_rows} rows of "
            f"X; got {len(cv)} labels"
        )
    labels = check_labels("cv", cv, n_rows)
    names = distinct("cv", labels)
    if len(names) == 1:
        raise ValueError("cv gives every row the same fold label; at least two folds are needed")
    require_memory(8 * n_rows * len(names), "cv, with this many folds,")
    fold_of = np.searchsorted(names, labels)
    return ((np.flatnonzero(fold_of != k), np.flatnonzero(fold_of == k)) for k in range(len(names)))


def _shuffled(
    problem: Problem, n_folds: int, groups: Array | None, random_state: object
) -> Iterable[Fold]:
    rows = _with_weight(problem)
    n = len(rows)
    if n_folds > n:
        unit = "rows" if n == len(problem.rows.y) else "rows that have weight"
        raise ValueError(f"cv asks for {n_folds} folds, but X has only {n} {unit}")
    require_memory(8 * n * n_folds, "cv, with this many folds,")
    random = make_generator(random_state)
    classes = problem.loss.fold_classes(problem.rows.y[rows])
    fold_of = np.empty(n, np.int32)
    if groups is not None:
        classes = np.zeros(n, np.int64) if classes is None else classes
        fold_of = _assign_groups(groups[rows], classes, n_folds, random)
    elif classes is None:
        # The folds of scikit-learn's KFold(shuffle=True) with the same seed.
        for number, members in enumerate(np.array_split(random.permutation(n), n_folds)):
            fold_of[members] = number
    else:
        order = random.permutation(n)
        fold_of[order[np.argsort(classes[order], kind="stable")]] = np.arange(n) % n_folds
    return ((rows[fold_of != number], rows[fold_of == number]) for number in range(n_folds))


def _assign_groups(
    groups: Array, classes: Array, n_folds: int, random: np.random.RandomState | np.random.Generator
) -> Array:
    """Each row's fold. Groups go, largest first, to the fold that has least of their classes."""
    names = distinct("groups", groups)
    if n_folds > len(names):
        raise ValueError(f"cv asks for {n_folds} folds, but groups has only {len(names)} groups")
    group_of = np.searchsorted(names, groups)
    counts = np.zeros((len(names), classes.max() + 1))
    np.add.at(counts, (group_of, classes), 1)
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    order = random.permutation(len(names))
    held = np.zeros((n_folds, counts.shape[1]))
    fold_of = np.empty(len(names), np.int32)
    for group in order[np.argsort(-shares[order].sum(axis=1), kind="stable")]:
        # The small term breaks ties towards the emptier fold, so that none stays empty.
        fold_of[group] = fold = np.argmin(held @ (shares[group] + 1e-12))
        held[fold] += shares[group]
    return fold_of[group_of]


def make_generator(random_state: object) -> np.random.RandomState | np.random.Generator:
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return random_state
    seed = None if random_state is None else count("random_state", random_state, 0)
    if seed is not None and seed >= 2**32:
        raise ValueError(f"random_state must be under 2**32; got {random_state}")
    # NumPy keeps this generator's stream fixed, so a seed means the same folds in every version.
    return np.random.RandomState(seed)


def _check_fold(problem: Problem, number: int, pair: Any) -> Fold:
    try:
        train, test = pair
    except (TypeError, ValueError):
        raise TypeError(f"cv must give (train, test) pairs, but fold {number} is not one") from None
    train = _check_rows(problem, f"cv: the training set of fold {number}", train)
    test = _check_rows(problem, f"cv: the test set of fold {number}", test)
    if fault := _fault(problem, train, f"the training set of fold {number}"):
        raise ValueError(f"cv: {fault}")
    return train, test


def _check_rows(problem: Problem, subject: str, given: Any) -> Ints:
    n_rows = len(problem.rows.y)
    rows = np.asarray(given)
    if rows.dtype == np.bool_ and rows.shape == (n_rows,):
        rows = np.flatnonzero(rows)
    if rows.size == 0:
        raise ValueError(f"{subject} is empty")
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        raise TypeError(
            f"{subject} must be row numbers, or a mask of {n_rows} booleans; "
            f"got dtype {rows.dtype} and shape {rows.shape}"
        )
    for row in (rows.min(), rows.max()):
        if not 0 <= row < n_rows:
            raise ValueError(f"{subject} has row {row}, out of range 0 to {n_rows - 1}")
    if problem.rows.weights is not None:
        rows = rows[problem.rows.weights[rows] > 0]
        if rows.size == 0:
            raise ValueError(f"{subject} has no weight: sample_weight is 0 in all its rows")
    return np.require(rows, np.int64, ["C", "A"])
