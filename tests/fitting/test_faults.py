"""Ctrl-C, fork, threads, failed allocations and leaks. What could hang runs in its own process."""

import os
import struct
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
import threadpoolctl

import lassors
from block_oracles import make_block_case
from lassors._checks import resources as _resources
from oracles import ALL_LOSSES, make_case

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals or /proc")

PRELUDE = """
import contextlib, os, signal
import numpy as np, psutil
import lassors
rng = np.random.default_rng(0)
X = rng.normal(size=(300, 4000))
y = X[:, :10].sum(axis=1) + rng.normal(size=300)
"""


def run(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + textwrap.dedent(script)],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    assert "panicked" not in done.stderr
    return done.stdout.split()


@linux_only
def test_ctrl_c_stops_every_solver_and_the_next_fit_works():
    """Each call would run for minutes. benches/interrupt.py measures how soon it stops."""
    stopped = run("""
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        expected = lassors.fit(X, y, 0.3).coef
        X2 = X + 3 * X[:, :1]
        endless = dict(alphas=np.geomspace(0.3, 1e-4, 300_000), tol=0, max_iter=10**9, n_threads=2)
        names = ["auto", "picasso", "psna", "apg", "hosky", "fista", "ista", "cd", "smooth"]
        calls = [(lassors.fit_path, dict(solver=name)) for name in names]
        calls += [(lassors.fit_cv, {}), (lassors.fit_path, dict(loss="huber", penalty="mcp"))]
        calls += [
            (lassors.fit_path, dict(feature_groups=np.arange(4000) // 4)),
            (lassors.fit_path, dict(y=np.c_[y, X[:, :5]])),
            (lassors.fit_path, dict(y=np.digitize(y, [-2, 0, 2]), loss="multinomial")),
        ]
        for function, options in calls:
            signal.setitimer(signal.ITIMER_REAL, 0.15)
            try:
                function(X2, **dict(y=y) | endless | options)
            except KeyboardInterrupt:
                print(np.array_equal(lassors.fit(X, y, 0.3).coef, expected))
    """)
    assert stopped == ["True"] * 14


@linux_only
def test_a_forked_child_fits_after_a_threaded_parent():
    statuses = run("""
        def solve():
            return lassors.fit_cv(X, y, alphas=10, eps=0.2, cv=3, n_threads=2).scores
        expected = solve()
        for _ in range(2):
            if (child := os.fork()) == 0:
                signal.alarm(60)
                os._exit(int(not np.array_equal(solve(), expected)))
            print(os.waitpid(child, 0)[1])
        assert np.array_equal(solve(), expected)
    """)
    assert statuses == ["0", "0"]


@pytest.mark.parametrize("loss", ALL_LOSSES)
def test_python_threads_and_thread_counts_give_the_same_answer(loss):
    case = make_case(loss, n=200, p=3000)

    def solve(n_threads):
        options = {"loss": loss, "alphas": 8, "eps": 0.2, "n_threads": n_threads}
        return lassors.fit_path(case.X, case.y, **options).coef

    expected = solve(1)
    with ThreadPoolExecutor(4) as pool:
        for coef in pool.map(solve, [1, 2, 3, 2, 2, 1]):
            np.testing.assert_allclose(coef, expected, atol=1e-9)


@pytest.mark.parametrize("model", ["logistic", "responses", "multinomial"])
def test_threads_give_the_same_answer_for_blocks(model):
    case = make_block_case(model, n=200, p=1000)

    def solve(n_threads):
        options = case.options | {"alphas": 8, "eps": 0.3, "n_threads": n_threads}
        return lassors.fit_path(case.X, case.y, **options).coef

    expected = solve(1)
    with ThreadPoolExecutor(3) as pool:
        for coef in pool.map(solve, [1, 2, 3]):
            np.testing.assert_allclose(coef, expected, atol=1e-9)


@linux_only
def test_a_failed_allocation_raises_memory_error():
    outcomes = run(
        """
        import resource
        tall, wide = np.ones((3_000_000, 2), np.float32), np.ones((2, 3_000_000), np.float32)
        tall[::2, 0] = wide[0, ::2] = 0
        target = tall[:, 0].astype(float)
        expected = lassors.fit(X, y, 0.3, n_threads=2).coef
        calls = [
            lambda: lassors.fit(tall, target, 0.01, loss="logistic", n_threads=2),
            lambda: lassors.fit(wide, [0.0, 1.0], 0.01, n_threads=2),
            lambda: lassors.fit_path(X, y, alphas=10**6, l1_ratio=0.0, n_threads=2),
        ]
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        for call in calls:
            for room in (2, 35):
                cap = psutil.Process().memory_info().vms + room * 2**20
                resource.setrlimit(resource.RLIMIT_AS, (cap, hard))
                try:
                    call()
                except MemoryError:
                    print("refused")
                finally:
                    resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
        assert np.allclose(lassors.fit(X, y, 0.3).coef, expected)
    """,
        MALLOC_ARENA_MAX="1",
    )
    assert outcomes == ["refused"] * 6


@linux_only
def test_ten_thousand_fits_leak_no_memory_and_no_threads():
    grown, threads = run("""
        small, bad = X[:40, :8].copy(), np.full((40, 8), np.nan)
        def work(rounds):
            for i in range(rounds):
                lassors.fit(small, y[:40], 1.0, trace=i % 2 == 0).predict(small)
                if i % 5 == 0:
                    with contextlib.suppress(ValueError):
                        lassors.fit(bad, y[:40], 1.0)
                if i % 1000 == 0:
                    lassors.fit_cv(X, y, alphas=3, eps=0.5, cv=2, n_threads=2)
            return psutil.Process().memory_info().rss, psutil.Process().num_threads()
        before, after = work(1001), work(10_000)
        print(after[0] - before[0], after[1] - before[1])
    """)
    assert int(grown) < 3 * 2**20
    assert int(threads) <= 0


def test_thread_limits(monkeypatch):
    monkeypatch.setattr(_resources, "usable_cores", lambda: 8)
    for value, expected in [("3", 3), ("2,1", 2), ("99", 8), ("0", 8), ("", 8), ("many", 8)]:
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert _resources.default_threads() == expected
    with threadpoolctl.threadpool_limits(4):
        with threadpoolctl.threadpool_limits(1, user_api="lassors"):
            assert _resources.default_threads() == 1
        assert _resources.default_threads() == 4
    assert _resources.default_threads() == 8


@linux_only
def test_one_allowed_thread_starts_no_other():
    script = """
        before = psutil.Process().num_threads()
        lassors.fit_cv(X, y, alphas=10, eps=0.2)
        print(psutil.Process().num_threads() - before)
    """
    assert run(script, OMP_NUM_THREADS="1") == ["0"]


def test_joblib_workers_share_the_cores():
    counts = joblib.Parallel(2)(joblib.delayed(_resources.default_threads)() for _ in range(2))
    assert max(counts) <= max(int(os.environ.get("OMP_NUM_THREADS", 0)), joblib.cpu_count() // 2, 1)


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/jobs/one",
            "sys/fs/cgroup/jobs/one/memory.max": "max",
            "sys/fs/cgroup/jobs/one/cpu.max": "max 100000",
            "sys/fs/cgroup/jobs/memory.max": "4096",
            "sys/fs/cgroup/jobs/cpu.max": "250000 100000",
        },
        {
            "proc/self/cgroup": "4:memory:/hidden/group\n3:cpu,cpuacct:/job",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "4096",
            "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1",
            "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/cpu/job/cpu.cfs_quota_us": "250000",
            "sys/fs/cgroup/cpu/job/cpu.cfs_period_us": "100000",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_cgroup_limits(files, tmp_path):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(_resources.cgroup_memory_limits(tmp_path)) == [4096]
    assert list(_resources.cgroup_core_limits(tmp_path)) == [3]


def test_windows_is_asked_for_its_memory():
    def global_memory_status(pointer):
        status = memoryview(pointer._obj).cast("B")
        # Windows refuses a structure that does not start with its own size, 64 bytes.
        if (len(status), struct.unpack_from("I", status)) != (64, (64,)):
            return 0
        struct.pack_into("Q", status, 8, 96 * 2**30)
        return 1

    working = SimpleNamespace(GlobalMemoryStatusEx=global_memory_status)
    assert _resources.windows_memory(working) == 96 * 2**30
    with pytest.raises(OSError, match="how much memory"):
        _resources.windows_memory(SimpleNamespace(GlobalMemoryStatusEx=lambda _: 0))


def test_importing_and_fitting_load_nothing_heavy():
    loaded = run("""
        import sys
        lassors.fit_cv(X[:, :20], y).best.predict(X[:, :20])
        print(*{"sklearn", "matplotlib", "dask", "scipy", "narwhals", "tqdm"} & set(sys.modules))
    """)
    assert loaded == []
