"""What a Dask cluster does to its process, and clusters that cannot run a fit."""

import os
import subprocess
import sys
import textwrap

import pytest

PRELUDE = """
import asyncio, logging, os, sys
import dask.array as da, numpy as np, pytest
from distributed import Client, LocalCluster
LOOPBACK = dict(
    host="127.0.0.1",
    dashboard_address=None,
    worker_dashboard_address="127.0.0.1:0",
    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    silence_logs=logging.CRITICAL,
    threads_per_worker=1,
)
rng = np.random.default_rng(0)
X = rng.normal(size=(40, 100))
y = X[:, :3].sum(axis=1)
blocks = da.from_array(X, (-1, 50))
REMOVE_LASSORS = "import sys; sys.modules['lassors'] = None"

def default_threads():
    from lassors._checks import resources as _resources
    _resources.usable_cores = lambda: 8
    return _resources.default_threads()
"""
SET_BY_DASK = ("MALLOC_TRIM_THRESHOLD_", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "PYTHONHASHSEED")


def run(script, **environment):
    """In a process of its own, as a cluster changes the environment and a fault would hang."""
    inherited = {k: v for k, v in os.environ.items() if k not in SET_BY_DASK}
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + textwrap.dedent(script)],
        env=inherited | environment,
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize(
    ("before", "environment", "here", "on_worker"),
    [
        ("", {}, "8", "1"),
        ("import lassors", {"MALLOC_TRIM_THRESHOLD_": "0", "MKL_NUM_THREADS": "1"}, "8", "1"),
        ("", {"MALLOC_TRIM_THRESHOLD_": "65536", "OMP_NUM_THREADS": "3"}, "3", "3"),
        ("", {"OMP_NUM_THREADS": "1"}, "1", "1"),
        ("os.environ['OMP_NUM_THREADS'] = '1'", {}, "1", "1"),
    ],
    ids=["unset", "others set", "3 outside", "1 outside", "1 in the script"],
)
def test_a_local_cluster_limits_only_its_workers(before, environment, here, on_worker):
    counts = run(
        f"""
        {before}
        with LocalCluster(n_workers=1, **LOOPBACK) as cluster, Client(cluster) as client:
            print(default_threads(), client.submit(default_threads).result())
        print(default_threads())
        os.environ["OMP_NUM_THREADS"] = "2"
        print(default_threads())
        """,
        **environment,
    )
    assert counts == [here, on_worker, here, "2"]


def test_a_worker_without_lassors_is_named_and_lives_on():
    run("""
        import lassors
        with LocalCluster(n_workers=2, **LOOPBACK) as cluster, Client(cluster) as client:
            client.wait_for_workers(2)
            workers = client.run(os.getpid)
            lacking = min(workers)
            client.run(exec, REMOVE_LASSORS, {}, workers=[lacking])
            expected = lassors.fit(X, y, 0.1)
            for call in (lambda: lassors.fit_cv(blocks, y), lambda: expected.predict(blocks)):
                with pytest.raises(ImportError, match=f"{lacking} cannot import lassors.*install"):
                    call()

            mend = "import sys; del sys.modules['lassors']; import lassors._lassors as core"
            client.run(exec, mend + "; core.__version__ = '0.0.1'", {}, workers=[lacking])
            with pytest.raises(ImportError, match=f"{lacking} has lassors 0.0.1"):
                lassors.fit(blocks, y, 0.1)

            client.run(exec, mend + f"; core.__version__ = '{lassors.__version__}'", {})
            assert np.allclose(lassors.fit(blocks, y, 0.1).coef, expected.coef)
            assert client.run(os.getpid) == workers
    """)


def test_the_first_worker_of_an_adaptive_cluster_is_checked():
    run("""
        import lassors
        options = dict(n_workers=0, preload=[REMOVE_LASSORS + "\\n"], **LOOPBACK)
        with LocalCluster(**options) as cluster, Client(cluster):
            cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=1000)
            with pytest.raises(ImportError, match="worker cannot import lassors"):
                lassors.fit(blocks, y, 0.1)
    """)


def test_a_scheduler_without_lassors_is_named():
    run("""
        import subprocess, lassors
        serve = REMOVE_LASSORS + '''
        import asyncio, distributed
        async def main():
            options = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
            async with distributed.Scheduler(port=0, **options) as scheduler:
                print(scheduler.address, flush=True)
                await asyncio.to_thread(sys.stdin.read)
        asyncio.run(main())
        '''
        pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        with subprocess.Popen([sys.executable, "-c", serve], **pipes) as scheduler:
            with Client(scheduler.stdout.readline().strip()):
                with pytest.raises(ImportError, match="scheduler at .* cannot import lassors"):
                    lassors.fit(blocks, y, 0.1)
    """)


def test_an_asynchronous_client_is_refused_in_its_loop_and_works_from_a_thread():
    run("""
        import lassors
        async def main():
            options = dict(n_workers=1, processes=False, protocol="tcp", **LOOPBACK)
            async with LocalCluster(asynchronous=True, **options) as cluster:
                async with Client(cluster, asynchronous=True):
                    expected = lassors.fit(X, y, 0.1)
                    for call in (
                        lambda: lassors.fit(blocks, y, 0.1),
                        lambda: lassors.fit(blocks, da.from_array(y), 0.1),
                        lambda: expected.predict(blocks),
                    ):
                        with pytest.raises(RuntimeError, match="asynchronous.*asyncio.to_thread"):
                            call()
                    fit = await asyncio.to_thread(lassors.fit, blocks, da.from_array(y), 0.1)
                    assert np.allclose(fit.coef, expected.coef)
        asyncio.run(main())
    """)
