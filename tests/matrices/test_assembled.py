"""Stacks and genotypes give the answers of their plain arrays, at every entry point."""

import multiprocessing
import pickle
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.array
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, train_test_split

import lassors
from calls import MISSING, assembled, draw_calls, imputed, stacked, write_plink
from lassors import Genotypes, hstack
from layouts import LAYOUTS, read_only, sparse_forms
from oracles import ALL_LOSSES, make_case
from setups import ENTRIES, SOLVERS, Setup, assert_same, covers

CASE = make_case(n=61, p=9)
CALLS = draw_calls(61, 9)
Y = imputed(CALLS)[:, :3] @ [1.0, -1.0, 0.5] + CASE.y / 4
each_kind = pytest.mark.parametrize("kind", ["genotypes", "stack"])


@each_kind
@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("loss", ALL_LOSSES)
def test_every_entry_point(loss, entry, kind):
    case, setup = make_case(loss, n=61, p=9), Setup(entry, loss)
    X, plain = assembled(kind, case.X)
    weights = np.arange(61) % 3
    ours, expected = (setup.call(one, case.y, 0.02, sample_weight=weights) for one in (X, plain))
    if entry.endswith("cv"):
        scores = [getattr(one, "result_", one).scores for one in (ours, expected)]
        assert_allclose(*scores, rtol=1e-4)
    ours, expected = (getattr(one, "best", one) for one in (ours, expected))
    predict = "predict_proba" if loss == "logistic" else "predict"
    wanted = getattr(expected, predict)(plain)
    assert np.ptp(wanted) > 0.1
    assert_allclose(getattr(ours, predict)(X[5:]), wanted[5:], rtol=1e-3, atol=1e-4)
    assert_allclose(ours.score(X[5:], case.y[5:]), expected.score(plain[5:], case.y[5:]), rtol=1e-3)


@each_kind
@pytest.mark.parametrize(
    "options",
    [
        {"loss": "gamma"},
        {"loss": "tweedie"},
        {"bounds": (-0.1, 0.2)},
        {"relax": 0.5},
        {"l1_ratio": 0.0},
        {"penalty": "mcp"},
        {"fit_intercept": False, "standardize": True},
        {"penalty_factor": np.zeros(9)},
        *({"solver": one} for one in SOLVERS if covers(one, "squared", "l1")),
    ],
    ids=lambda options: next(iter(options)),
)
def test_options(options, kind):
    X, plain = assembled(kind, CASE.X)
    y = np.exp(CASE.y / 2)
    assert_same(*(Setup("fit").run(one, y, 0.03, **options) for one in (X, plain)))


@each_kind
def test_integer_weights_are_repeated_rows(kind):
    X, plain = assembled(kind, CASE.X)
    weights = np.arange(61) % 4
    rows = np.repeat(np.arange(61), weights)
    path = lassors.fit_path(X, CASE.y, alphas=8, eps=0.01, sample_weight=weights, tol=1e-10)
    expected = lassors.fit_path(plain[rows], CASE.y[rows], alphas=8, eps=0.01, tol=1e-10)
    assert_allclose(path.alphas, expected.alphas)
    assert_allclose(path.coef, expected.coef, atol=1e-6)


@pytest.mark.usefixtures("simd_level")
@pytest.mark.parametrize("n", [2, 3, 5, 8, 63, 130, 1027])
def test_constant_missing_and_duplicate_variants(n):
    calls = draw_calls(n, 8, seed=n)
    calls[:2, 0] = 0, 2
    calls[:, 1], calls[:, 2], calls[:, 3], calls[:, 4] = calls[:, 0], MISSING, 2, 1
    calls[::2, 4] = MISSING
    plain = imputed(calls)
    y = 3 * plain[:, 0] + np.sin(np.arange(n))
    fit = lassors.fit(Genotypes(calls, missing=MISSING), y, 0.01, l1_ratio=0.5, standardize=True)
    assert_same(fit, lassors.fit(plain, y, 0.01, l1_ratio=0.5, standardize=True), atol=1e-7)
    assert not fit.coef[2:5].any()


def test_a_timestamp_beside_genotypes():
    seconds = np.round(100 * CASE.X[:, :1])
    G = Genotypes(CALLS, missing=MISSING)
    far, near = (lassors.fit(hstack([t, G]), Y, 0.01) for t in (seconds + 1.7e9, seconds))
    assert near.coef[0] != 0
    assert_allclose(far.coef, near.coef, atol=1e-7)


@each_kind
def test_threads_and_a_forked_child(kind):
    X, plain = assembled(kind, make_case(n=300, p=600).X)
    y = plain[:, 0] + plain[:, -1]
    with ThreadPoolExecutor(3) as pool:
        coefs = list(pool.map(lambda _: lassors.fit(X, y, 0.1, n_threads=2).coef, range(3)))
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(1) as pool:
            coefs.append(pool.apply_async(lassors.fit, (X, y, 0.1)).get(60).coef)
    for coef in coefs:
        assert_allclose(coef, lassors.fit(plain, y, 0.1).coef, atol=1e-7)


def test_a_stack_takes_every_layout_and_changes_none():
    expected, left, right = lassors.fit(CASE.X, CASE.y, 0.05), CASE.X[:, :4], CASE.X[:, 4:]
    forms = {name: layout(right) for name, layout in LAYOUTS.items()} | dict(sparse_forms(right))
    for name, form in forms.items():
        before = pickle.dumps(form)
        fit = lassors.fit(hstack([read_only(left), form]), CASE.y, 0.05)
        assert_same(fit, expected, atol=1e-7, label=name)
        assert pickle.dumps(form) == before, name


def test_a_stack_copies_nothing(tmp_path):
    np.save(tmp_path / "calls.npy", draw_calls(2000, 500, missing=0))
    mapped, floats = np.load(tmp_path / "calls.npy", mmap_mode="r"), np.ones((2000, 60))
    matrices = [floats, mapped, sparse.csc_array(floats)]
    tracemalloc.start()
    lassors.fit(hstack(matrices), mapped[:, 0], 0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400_000


def test_names_of_a_stack(tmp_path):
    G = lassors.read_plink(write_plink(tmp_path / "a", CALLS[:, :2]))
    frame = pd.DataFrame({"x1": CASE.X[:, 0], "c": pd.Categorical(np.arange(61) % 2)})
    X = hstack([hstack([CASE.X[:, 1:2], G]), frame, CASE.X[:, 2:3]])
    assert list(X.feature_names) == ["x0", "rs0", "rs1", "x1", "c[0]", "c[1]", "x2"]
    assert X.shape == (61, 7)
    assert stacked(CASE.X).feature_names is None
    fit = lassors.fit(X, Y, 0.01)
    assert_array_equal(fit.feature_names, X.feature_names)
    named = hstack([pd.DataFrame({"u": CASE.X[:, 1]}), G, frame, CASE.X[:, 2:3]])
    assert_allclose(fit.predict(named), fit.predict(X))
    with pytest.raises(ValueError, match="columns of X differ.*new: .*'z'"):
        fit.predict(hstack([CASE.X[:, 1:2], G, frame.rename(columns={"x1": "z"}), CASE.X[:, 2:3]]))


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        (CASE.X, "list of matrices"),
        ([], "at least one"),
        ([CASE.X, CASE.X[1:]], "matrix 1 has 60 rows, but matrix 0 has 61"),
        ([CASE.X, CASE.y], "matrix 1.*2 dimensions"),
        ([CASE.X, CASE.X[:, :0]], "matrix 1.*no columns"),
        ([CASE.X + 1j], "matrix 0.*complex"),
        ([CASE.X, aslinearoperator(CASE.X)], "matrix 1 is a LinearOperator"),
        ([dask.array.from_array(CASE.X)], "matrix 0 is a Dask array"),
        ([pd.DataFrame(CASE.X)] * 2, "2 columns named '0'"),
        ([CASE.X] * 257, "up to 256"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_stacked(matrices, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hstack(matrices)


@pytest.mark.parametrize("column", [1, 4, 8])
def test_a_bad_entry_is_placed_in_the_whole(column):
    X, fit = CASE.X.copy(), lassors.fit(stacked(CASE.X), CASE.y, 0.1)
    X[7, column], X[9, 0] = np.nan, np.inf
    for call in (fit.predict, lambda X: lassors.fit(X, CASE.y, 0.1)):
        with pytest.raises(ValueError, match=f"NaN.*row 7, column {column}"):
            call(stacked(X))


@pytest.mark.parametrize(("dtype", "code"), [("i1", -127), ("i1", -1), ("i1", 9), ("u1", 255)])
@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (4099, 70), (70, 4099)])
def test_packing(shape, dtype, code):
    calls = draw_calls(*shape)
    coded = np.where(calls == MISSING, code, calls.astype(int)).astype(dtype)
    model = lassors.SparseRegressor().fit(np.eye(2, shape[1]), [0, 1])
    model.coef_ = np.cos(np.arange(shape[1]))
    for name in ("fortran", "strided", "reversed", "read-only"):
        G = Genotypes(LAYOUTS[name](coded), missing=code)
        assert_allclose(model.predict(G), model.predict(imputed(calls)), atol=1e-10, err_msg=name)


@pytest.mark.parametrize("order", "CF")
def test_packing_takes_bounded_memory_and_places_the_first_fault(order):
    calls = np.ones((5000, 4200), np.int8, order)
    tracemalloc.start()
    Genotypes(calls, missing=MISSING)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < calls.nbytes / 4 + 4e6
    calls[4500, 4150], calls[4501, 3] = 3, -1
    with pytest.raises(ValueError, match="3 at row 4500, column 4150.*missing code, -127"):
        Genotypes(calls, missing=MISSING)


@pytest.mark.parametrize(
    ("array", "missing", "message"),
    [
        (imputed(CALLS), -1, "int8 or uint8"),
        (CALLS[0], MISSING, "shape"),
        (CALLS[:0], MISSING, "shape"),
        (np.ma.masked_equal(CALLS, MISSING), MISSING, "masked entry"),
        (CALLS, 2, "other than 0, 1 and 2"),
        (CALLS, 129, "value of int8"),
        (CALLS, np.nan, "missing must be an integer"),
        (CALLS, -1, "has -127 at row"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_genotypes(array, missing, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Genotypes(array, missing=missing)


def test_missing_calls_in_a_plain_array_get_a_warning():
    for X in (CALLS, pd.DataFrame(CALLS)):
        with pytest.warns(UserWarning, match="Genotypes") as caught:
            fit = lassors.fit(X, Y, 0.1)
        assert [one.filename for one in caught] == [__file__]
    large = np.zeros((6000, 3000), np.int8)
    large[4000:, ::50] = MISSING
    for call in (lambda: fit.predict(CALLS), lambda: hstack([large])):
        with pytest.warns(UserWarning, match="Genotypes"):
            call()
    with warnings.catch_warnings(action="error"):
        for other in (3, -5):
            lassors.fit(np.where(CALLS == 2, other, CALLS).astype(np.int8), Y, 0.1)
        lassors.fit(np.maximum(CALLS, 0), Y, 0.1)


@pytest.mark.parametrize("make", [lassors.SparseRegressor, lassors.Lasso, None])
def test_predictions_use_the_fitted_means(make):
    new = draw_calls(9, 9, seed=1, missing=0.5)
    X, X_new = (hstack([CASE.X[: len(c)], Genotypes(c, missing=MISSING)]) for c in (CALLS, new))
    model = lassors.fit(X, Y, 0.01) if make is None else make(0.01).fit(X, Y)
    model = pickle.loads(pickle.dumps(model))
    expected = model.predict(np.hstack([CASE.X[:9], imputed(new, CALLS)]))
    assert_allclose(model.predict(X_new), expected)
    assert not np.allclose(model.predict(np.hstack([CASE.X[:9], imputed(new)])), expected)
    with pytest.raises(ValueError, match="X has 9 columns.*18"):
        model.predict(Genotypes(new, missing=MISSING))


def test_a_refit_forgets_the_genotypes():
    model = lassors.SparseRegressor().fit(Genotypes(CALLS, missing=MISSING), Y).fit(CASE.X, Y)
    new = draw_calls(9, 9, seed=1, missing=0.5)
    assert_allclose(model.predict(Genotypes(new, missing=MISSING)), model.predict(imputed(new)))


@pytest.mark.parametrize("rows", [[3, 3, -1, 0], np.arange(61) % 3 > 0, slice(50, 5, -2)])
def test_rows_have_their_own_means(rows):
    X = hstack([Genotypes(CALLS, missing=MISSING), stacked(CASE.X)])
    picked = pickle.loads(pickle.dumps(X[::-1][::-1, :][rows]))
    plain = np.hstack([imputed(CALLS[rows]), CASE.X[rows]])
    assert_same(*(lassors.fit(one, Y[rows], 0.01, l1_ratio=0.5) for one in (picked, plain)))


def test_only_rows_can_be_picked():
    G = Genotypes(CALLS, missing=MISSING)
    for key in (np.s_[:, :3], 3, [0.5], [61], [], np.ones(60, bool)):
        with pytest.raises((TypeError, ValueError), match="rows|row numbers|row 61"):
            G[key]
    with pytest.raises(TypeError, match="never made into an array"):
        np.asarray(G)


def test_model_selection(tmp_path):
    X = hstack([CASE.X[:, :2], lassors.read_plink(write_plink(tmp_path / "a", CALLS))])
    model, expected = lassors.SparseRegressor(0.02), np.empty(61)
    for train, test in KFold(3).split(Y):
        plain = np.hstack([CASE.X[:, :2], imputed(CALLS, CALLS[train])])
        expected[test] = model.fit(plain[train], Y[train]).predict(plain[test])
    assert_allclose(cross_val_predict(model, X, Y, cv=3, n_jobs=2), expected, atol=1e-7)
    assert GridSearchCV(model, {"alpha": [9, 0.02]}, cv=3).fit(X, Y).best_params_["alpha"] == 0.02
    assert [len(part) for part in train_test_split(X, test_size=11)] == [50, 11]

    def scorer(fit, X, y):
        return r2_score(y, fit.predict(X[:]))

    searches = (lassors.SparseRegressorCV(alphas=4, scoring=s).fit(X, Y) for s in (scorer, "r2"))
    assert_allclose(*(search.result_.scores for search in searches))
