"""Calls on a thread other than the main one: Python's exit, and their need of the GIL."""

import subprocess
import sys
import textwrap

import pytest

PRELUDE = """
import sys, threading, time
import numpy as np
import lassors
from lassors._fitting.progress import Progress
rng = np.random.default_rng(0)
X = rng.normal(size=(100, 400))
X += 3 * X[:, :1]
y = X[:, :10].sum(axis=1) + rng.normal(size=100)
endless = dict(alphas=np.geomspace(1e-3, 1e-5, 10_000), tol=0, max_iter=10**9, solver="ista")

def in_background(work):
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread
"""

# `pause` marks the place that the thread is to be in. `Slow` holds the interpreter in its shutdown,
# so that the thread is sure to want the GIL then.
EXIT = """
from scipy.sparse.linalg import LinearOperator
arrived = threading.Event()

def pause(value=None):
    arrived.set()
    time.sleep(0.02)
    return value

def forever(call):
    while True:
        call()

def quadratic(x):
    return ((X @ x - y) ** 2).sum() / 2, X.T @ (X @ x - y)

def operator(matvec=lambda v: v, rmatvec=lambda v: v):
    return LinearOperator(X.shape, lambda v: X @ matvec(v), lambda v: X.T @ rmatvec(v), dtype=float)

def pause_after(calls):
    count = iter(range(10**9))
    return lambda v: pause(v) if next(count) >= calls else v

class Slow:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)

{setup}
in_background(lambda: forever(lambda: {call}))
assert arrived.wait(60)
sys.modules["slow"] = Slow()
"""

DASK = """
import dask, dask.array as da
blocks = da.from_array(X, (-1, 50)).map_blocks(pause, meta=X[:0, :0])
"""
CLUSTER = """
import dask.array as da
from distributed import Client
client = Client(
    processes=False, n_workers=1, protocol="tcp", host="127.0.0.1", dashboard_address=None,
    worker_dashboard_address="127.0.0.1:0", silence_logs=100,
    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
)
blocks = da.from_array(X, (-1, 50))
Progress.__call__ = lambda *_: arrived.set()
endless["solver"] = "auto"
"""
IN_PROGRESS = "Progress.__call__ = lambda *_: forever(pause)"

PLACES = {
    "fun": ("", "lassors.minimize(lambda x: quadratic(pause(x)), X[0])"),
    "prox": ("", "lassors.minimize(quadratic, X[0], prox=lambda v, step: pause(v))"),
    "a busy fun": ("", "lassors.minimize(lambda x: arrived.set() or quadratic(x), X[0], tol=0)"),
    "an operator's survey": ("", "lassors.fit(operator(matvec=pause), y, 0.1)"),
    "an operator's product": ("", "lassors.fit_path(operator(rmatvec=pause_after(300)), y)"),
    "progress": (IN_PROGRESS, "lassors.fit_path(X, y, **endless)"),
    "the solver": (
        "Progress.__call__ = lambda *_: arrived.set()",
        "lassors.fit_cv(X, y, **endless)",
    ),
    "short fits": ("", "(lassors.fit(X, y, 1.0), arrived.set())"),
    "Dask's threads": (DASK, "lassors.fit_cv(blocks, y)"),
    "Dask's loop": (DASK + "dask.config.set(scheduler='sync')", "lassors.fit_cv(blocks, y)"),
    "a cluster": (CLUSTER, "lassors.fit_path(blocks, y, **endless)"),
}


def run(script):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("place", PLACES)
def test_python_exits_cleanly_while_a_daemon_thread_is_in(place):
    setup, call = PLACES[place]
    done = run(EXIT.format(setup=setup, call=call))
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.skipif(sys.platform != "linux", reason="reads another thread's processor time")
def test_a_fit_without_progress_never_needs_the_gil():
    """The main thread keeps the GIL for good, and the fit goes on using its core."""
    done = run("""
        thread = in_background(
            lambda: lassors.fit_path(X, y, progress=False, n_threads=1, **endless)
        )
        clock = time.pthread_getcpuclockid(thread.ident)
        while time.clock_gettime(clock) < 0.3:
            time.sleep(0.01)
        sys.setswitchinterval(1000)
        time.sleep(0.1)
        goal, deadline = time.clock_gettime(clock) + 1.2, time.monotonic() + 60
        while time.clock_gettime(clock) < goal:
            assert time.monotonic() < deadline, "the fit has stopped"
    """)
    assert done.returncode == 0, done.stderr


def test_progress_is_reported_but_at_most_once_a_second():
    done = run("""
        reports, second = [], threading.Event()
        def report(_, done, total):
            reports.append(total)
            if len(reports) == 2:
                second.set()
        Progress.__call__ = report
        started = time.monotonic()
        in_background(lambda: lassors.fit_path(X, y, **endless))
        assert second.wait(60)
        assert len(reports) <= time.monotonic() - started
        assert reports[:2] == [10_000, 10_000]
    """)
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_thread_that_forks_hears_ctrl_c_in_the_child():
    done = run("""
        import os, signal
        def fork():
            lassors.fit(X, y, 1.0)
            if (child := os.fork()) == 0:
                signal.signal(signal.SIGVTALRM, signal.default_int_handler)
                signal.alarm(60)
                signal.setitimer(signal.ITIMER_VIRTUAL, 0.2)
                try:
                    lassors.fit_path(X, y, progress=False, **endless)
                except KeyboardInterrupt:
                    os._exit(0)
                os._exit(1)
            print(os.waitpid(child, 0)[1])
        in_background(fork).join()
    """)
    assert done.stdout.split() == ["0"], done.stderr
