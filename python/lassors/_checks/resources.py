"""How many threads and how much memory this process may use."""

import ctypes
import math
import os
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import takewhile
from pathlib import Path

import threadpoolctl

import lassors._lassors as _lassors

if sys.platform != "win32":
    import resource

_THREADS_VARIABLE = "OMP_NUM_THREADS"


class _Controller(threadpoolctl.LibController):  # type: ignore[misc]
    """Lets threadpoolctl set our limit, so that a fit never has to search loaded libraries."""

    user_api = "lassors"
    internal_api = "lassors"
    filename_prefixes = ("_lassors",)
    check_symbols = ("PyInit__lassors",)

    limit: int | None = None

    def get_num_threads(self) -> int:
        return default_threads()

    def set_num_threads(self, num_threads: int) -> None:
        # threadpoolctl lifts a limit by setting the count that it first read.
        _Controller.limit = max(num_threads, 1) if num_threads < _allowed_threads() else None

    def get_version(self) -> str:
        return _lassors.__version__


threadpoolctl.register(_Controller)


def default_threads() -> int:
    """The usable cores, within `OMP_NUM_THREADS` and threadpoolctl's limit."""
    allowed = _allowed_threads()
    return min(allowed, _Controller.limit or allowed)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(cores, _cgroup_cores() or cores)


def _allowed_threads() -> int:
    cores = usable_cores()
    setting = os.environ.get(_THREADS_VARIABLE, "")
    # The variable may list one count for each level of nesting.
    outermost = setting.partition(",")[0].strip()
    if not outermost.isdecimal() or _is_meant_for_dask_workers(setting):
        return cores
    return min(cores, int(outermost) or cores)


def _is_meant_for_dask_workers(setting: str) -> bool:
    """Whether Dask set the variable here, for the worker processes that it starts to inherit.

    It leaves the user's own value alone, and keeps no record. But it always sets PYTHONHASHSEED
    too, and it adds its variables in order: one that was there before comes too early.
    """
    if "distributed" not in sys.modules or "PYTHONHASHSEED" not in os.environ:
        return False
    import multiprocessing

    import dask.config

    if multiprocessing.parent_process() is not None or _was_limited_at_start():
        return False  # a worker, of Dask or of joblib, or a process that the user limited
    for_workers = dask.config.get("distributed.nanny.pre-spawn-environ", {})
    if str(for_workers.get(_THREADS_VARIABLE)) != setting:
        return False
    names = [name for name, value in for_workers.items() if value is not None]
    return _before_limit(names) <= _before_limit(os.environ)


def _before_limit(names: Iterable[str]) -> set[str]:
    return set(takewhile(lambda name: name != _THREADS_VARIABLE, names))


@cache
def _was_limited_at_start() -> bool:
    """Only Linux keeps the environment that a process started with."""
    entries = _read(Path("/proc/self/environ")).split("\0")
    return any(entry.startswith(f"{_THREADS_VARIABLE}=") for entry in entries)


def usable_memory() -> int:
    """Bytes: the least of the machine's memory, the cgroup's limit and the process's own."""
    memory = _machine_memory()
    if sys.platform != "win32":
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            limit = resource.getrlimit(kind)[0]
            if 0 < limit < memory:
                memory = limit
    return memory


def require_memory(size: int, purpose: str, remedy: str = "") -> None:
    """Refuses what cannot fit. Linux would grant it, and then kill the process that fills it."""
    if size > 2**24 and size > usable_memory():
        raise MemoryError(
            f"{purpose} needs {size / 2**30:,.1f} GiB of memory, "
            f"and this process may use {usable_memory() / 2**30:,.1f} GiB"
            + (f"; {remedy}" if remedy else "")
        )


@cache
def _machine_memory() -> int:
    if sys.platform == "win32":
        return windows_memory(ctypes.windll.kernel32)
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *cgroup_memory_limits()])


class _MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("other_sizes", ctypes.c_uint64 * 6),
    )


def windows_memory(kernel32: ctypes.CDLL) -> int:
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    if not kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
        raise OSError("Windows did not tell how much memory the machine has")
    return int(status.total_physical)


@cache
def _cgroup_cores() -> int | None:
    return min(cgroup_core_limits(), default=None)


def cgroup_memory_limits(root: Path = Path("/")) -> Iterator[int]:
    for folder in _cgroup_folders(root, "memory"):
        yield from _integers(folder / "memory.max") + _integers(folder / "memory.limit_in_bytes")


def cgroup_core_limits(root: Path = Path("/")) -> Iterator[int]:
    for folder in _cgroup_folders(root, "cpu"):
        share = _integers(folder / "cpu.max") or (
            _integers(folder / "cpu.cfs_quota_us") + _integers(folder / "cpu.cfs_period_us")
        )
        if len(share) == 2:  # without a quota, only the period is a number
            yield math.ceil(share[0] / share[1])


def _cgroup_folders(root: Path, controller: str) -> Iterator[Path]:
    """This process's cgroup and those above it, in version 2 or version 1."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            mount = root / "sys/fs/cgroup" / (controller if controllers else "")
            relative = Path(group.lstrip("/"))
            yield from (mount / part for part in (relative, *relative.parents))


def _integers(path: Path) -> list[int]:
    return [int(word) for word in _read(path).split() if word.isdecimal() and int(word) > 0]


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
