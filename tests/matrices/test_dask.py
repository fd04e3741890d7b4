"""Dask arrays on the local schedulers: every chunking and block type gives the in-memory answer."""

import logging
import threading
import time

import dask
import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback
from dask.diagnostics import Profiler
from numpy.testing import assert_allclose
from scipy import sparse

import lassors
from oracles import ALL_LOSSES, PENALTIES, assert_truthful, draw_response, make_case

CHUNKINGS = {
    "columns": (-1, 70),
    "rows": (25, -1),
    "both": (11, 130),
    "ragged": ((1, 0, 59), (0, 199, 1)),
}
every_chunking = pytest.mark.parametrize("chunks", CHUNKINGS.values(), ids=CHUNKINGS)


def assert_same_path(path, expected):
    assert_allclose(path.alphas, expected.alphas, rtol=1e-10)
    assert_allclose(path.objective, expected.objective, rtol=1e-8)
    assert_allclose(path.coef, expected.coef, atol=1e-5)
    assert path.converged.all()
    assert expected.n_nonzero[-1] > 0


@pytest.fixture
def rounds(caplog):
    """Lists the rounds so far, each as its question and the bytes sent and received."""
    caplog.set_level(logging.DEBUG, "lassors.dask")
    return lambda: [record.args for record in caplog.records if record.name == "lassors.dask"]


@every_chunking
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", ALL_LOSSES)
def test_wide_paths(loss, penalty, chunks):
    case = make_case(loss, p=200, penalty=penalty, standardize=penalty != "l1", l1_ratio=0.9)
    options = case.options | {"alphas": 12, "eps": 0.3, "tol": 1e-10}
    path = lassors.fit_path(da.from_array(case.X, chunks), da.from_array(case.y, 17), **options)
    assert_same_path(path, lassors.fit_path(case.X, case.y, **options))
    assert_truthful(case, path[-1], 1e-10)


@every_chunking
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_every_option_at_once(chunks, fit_intercept):
    rng = np.random.default_rng(1)
    weights = np.r_[np.zeros(25), rng.uniform(0.5, 2, 35)]  # whole blocks have no weight
    factors = np.r_[0, np.inf, rng.uniform(0.5, 2, 198)]
    case = make_case(p=200, sample_weight=weights, offset=rng.normal(size=60), positive=True)
    case = case.but(penalty_factor=factors, fit_intercept=fit_intercept, standardize=True)
    expected = lassors.fit(case.X, case.y, 0.1, **case.options)
    for start in (None, 0.9 * expected.coef):
        X = da.from_array(case.X, chunks)
        fit = lassors.fit(X, case.y, 0.1, coef_init=start, trace=True, **case.options)
        assert_allclose(fit.coef, expected.coef, atol=1e-8)
        assert_truthful(case, fit)


@every_chunking
@pytest.mark.parametrize(("loss", "metric"), [("squared", None), ("logistic", "auc")])
def test_cross_validation_and_prediction(loss, metric, chunks):
    case = make_case(loss, p=200)
    X = da.from_array(case.X, chunks)
    options = {"loss": loss, "metric": metric, "alphas": 8, "eps": 0.2, "tol": 1e-12, "cv": 3}
    cv = lassors.fit_cv(X, case.y, n_threads=3, **options)
    assert_allclose(cv.scores, lassors.fit_cv(case.X, case.y, **options).scores, atol=1e-5)
    expected = case.X @ cv.path.coef.T + cv.path.intercept
    assert_allclose(cv.path.decision_function(X), expected, atol=1e-12)
    assert_allclose(cv.path[0].decision_function(X), expected[:, 0], atol=1e-12)


@pytest.mark.parametrize("chunks", [(70, -1), (-1, 4), (300, 7)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_tall_data_takes_one_round_for_all_folds(chunks, form, rounds, monkeypatch):
    monkeypatch.setattr("lassors._matrices.dask.remote._JOINED_VALUES", 100)
    monkeypatch.setattr("lassors._matrices.dask.kernels._DENSE_PIECE", 500)
    case = make_case(n=500, p=12)
    options = {"sample_weight": np.repeat([0, 1, 3, 2, 1], 100), "tol": 1e-12}
    cv = lassors.fit_cv(da.from_array(case.X, chunks).map_blocks(form), case.y, **options)
    assert [entry["question"] for entry in rounds()] == ["moments"]
    expected = lassors.fit_cv(case.X, case.y, **options)
    assert_same_path(cv.path, expected.path)
    assert_allclose(cv.scores, expected.scores, rtol=1e-8)


@pytest.mark.parametrize("p", [10, 200])
def test_large_means_and_constant_columns_survive_the_merge(p):
    case = make_case(p=p, sample_weight=np.r_[np.zeros(13), np.linspace(1, 2, 47)])
    X = np.round(case.X * 64) / 64
    X[:, 3] = 0.1
    X[:, 4] = np.where(case.sample_weight > 0, 0.7, 1e6)
    options = case.options | {"standardize": True, "penalty_factor": 1.0 * (np.arange(p) != 4)}
    shifted = da.from_array(X + 2.0**30 * (np.arange(p) < 3), (7, 150))
    fit = lassors.fit(shifted, case.y, 0.05, **options)
    assert_allclose(fit.coef, lassors.fit(X, case.y, 0.05, **options).coef, atol=1e-6)
    assert fit.coef[:3].all()
    assert not fit.coef[3:5].any()


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_checks_keep_their_range(scale):
    case = make_case(p=200)
    options = {"standardize": True, "alphas": 10, "tol": 1e-12}
    path = lassors.fit_path(da.from_array(case.X * scale, (-1, 70)), case.y, **options)
    assert_allclose(path.coef * scale, lassors.fit_path(case.X, case.y, **options).coef, atol=1e-6)


FORMS = {
    name: lambda block, name=name: block.astype(name)
    for name in ["i1", "u1", "?", ">i4", "f2", "f4"]
}
FORMS |= {"fortran": np.asfortranarray, "masked": np.ma.array}
FORMS |= {"csr": sparse.csr_matrix, "csc": sparse.csc_array, "coo": sparse.coo_array}


@pytest.mark.parametrize("chunks", [(-1, 70), (25, 130)])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_block_types(form, chunks):
    case = make_case(p=200)
    X = 1.0 * (case.X > 0.5)
    blocks = da.from_array(X, chunks).map_blocks(form)
    path = lassors.fit_path(blocks, case.y, alphas=5, eps=0.2, tol=1e-12)
    assert_same_path(path, lassors.fit_path(X, case.y, alphas=5, eps=0.2, tol=1e-12))
    assert_allclose(path.predict(blocks), path.predict(X), atol=1e-12)


@pytest.mark.parametrize("p", [40, 200])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "inf"), (1e200, "over")])
def test_a_flaw_is_placed_in_the_whole_array(p, value, word):
    case = make_case(p=p)
    X = case.X.copy()
    X[[33, 34, 50], [37, 2, 0]] = value
    X = da.from_array(X, (25, 30))
    with pytest.raises(ValueError, match=f"{word}.* at row 33, column 37"):
        lassors.fit_path(X, case.y)
    with pytest.raises(ValueError, match=f"{word}.* at row 33, column 37"):
        lassors.fit(case.X, case.y, 0.5).predict(X)


def test_a_masked_entry_is_missing():
    case = make_case(p=200)
    X = da.ma.masked_array(da.from_array(case.X, 30), np.arange(12000).reshape(60, 200) == 8150)
    with pytest.raises(ValueError, match="missing value.* at row 40, column 150"):
        lassors.fit_path(X, case.y)


def test_false_chunks_are_refused():
    case = make_case(p=200)
    X = da.from_array(case.X, 30).map_blocks(lambda block: block[1:], dtype=float)
    with pytest.raises(ValueError, match="a block of X has shape"):
        lassors.fit_path(X, case.y)


def test_columns_over_the_budget_name_max_features():
    case = make_case(p=200)
    X, budget = da.from_array(case.X, (-1, 70)), 8 * 60 * 30
    with pytest.raises(MemoryError, match="memory_budget.*max_features"):
        lassors.fit_path(X, case.y, memory_budget=budget)
    path = lassors.fit_path(X, case.y, memory_budget=budget, max_features=5, tol=1e-12)
    assert_same_path(path, lassors.fit_path(case.X, case.y, max_features=5, tol=1e-12))


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_wide_path_takes_few_rounds_and_moves_little(loss, rounds):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 60_000), np.float32).astype(np.float64)
    y = draw_response(rng, loss, X[:, :20] @ rng.normal(size=20))
    path = lassors.fit_path(da.from_array(X, (-1, 10_000), name=False), y, loss=loss)
    assert len(path) == 100
    assert len(rounds()) <= 15
    assert sum(entry["sent"] + entry["received"] for entry in rounds()) < 0.08 * X.nbytes


def test_the_configured_scheduler_is_used():
    case, calls = make_case(), []

    def scheduler(graph, keys, **options):
        calls.append(keys)
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=scheduler):
        fit = lassors.fit(da.from_array(case.X, 20), case.y, 0.1)
    assert len(calls) == 1
    assert_truthful(case, fit)


@pytest.mark.parametrize(
    ("settings", "most"),
    [({"num_workers": 2}, 2), ({"scheduler": "synchronous"}, 1), ({}, dask.system.CPU_COUNT)],
    ids=["two threads", "synchronous", "default"],
)
def test_folds_share_the_workers_of_a_local_scheduler(settings, most):
    case, loading, counts = make_case(p=200), [], []

    def load(block):
        loading.append(block)
        counts.append(len(loading))
        time.sleep(0.002)  # lets any other thread start its own load
        loading.pop()
        return block

    X = da.from_array(case.X, (-1, 20)).map_blocks(load, meta=case.X[:0, :0])
    with dask.config.set(settings):
        cv = lassors.fit_cv(X, case.y, alphas=4, eps=0.3, cv=6, n_threads=7)
    assert max(counts) <= most
    assert_same_path(cv.path, lassors.fit_path(case.X, case.y, alphas=4, eps=0.3))


def test_an_interrupt_starts_no_more_tasks(monkeypatch):
    case, loads, go_on = make_case(p=200), [], threading.Event()

    def load(block):
        loads.append(threading.current_thread())
        go_on.wait(30)
        return block

    def interrupt(*_):
        if loads:
            raise KeyboardInterrupt

    monkeypatch.setattr("lassors._fitting.progress.Progress.__call__", interrupt)
    X = da.from_array(case.X, 10).map_blocks(load, meta=case.X[:0, :0])
    with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt):
        lassors.fit_path(X, case.y)
    go_on.set()
    loads[0].join(30)
    assert len(loads) == 1


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_the_users_callbacks_see_every_round(scheduler, rounds):
    case, started, finished = make_case(p=200), [], []
    X = da.from_array(case.X, 50)
    callback = Callback(
        start=started.append, finish=lambda _, state, failed: finished.append(failed)
    )
    with dask.config.set(scheduler=scheduler), callback, Profiler() as profiler:
        lassors.fit_cv(X, case.y, alphas=5, eps=0.1, cv=3).path.predict(X)
    assert len(started) == len(rounds()) > 3
    assert finished == [False] * len(started)
    assert len(profiler.results) > len(started)
    assert not Callback.active


def test_an_annotated_array_runs_on_a_local_scheduler():
    case = make_case(p=200)
    with dask.annotate(retries=2):
        X = da.from_array(case.X / 2, 50) * 2
    assert_truthful(case, lassors.fit(X, case.y, 0.1))
