"""The blocks of a Dask array, and the graph of one round on them."""

import threading
import uuid
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import dask.config
import numpy as np
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from lassors._matrices.dask import kernels

# The results that one task of a reduction holds at once.
_FAN_IN = 4

# Dask's configuration belongs to the process, so threads take turns to change it for a moment.
CONFIG_LOCK = threading.Lock()

Annotations = dict[str, Any]


class Blocks:
    """`rows` and `columns` map the number of each chunk that is not empty to its slice of X.

    `annotations` has those of `dask.annotate`, such as workers and retries, by the key of a task.
    """

    def __init__(self, X: Any) -> None:
        self._X = X  # a persisted array's blocks live as long as it does
        keys = list(flatten(X.__dask_keys__()))  # type: ignore[no-untyped-call]
        graph = X.__dask_graph__()
        # Dask's fusion of single tasks drops their annotations.
        unfused = {"optimization.fuse.active": False} if _annotated_layers(graph) else {}
        with CONFIG_LOCK, dask.config.set(unfused):
            graph = X.__dask_optimize__(graph, keys)
        self.tasks = dict(graph)
        self.annotations: dict[Any, Annotations] = {
            key: {
                name: one(key) if callable(one) else one for name, one in layer.annotations.items()
            }
            for layer in _annotated_layers(graph)
            for key in layer
        }
        self.rows, self.columns = map(_slices, X.chunks)

    def read(self, i: int, j: int) -> Task:
        """An argument that stands for a block, and has its key.

        A block that has to be loaded is loaded inside the task that uses it. It is then never a
        result, which the scheduler could hold, spill or move.
        """
        key, chunks = (self._X.name, i, j), self._X.chunks
        node = self.tasks.get(key)
        block = node if isinstance(node, Task) else TaskRef(key)
        return Task(key, kernels.check_block, block, (chunks[0][i], chunks[1][j]))

    def are_annotated_alike(self, i: int) -> bool:
        """Whether one task may read all the blocks of a chunk of rows."""
        first, *others = (self.annotations.get((self._X.name, i, j)) for j in self.columns)
        return all(other == first for other in others)


class Graph:
    """`sent` counts the bytes of the arrays that were put in."""

    def __init__(self, question: str, blocks: Blocks) -> None:
        self.question = question
        self.sent = 0
        self._token = uuid.uuid4().hex
        self._tasks = dict(blocks.tasks)
        self._annotations = dict(blocks.annotations)

    def share(self, value: object, users: int) -> Any:
        """An argument that travels to each worker once, however many of its tasks use it."""
        if users == 1:
            return value
        key = self._key("input")
        self._tasks[key] = DataNode(key, value)
        self.sent += array_bytes(value)
        return TaskRef(key)

    def add(self, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """A task that reads a block runs where, and as, the block's own task would."""
        key = self._key(function.__name__)
        for argument in arguments:
            if isinstance(argument, Task) and argument.key in self._annotations:
                self._annotations[key] = self._annotations[argument.key]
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

    def annotated(self, tasks: dict[Any, Any]) -> Any:
        """Those tasks for a cluster, which reads annotations from the layers of a graph."""
        if not self._annotations:
            return tasks
        layers: dict[str, Any] = {}
        for key, task in tasks.items():
            annotations = self._annotations.get(key)
            if (name := repr(annotations)) not in layers:
                layers[name] = MaterializedLayer({}, annotations)
            layers[name].mapping[key] = task
        return HighLevelGraph(layers, {name: set() for name in layers})

    def _key(self, name: str) -> tuple[str, int]:
        return f"lassors_{name}-{self._token}", len(self._tasks)


def array_bytes(value: Any) -> int:
    """The size of the dense and compressed sparse arrays in nested tuples and lists."""
    if isinstance(value, tuple | list):
        return sum(map(array_bytes, value))
    if hasattr(value, "indptr"):
        return array_bytes((value.data, value.indices, value.indptr))
    return value.nbytes if isinstance(value, np.ndarray) else 0


def _annotated_layers(graph: Any) -> list[Any]:
    return [layer for layer in getattr(graph, "layers", {}).values() if layer.annotations]


def _slices(chunks: tuple[int, ...]) -> dict[int, slice]:
    edges = pairwise(accumulate(map(int, chunks), initial=0))
    return {k: slice(start, stop) for k, (start, stop) in enumerate(edges) if stop > start}
