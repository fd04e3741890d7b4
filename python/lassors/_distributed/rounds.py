"""Runs graphs on the scheduler that `X.compute()` would use, in the background.

A round's graph holds all its inputs, and nothing is kept from one round to the next. So Dask can
compute again whatever a dead worker held, and cancelling the open rounds leaves nothing behind.
"""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from typing import Any

import dask.base
import dask.config
import dask.utils
from dask.task_spec import TaskRef

from lassors._distributed.graph import Graph, array_bytes
from lassors._numbers import is_instance

_LOG = logging.getLogger("lassors.dask")

# Folds ask at the same time, one round each.
_MOST_OPEN = 64
_GRAPH_WARNING = "distributed.admin.large-graph-warning-threshold"
_CONFIG_LOCK = threading.Lock()


class Round:
    """An answer on its way."""

    def __init__(self, future: Future[Any]) -> None:
        self._future = future

    def wait(self, seconds: float) -> bool:
        return bool(wait([self._future], seconds).done)

    def result(self) -> Any:
        # An endless wait does not see Ctrl-C on every system.
        while not self.wait(0.05):
            pass
        return self._future.result()


class Rounds:
    """The rounds of one call, on one of Dask's local schedulers. Any thread may start one."""

    def __init__(self, get: Callable[..., Any]) -> None:
        self._get = get
        self._context = copy_context()
        self._threads = ThreadPoolExecutor(_MOST_OPEN, "lassors-round")
        self._closed = False

    def start(self, graph: Graph, outputs: list[TaskRef], finish: Callable[..., Any]) -> Round:
        """The round's result is `finish` of the list of the outputs' values."""
        keys = [output.key for output in outputs]

        def run() -> Any:
            parts = self._compute(graph, keys)
            counts = {
                "question": graph.question,
                "sent": graph.sent,
                "received": array_bytes(parts),
            }
            _LOG.debug("%(question)s: sent %(sent)d bytes, received %(received)d", counts)
            return finish(parts)

        return Round(self._threads.submit(self._context.copy().run, run))

    def close(self) -> None:
        """Returns at once. Tasks that are running end by themselves, and no other starts."""
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _compute(self, graph: Graph, keys: list[Any]) -> list[Any]:
        before_each_task = (None, None, self._check_open, None, None)
        return list(self._get(graph.needed_for(keys), keys, callbacks=[before_each_task]))

    def _check_open(self, *_: object) -> None:
        if self._closed:
            raise CancelledError


class ClusterRounds(Rounds):
    """As `Rounds`, on a `distributed.Client`."""

    def __init__(self, client: Any) -> None:
        super().__init__(client.get)
        self._client = client
        self._open: dict[int, list[Any]] = {}

    def close(self) -> None:
        super().close()
        futures = [future for futures in self._open.copy().values() for future in futures]
        if futures and self._client.status == "running":
            # A lost connection must not hide the error that ended the call.
            with suppress(OSError):
                self._client.cancel(futures)

    def _compute(self, graph: Graph, keys: list[Any]) -> list[Any]:
        tasks = graph.needed_for(keys)
        # Dask's warning of a large graph should be about X. Our vectors have to travel.
        with _CONFIG_LOCK:
            limit = dask.utils.parse_bytes(dask.config.get(_GRAPH_WARNING)) + graph.sent
            with dask.config.set({_GRAPH_WARNING: limit}):
                futures = self._get(tasks, keys, sync=False)
        self._open[id(graph)] = futures
        try:
            self._check_open()
            return list(self._client.gather(futures))
        finally:
            del self._open[id(graph)]
            for future in futures:
                future.release()


@contextmanager
def open_rounds(X: Any) -> Iterator[Rounds]:
    get: Any = dask.base.get_scheduler(collections=[X])  # type: ignore[no-untyped-call]
    client = getattr(get, "__self__", None)
    with ExitStack() as stack:
        if is_instance(client, "distributed", "Client"):
            distributed = sys.modules["distributed"]
            # A fit inside a task gives up its thread, which its own tasks may need.
            with suppress(ValueError):  # this is no task
                distributed.get_worker()
                stack.enter_context(distributed.worker_client())
            rounds: Rounds = ClusterRounds(client)
        else:
            rounds = Rounds(get)
        stack.callback(rounds.close)
        yield rounds
