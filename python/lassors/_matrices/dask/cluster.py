"""Checks that a cluster has lassors, before it is sent a task that needs it.

A worker that cannot unpickle a task dies, and Dask then waits for ever. So these questions name
nothing outside the standard library.
"""

import threading
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any
from weakref import WeakKeyDictionary

import lassors._lassors as _lassors
from lassors._matrices.dask import kernels

# Resolving this imports all that our tasks need.
_VERSION = f"{kernels.__name__}:_lassors.__version__"

# For each client, the addresses that have passed. A restarted worker has a new one.
_passed: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()
_LOCK = threading.Lock()


def check_cluster(client: Any, await_task: Callable[[Any], object]) -> None:
    """Raises `ImportError` unless the scheduler and all workers have this version of lassors."""
    with _LOCK:
        passed = _passed.setdefault(client, set())
    if (scheduler := client.scheduler.address) not in passed:
        version = _or_import_error(lambda: client.run_on_scheduler(resolve_name, _VERSION))
        _check_version(f"the Dask scheduler at {scheduler}", version)
        passed.add(scheduler)
    workers = set(client.nthreads())
    if not workers:
        # A task waits for the first worker, and makes an adaptive cluster start one.
        task = client.submit(resolve_name, _VERSION, pure=False)
        _check_version("a Dask worker", _or_import_error(lambda: await_task(task)))
    elif unchecked := list(workers - passed):
        versions = client.run(resolve_name, _VERSION, workers=unchecked, on_error="return")
        for address, version in versions.items():
            if not isinstance(version, OSError):  # Dask itself deals with a worker that is gone
                _check_version(f"the Dask worker at {address}", version)
                passed.add(address)


def _or_import_error(ask: Callable[[], object]) -> object:
    try:
        return ask()
    except ImportError as error:
        return error


def _check_version(who: str, version: object) -> None:
    """`version` is a string, or the error that asking for it raised."""
    if version == _lassors.__version__:
        return
    is_found = isinstance(version, str)
    fault = f"has lassors {version}" if is_found else f"cannot import lassors ({version})"
    raise ImportError(
        f"{who} {fault}; install lassors {_lassors.__version__} on the scheduler and on every "
        "worker"
    )
