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
from functools import partial
from typing import Any

import dask.config
import dask.system
import dask.threaded
import dask.utils
from dask.callbacks import Callback
from dask.task_spec import TaskRef

from lassors._checks.numbers import find_scheduler, is_instance
from lassors._matrices.dask.cluster import check_cluster
from lassors._matrices.dask.graph import CONFIG_LOCK, Graph, array_bytes

_LOG = logging.getLogger("lassors.dask")

_GRAPH_WARNING = "distributed.admin.large-graph-warning-threshold"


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
        # A scheduler that is given callbacks no longer looks for the user's, such as a ProgressBar.
        self._callbacks = list(Callback.active)
        self._turn = threading.Lock()
        self._closed = False

    def start(self, graph: Graph, outputs: list[TaskRef], finish: Callable[..., Any]) -> Round:
        """The round's result is `finish` of the list of the outputs' values."""
        keys = [output.key for output in outputs]

        future: Future[Any] = Future()

        def run() -> None:
            try:
                parts = self._compute(graph, keys)
                counts = {
                    "question": graph.question,
                    "sent": graph.sent,
                    "received": array_bytes(parts),
                }
                _LOG.debug("%(question)s: sent %(sent)d bytes, received %(received)d", counts)
                future.set_result(finish(parts))
            except BaseException as error:
                future.set_exception(error)

        # As a daemon, it does not keep Python from exiting when no one else waits for it.
        in_context = partial(self._context.copy().run, run)
        threading.Thread(target=in_context, name="lassors-round", daemon=True).start()
        return Round(future)

    def close(self) -> None:
        """Returns at once. Tasks that are running end by themselves, and no other starts."""
        self._closed = True

    def _compute(self, graph: Graph, keys: list[Any]) -> list[Any]:
        before_each_task = (None, None, self._check_open, None, None)
        callbacks = [before_each_task, *self._callbacks]
        # A local scheduler gives each graph all of `num_workers`, so the folds take turns.
        with self._turn:
            self._check_open()
            return list(self._get(graph.needed_for(keys), keys, callbacks=callbacks))

    def _check_open(self, *_: object) -> None:
        if self._closed:
            raise CancelledError


class ClusterRounds(Rounds):
    """As `Rounds`, on a `distributed.Client`."""

    def __init__(self, client: Any) -> None:
        super().__init__(client.get)
        self._client = client
        self._open: dict[int, list[Any]] = {}
        self._is_checked = False

    def close(self) -> None:
        super().close()
        futures = [future for futures in self._open.copy().values() for future in futures]
        if futures and self._client.status == "running":
            # A lost connection must not hide the error that ended the call.
            with suppress(OSError):
                self._client.cancel(futures)

    def _compute(self, graph: Graph, keys: list[Any]) -> list[Any]:
        with self._turn:
            if not self._is_checked:
                check_cluster(self._client, lambda future: self._gather([future])[0])
                self._is_checked = True
        self._check_open()
        tasks = graph.annotated(graph.needed_for(keys))
        # Dask's warning of a large graph should be about X. Our vectors have to travel.
        with CONFIG_LOCK:
            limit = dask.utils.parse_bytes(dask.config.get(_GRAPH_WARNING)) + graph.sent
            with dask.config.set({_GRAPH_WARNING: limit}):
                futures = self._get(tasks, keys, sync=False)
        return self._gather(futures)

    def _gather(self, futures: list[Any]) -> list[Any]:
        self._open[id(futures)] = futures
        try:
            self._check_open()
            return list(self._client.gather(futures))
        finally:
            del self._open[id(futures)]
            for future in futures:
                future.release()


@contextmanager
def open_rounds(X: Any) -> Iterator[Rounds]:
    get = find_scheduler(X)
    client = getattr(get, "__self__", None)
    with ExitStack() as stack:
        if is_instance(client, "distributed", "Client"):
            distributed = sys.modules["distributed"]
            # A fit inside a task gives up its thread, which its own tasks may need.
            with suppress(ValueError):  # this is no task
                distributed.get_worker()
                stack.enter_context(distributed.worker_client())
            rounds: Rounds = ClusterRounds(client)
        elif get is dask.threaded.get and not dask.config.get("pool", None):
            pool = _thread_pool()
            stack.callback(pool.shutdown, wait=False)
            rounds = Rounds(partial(get, pool=pool))
        else:
            rounds = Rounds(get)
        stack.callback(rounds.close)
        try:
            yield rounds
        except Exception:
            # Python and Dask shut their pools and clients down under a daemon thread's feet.
            if threading.current_thread().daemon and getattr(threading, "_SHUTTING_DOWN", False):
                raise SystemExit from None
            raise


def _thread_pool() -> ThreadPoolExecutor:
    """One pool for all rounds of a call. Dask would start one for each thread that asks."""
    # Where Dask has this class, its tasks see the caller's context variables.
    kind = getattr(dask.threaded, "ContextAwareThreadPoolExecutor", ThreadPoolExecutor)
    return kind(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)
