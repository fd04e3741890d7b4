"""Many outputs cost no more passes over X than few, and no dense array of a whole path."""

import logging
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse

import lassors
from block_oracles import block_case, draw_y
from oracles import assert_truthful

GRID = {"alphas": 20, "eps": 0.4}
each_model = pytest.mark.parametrize(
    ("model", "joint"), [("responses", True), ("responses", False), ("multinomial", False)]
)


def wide_case(model, joint, n_outputs, **options):
    rng = np.random.default_rng(0)
    X = 1.0 * rng.integers(-3, 4, (200, 1500))
    y = draw_y(rng, model, X[:, :4] @ rng.normal(size=(4, n_outputs)))
    return block_case(X, y, model, joint=joint, **options)


@each_model
@pytest.mark.parametrize("chunks", [(-1, 500), (100, -1)])
def test_one_round_of_dask_serves_all_outputs(model, joint, chunks, caplog):
    caplog.set_level(logging.DEBUG, "lassors.dask")
    case = wide_case(model, joint, 16)
    X = da.from_array(case.X, chunks, name=False)
    path = lassors.fit_path(X, case.y, **GRID, **case.options)
    assert 0 < len(caplog.records) < case.n_outputs
    expected = lassors.fit_path(case.X, case.y, **GRID, **case.options)
    assert_allclose(path.objective, expected.objective, rtol=2e-6)
    assert_truthful(case, path[-1])
    caplog.clear()
    path.predict(X)
    assert [record.args["question"] for record in caplog.records] == ["predict"]


@each_model
@pytest.mark.parametrize("order", "CF")
def test_a_map_gives_the_same_path_without_the_sketch(model, joint, order, tmp_path):
    case = wide_case(model, joint, 5, feature_groups=np.arange(1500) % 750)
    np.save(tmp_path / "X.npy", case.X.astype(np.int8, order=order))
    X, options = np.load(tmp_path / "X.npy", mmap_mode="r"), GRID | case.options | {"tol": 1e-10}
    # The sketch takes at least a byte a value.
    path = lassors.fit_path(X, case.y, memory_budget=X.size - 1, **options)
    assert path.n_nonzero[-1] > 2
    assert_allclose(path.coef, lassors.fit_path(X, case.y, **options).coef, atol=1e-4)
    assert_truthful(case, path[-1], 1e-10)


@pytest.mark.filterwarnings("ignore:BIC was still falling")
def test_fifty_classes_on_sparse_text_need_no_dense_path():
    rng, (n, p, n_classes) = np.random.default_rng(0), (500, 100_000, 50)
    y = np.arange(n) % n_classes
    words = np.c_[y, rng.integers(p, size=(n, 10))]
    X = sparse.coo_array(
        (np.ones(words.size), (np.repeat(np.arange(n), 11), words.ravel())), (n, p)
    )
    ax = Figure().subplots()
    tracemalloc.start()
    try:
        cv = lassors.fit_cv(X, y, loss="multinomial", cv=2, metric="mse", alphas=20, eps=0.3)
        path = cv.path
        assert path.sparse_coef.shape == (20, n_classes * p)
        assert path.score(X, y, metric="misclassification")[-1] == 0
        assert (path.predict(X)[:, -1] == y).all()
        assert "50 classes" in path.select("bic").summary() + cv.summary()
        path.plot(ax)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # Three fits are held, each with its dense coefficients.
    assert peak < 5 * 8 * n_classes * p
