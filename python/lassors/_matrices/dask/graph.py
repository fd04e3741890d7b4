"""The blocks of a Dask array, and the graph of one round on them."""

import uuid
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from dask.core import flatten
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from lassors._matrices.dask import kernels

# The results that one task of a reduction holds at once.
_FAN_IN = 4


class Blocks:
    """`rows` and `columns` map the number of each chunk that is not empty to its slice of X."""

    def __init__(self, X: Any) -> None:
        self._X = X  # a persisted array's blocks live as long as it does
        keys = list(flatten(X.__dask_keys__()))  # type: ignore[no-untyped-call]
        self.tasks = dict(X.__dask_optimize__(X.__dask_graph__(), keys))
        self.rows, self.columns = map(_slices, X.chunks)

    def read(self, i: int, j: int) -> Task:
        """An argument that stands for a block.

        A block that has to be loaded is loaded inside the task that uses it. It is then never a
        result, which the scheduler could hold, spill or move.
        """
        key, chunks = (self._X.name, i, j), self._X.chunks
        node = self.tasks.get(key)
        block = node if isinstance(node, Task) else TaskRef(key)
        return Task(None, kernels.check_block, block, (chunks[0][i], chunks[1][j]))


class Graph:
    """`sent` counts the bytes of the arrays that were put in."""

    def __init__(self, question: str, blocks: Blocks) -> None:
        self.question = question
        self.sent = 0
        self._token = uuid.uuid4().hex
        self._tasks = dict(blocks.tasks)

    def share(self, value: object, users: int) -> Any:
        """An argument that travels to each worker once, however many of its tasks use it."""
        if users == 1:
            return value
        key = self._key("input")
        self._tasks[key] = DataNode(key, value)
        self.sent += array_bytes(value)
        return TaskRef(key)

    def add(self, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = self._key(function.__name__)
        self._tasks[key] = Task(key, function, *arguments)
        self.sent += array_bytes(arguments)
        return TaskRef(key)

    def reduce(self, merge: Callable[..., Any], parts: list[TaskRef], *first: object) -> TaskRef:
        """A fixed tree of `merge(*first, *parts)`, so that no sum depends on the timing."""
        while len(parts) > 1:
            groups = [parts[at : at + _FAN_IN] for at in range(0, len(parts), _FAN_IN)]
            parts = [self.add(merge, *first, *group) if group[1:] else group[0] for group in groups]
        return parts[0]

    def needed_for(self, keys: list[Any]) -> dict[Any, Any]:
        return dict(cull(self._tasks, keys)[0])  # type: ignore[no-untyped-call]

    def _key(self, name: str) -> tuple[str, int]:
        return f"lassors_{name}-{self._token}", len(self._tasks)


def array_bytes(value: Any) -> int:
    """The size of the dense and compressed sparse arrays in nested tuples and lists."""
    if isinstance(value, tuple | list):
        return sum(map(array_bytes, value))
    if hasattr(value, "indptr"):
        return array_bytes((value.data, value.indices, value.indptr))
    return value.nbytes if isinstance(value, np.ndarray) else 0


def _slices(chunks: tuple[int, ...]) -> dict[int, slice]:
    edges = pairwise(accumulate(map(int, chunks), initial=0))
    return {k: slice(start, stop) for k, (start, stop) in enumerate(edges) if stop > start}
