"""Dask arrays on a cluster of worker processes, which die, fail and are interrupted."""

import logging
import os
import signal
import threading
import time

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, get_worker, wait
from numpy.testing import assert_allclose

import lassors
from oracles import assert_truthful, make_case

CHUNKINGS = {"columns": (-1, 100), "rows": (20, -1), "both": (40, 150)}
every_chunking = pytest.mark.parametrize("chunks", CHUNKINGS.values(), ids=CHUNKINGS)
OPTIONS = {"alphas": 20, "eps": 0.1, "tol": 1e-10}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_left_with(client, keys=()):
    """The cluster comes to hold only the results with these keys, and no task of ours."""
    scheduler = client.cluster.scheduler
    eventually(lambda: not any("lassors" in str(key) for key in list(scheduler.tasks)))

    def held():
        by_worker = client.run(lambda dask_worker: list(dask_worker.data))
        return {key for keys in by_worker.values() for key in keys}

    eventually(lambda: held() == set(keys))


def assert_as_in_memory(case, path):
    expected = lassors.fit_path(case.X, case.y, **case.options, **OPTIONS)
    assert_allclose(path.coef, expected.coef, atol=1e-5)
    assert_allclose(path.objective, expected.objective, rtol=1e-9)
    assert path.converged.all()
    assert path.n_nonzero[-1] > 3
    for fit in path:
        assert_truthful(case, fit, OPTIONS["tol"])


def test_the_cluster_listens_on_loopback(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    sockets = [socket for process in processes for socket in process.net_connections()]
    assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}


@every_chunking
@pytest.mark.parametrize(("loss", "p"), [("squared", 400), ("logistic", 400), ("squared", 30)])
def test_each_chunking_gives_the_answer_in_memory(client, chunks, loss, p):
    case = make_case(loss, n=80, p=p)
    X = da.from_array(case.X, chunks).persist()
    path = lassors.fit_path(X, da.from_array(case.y, 30), **case.options, **OPTIONS)
    assert_as_in_memory(case, path)
    assert_allclose(path.decision_function(X), path.decision_function(case.X), atol=1e-12)
    assert_left_with(client, [future.key for future in client.futures_of(X)])


def test_folds_ask_from_several_threads(client):
    case = make_case(n=80, p=400)
    cv = lassors.fit_cv(da.from_array(case.X, (40, 150)), case.y, n_threads=3, cv=3, **OPTIONS)
    assert_allclose(cv.scores, lassors.fit_cv(case.X, case.y, cv=3, **OPTIONS).scores, atol=1e-5)
    assert_left_with(client)


@every_chunking
def test_a_worker_killed_during_a_check_costs_only_time(client, chunks, tmp_path, caplog):
    case, trigger = make_case(n=80, p=400), tmp_path / "trigger"

    def load(block):
        try:
            trigger.unlink()
        except FileNotFoundError:
            return block
        psutil.Process().kill()

    def arm(record):
        if record.args["question"] == "gather" and not armed:
            armed.append(trigger.touch())
        return True

    # The dead worker takes persisted blocks and partial results with it.
    held = da.from_array(case.X, chunks).persist()
    wait(held)
    armed, before = [], set(client.run(os.getpid).values())
    caplog.set_level(logging.DEBUG, "lassors.dask")
    with caplog.filtering(lambda record: record.name == "lassors.dask" and arm(record)):
        X = held.map_blocks(load, meta=case.X[:0, :0])
        path = lassors.fit_path(X, case.y, **case.options, **OPTIONS)
    assert len(before - set(client.run(os.getpid).values())) == 1
    assert_as_in_memory(case, path)


def test_ctrl_c_ends_a_round_that_shows_progress(client, tmp_path, monkeypatch):
    case, started, go_on = make_case(p=200), tmp_path / "started", tmp_path / "go_on"
    reports = []

    def load(block):
        started.touch()
        while not go_on.exists():
            time.sleep(0.01)
        return block

    def interrupt():
        try:
            eventually(lambda: started.exists() and len(reports) > 2)
        finally:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(
        "lassors._fitting.progress.Progress.__call__", lambda _, *n: reports.append(n)
    )
    X = da.from_array(case.X, 20).map_blocks(load, meta=case.X[:0, :0])
    threading.Thread(target=interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            lassors.fit_path(X, case.y)
        eventually(lambda: not client.cluster.scheduler.tasks)
    finally:
        go_on.touch()
    assert reports[2] == (0, 100)
    assert_left_with(client)
    assert_truthful(case, lassors.fit(da.from_array(case.X, 100), case.y, 0.2))


def test_errors_leave_nothing_while_their_tracebacks_live(client):
    case = make_case(p=200)
    X = case.X.copy()
    X[45, 150] = np.nan

    def load(block):
        if np.isnan(block).any():
            raise OSError("the disk is gone")
        return block

    X = da.from_array(X, (30, 100))
    with pytest.raises(ValueError, match="NaN.* at row 45, column 150") as flaw:
        lassors.fit_path(X, case.y)
    with pytest.raises(OSError, match="the disk is gone") as failure:
        lassors.fit_path(X.map_blocks(load, meta=case.X[:0, :0]), case.y)
    with pytest.raises(MemoryError, match="max_features") as budget:
        lassors.fit_cv(da.from_array(case.X, 100), case.y, memory_budget=4000)
    assert_left_with(client)
    del flaw, failure, budget


def test_fits_inside_tasks_do_not_starve_their_own_rounds(client):
    case = make_case()
    X, y = case.X, case.y
    futures = client.map(lambda alpha: lassors.fit(da.from_array(X, 30), y, alpha), [0.1, 0.2])
    for future in futures:
        assert_truthful(case, future.result(timeout=60))


def only_on(address_of, case, chunks):
    """X, whose blocks can each be loaded on one worker alone, as from its own disk."""

    def load(block, block_id=None):
        if get_worker().address != address_of(("X", *block_id)):
            raise OSError("this worker lacks the file")
        return block

    return da.from_array(case.X, chunks).map_blocks(load, meta=case.X[:0, :0])


@pytest.mark.parametrize(("p", "chunks"), [(400, (-1, 50)), (30, (10, -1)), (30, (20, 10))])
@pytest.mark.parametrize("scope", ["X", "each block", "the call"])
def test_blocks_are_read_on_the_workers_of_their_annotations(client, scope, p, chunks):
    case, addresses = make_case(n=80, p=p), sorted(client.nthreads())

    def address_of(key):
        is_block = scope == "each block" and isinstance(key, tuple)
        return addresses[sum(key[1:]) % 2 if is_block else 1]

    on_X = {"X": {"workers": addresses[1]}, "each block": {"workers": address_of}}.get(scope, {})
    with dask.annotate(**on_X):
        X = only_on(address_of, case, chunks)
    with dask.annotate(**{"workers": addresses[1]} if scope == "the call" else {}):
        path = lassors.fit_path(X, case.y, **case.options, **OPTIONS)
        assert_allclose(path.predict(X), path.predict(case.X), atol=1e-12)
    assert_as_in_memory(case, path)
    assert_left_with(client)


def test_a_load_that_fails_has_the_retries_of_its_annotation(client, tmp_path):
    case, fault = make_case(), tmp_path / "fault"

    def load(block):
        try:
            fault.unlink()
        except FileNotFoundError:
            return block
        raise OSError("the network is busy")

    with dask.annotate(retries=1):
        X = da.from_array(case.X, 30).map_blocks(load, meta=case.X[:0, :0])
    fault.touch()
    assert_truthful(case, lassors.fit(1 * X, case.y, 0.1))
    assert not fault.exists()
