"""Inputs that must give the same answer as their clean form, and come back unchanged."""

import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import lassors
from lassors._matrices.kinds import check_design
from layouts import LAYOUTS, sparse_forms
from oracles import make_case
from setups import DROP_INS, assert_same, coefficients, each_setup, store


def is_dense(setup):
    return setup.kind == "dense"


def rows_for(setup):
    rng = np.random.default_rng(3)
    rows = {"sample_weight": rng.uniform(0.5, 2, 60)}
    if setup.entry not in DROP_INS:
        rows |= {"offset": rng.normal(size=60) / 4}
    return rows


def run_unchanged(setup, X, y, **options):
    """Fits, and checks that no input differs afterwards by a byte."""
    before = pickle.dumps((X, y, options))
    result = setup.run(X, y, **options)
    assert pickle.dumps((X, y, options)) == before
    return result


@each_setup(is_dense, drop_ins=True)
def test_layouts(setup):
    case, rows = setup.case(), rows_for(setup)
    expected = run_unchanged(setup, case.X, case.y, **rows)
    for name, layout in LAYOUTS.items():
        y = case.y if (name, setup.loss) == ("object", "logistic") else layout(case.y)
        laid_out = {key: layout(values) for key, values in rows.items()}
        result = run_unchanged(setup, layout(case.X), y, **laid_out)
        assert_same(result, expected, label=name)


@each_setup(is_dense, drop_ins=True)
@pytest.mark.filterwarnings("ignore:the matrix subclass", "ignore:A column-vector y")
def test_dtypes(setup):
    case = setup.case(n=200, p=4)  # enough rows that flags do not separate the classes in a fold
    counts, y = np.round(np.abs(case.X)), np.round(case.y) + (setup.loss == "gamma")
    y, y_dtype = (case.y, "f2") if setup.loss == "proportions" else (y, int)
    expected = setup.run(counts, y)
    for dtype in ("i1", "u1", "i2", ">i4", "i8", "u8", "f2", "f4"):
        for order in "CF":
            result = run_unchanged(setup, counts.astype(dtype, order=order), y.astype(y_dtype))
            assert_same(result, expected, label=dtype)
    assert_same(setup.run(case.X > 0, y, 0.01), setup.run(1.0 * (case.X > 0), y, 0.01))
    if setup.entry not in DROP_INS:  # scikit-learn refuses the first, and keeps the second's shape
        assert_same(setup.run(np.matrix(counts), y.reshape(len(y), -1)), expected)


@each_setup(is_dense, drop_ins=True)
def test_memory_maps(setup, tmp_path):
    case = setup.case()
    np.save(tmp_path / "X.npy", case.X)
    np.save(tmp_path / "y.npy", case.y)
    X, y = (np.load(tmp_path / name, mmap_mode="r") for name in ("X.npy", "y.npy"))
    assert_same(setup.run(X, y), setup.run(case.X, case.y))


def test_memory_maps_in_joblib_workers():
    case = make_case(n=200, p=50)
    matrices = [case.X, sparse.csc_array(case.X), sparse.csr_array(case.X)]
    # With this backend the workers end with the call. `max_nbytes=0` maps every array, read-only.
    with joblib.Parallel(2, backend="multiprocessing", max_nbytes=0) as parallel:
        fits = parallel(joblib.delayed(lassors.fit)(X, case.y, 0.05) for X in matrices)
    for fit in fits:
        assert_same(fit, lassors.fit(case.X, case.y, 0.05), atol=1e-9)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i1", "u1", "?"])
@pytest.mark.parametrize("order", "CF")
def test_stored_types_are_used_in_place(dtype, order):
    X = np.ones((5, 3), dtype, order=order)
    assert np.shares_memory(check_design(X).data, X)


@pytest.mark.parametrize("build", [sparse.csc_array, sparse.csc_matrix])
def test_canonical_csc_is_used_in_place(build):
    X = build(make_case().X)
    used = check_design(X).data
    assert np.shares_memory(used.data, X.data)
    assert np.shares_memory(used.indices, X.indices)


@each_setup(lambda setup: setup.kind == "sparse", drop_ins=True)
def test_sparse_forms(setup):
    case = setup.case()
    options = rows_for(setup) | {"standardize": True}
    expected = setup.run(case.X, case.y, **options)
    for name, X in sparse_forms(case.X):
        assert_same(run_unchanged(setup, X, case.y, **options), expected, label=name)


@pytest.mark.filterwarnings("ignore:Constructing a DIA matrix")
@pytest.mark.parametrize("dtype", [bool, np.int8, np.int64, np.float32])
def test_sparse_dtypes_and_diagonals(dtype):
    case = make_case()
    X = np.round(2 * case.X).astype(dtype)
    for build in (sparse.csc_array, sparse.csr_array, sparse.coo_array, sparse.dia_array):
        assert_same(lassors.fit(build(X), case.y, 0.01), lassors.fit(1.0 * X, case.y, 0.01), 1e-9)


def frames(X, names):
    """X, whose last two columns are a flag and a count, in each library's column types."""
    plain = pd.DataFrame(X, columns=names)
    yield plain
    yield plain.astype({names[-2]: bool, names[-1]: int})
    yield plain.astype({names[-2]: bool}).convert_dtypes()
    yield plain.astype({names[-2]: bool}).convert_dtypes(dtype_backend="pyarrow")
    yield plain.astype({names[0]: object, names[1]: pd.SparseDtype(float, 0.0)})
    yield plain.astype(pd.SparseDtype(float, 0.0))
    columns = dict(zip(names, X.T, strict=True))
    yield pl.DataFrame(columns)
    yield pl.DataFrame(columns).cast({names[-2]: pl.Boolean, names[-1]: pl.Int16})
    yield pa.table(columns)


@each_setup(is_dense, drop_ins=True)
def test_frames(setup):
    case = setup.case()
    X = np.column_stack([case.X[:, :-2], case.X[:, -2] > 0, np.round(case.X[:, -1])])
    names = [f"feature {j}" for j in range(X.shape[1])]
    expected = setup.run(X, case.y)
    for number, frame in enumerate(frames(X, names)):
        kind = "DataFrame" if setup.loss == "cox" else "Series"
        y = getattr(pd, kind)(case.y).convert_dtypes() if number % 2 else getattr(pl, kind)(case.y)
        result = setup.run(frame, y)
        assert_same(result, expected, label=f"frame {number}")
        kept = result.feature_names_in_ if setup.entry in DROP_INS else result.feature_names
        assert list(kept) == names
        np.testing.assert_allclose(result.predict(frame), expected.predict(X), atol=1e-3)


@each_setup(lambda setup: setup.loss == "logistic")
def test_class_labels(setup):
    case = setup.case()
    X, codes = store(case.X, setup.kind), case.y.astype(int)
    options = {"standardize": case.standardize}
    expected = setup.run(X, case.y, **options)
    forms = [np.array(pair)[codes] for pair in ([-1, 1], [False, True], ["no", "yes"])]
    forms += [forms[-1].tolist(), pd.Series(forms[-1], dtype="category"), pl.Series(forms[-1])]
    for y in forms:
        result, classes = setup.run(X, y, **options), np.unique(np.asarray(y))
        assert_same(result, expected)
        assert list(result.classes) == list(classes)
        assert list(result.predict(X)) == list(classes[expected.predict(X).astype(int)])


@each_setup()
def test_integer_weights(setup):
    case, counts = setup.case(huber_delta=None), np.random.default_rng(4).integers(0, 4, 60)
    X, y = case.X.copy(), case.y.copy()
    X[counts == 0] *= 1e6  # rows without weight have no say at all
    y[counts == 0] += {"logistic": 0, "proportions": 0, "cox": [1e6, 0]}.get(setup.loss, 1e6)
    case = case.but(ties="breslow") if setup.loss == "cox" else case
    rows = np.repeat(np.arange(60), counts)
    grid = {} if setup.entry in ("fit", "estimator") else {"alphas": 6, "eps": 0.1}
    weighted = setup.solve(case.but(X=X, y=y, sample_weight=counts), **grid)
    repeated = setup.solve(case.but(X=X[rows], y=y[rows]), **grid)
    assert weighted.alpha == pytest.approx(repeated.alpha, rel=1e-7)
    assert_same(weighted, repeated, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-300, 0.1, 1e307])
def test_only_the_ratios_of_weights_matter(unit):
    case, weights = make_case("huber"), np.arange(60) % 4.0
    fits = [
        lassors.fit(case.X, case.y, 0.02, loss="huber", sample_weight=weights * scale)
        for scale in (unit, 1)
    ]
    assert_same(*fits, atol=1e-9)


@each_setup(lambda setup: setup.entry in ("fit_path", "fit_cv"))
def test_alphas_in_any_order(setup):
    case = setup.case()
    X = store(case.X, setup.kind)

    def path_at(alphas):
        result = setup.call(X, case.y, alphas=alphas, **case.options)
        return getattr(result, "path", result)

    expected = path_at([0.2, 0.1, 0.05])
    for positions in ([2, 1, 0], [1, 2, 0], [1, 0, 2, 1, 1, 0], [0]):
        given = expected.alphas[positions]
        path = path_at(given)
        assert list(given) == list(expected.alphas[positions])
        assert list(path.alphas) == sorted(given, reverse=True)
        np.testing.assert_allclose(path.coef, expected.coef[sorted(positions)], atol=1e-4)


@each_setup(lambda setup: setup.loss in ("squared", "huber"))
def test_units_of_y(setup):
    case = setup.case(huber_delta=None)
    expected = setup.solve(case)
    for unit in (1e-8, 1e8):
        result = setup.solve(case.but(y=case.y * unit), 0.05 * unit)
        np.testing.assert_allclose(coefficients(result) / unit, coefficients(expected), atol=1e-4)
        assert list(result.support) == list(expected.support)


@each_setup(lambda setup: setup.kind != "operator")
def test_columns_with_a_large_mean(setup):
    case = setup.case()
    means = np.array([1.7e9, -1e7, 0, 1e9, 0, 0, 1e4, 0])
    X = case.X + means
    result, expected = setup.solve(case.but(X=X)), setup.solve(case.but(X=X - means))
    np.testing.assert_allclose(result.coef, expected.coef, atol=1e-4)
    moved = 0 if setup.loss == "cox" else means @ result.coef
    assert result.intercept + moved == pytest.approx(expected.intercept, abs=1e-4)


@each_setup(lambda setup: (setup.loss, setup.penalty) == ("poisson", "l1"))
def test_units_of_counts(setup):
    case = setup.case()
    for unit in (1e-30, 1e30):
        result = setup.solve(case.but(y=case.y * unit), 0.05 * unit)
        np.testing.assert_allclose(result.coef, setup.solve(case).coef, atol=1e-4)


@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize("loss", ["squared", "huber"])
@pytest.mark.parametrize("x_unit", [1e-128, 1e128])
@pytest.mark.parametrize("y_unit", [1e-128, 1e128])
def test_values_near_the_limits(x_unit, y_unit, loss, kind):
    case, options = make_case(loss), {"loss": loss, "alphas": 4, "eps": 0.01, "tol": 1e-12}
    path = lassors.fit_path(store(case.X * x_unit, kind), case.y * y_unit, **options)
    expected = lassors.fit_path(case.X, case.y, **options)
    np.testing.assert_allclose(path.coef * (x_unit / y_unit), expected.coef, atol=1e-4)
