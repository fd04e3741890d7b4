"""Bad input gets an error that names the argument, the cause and the place."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import lassors
from lassors import _lassors
from oracles import LOSSES, PENALTIES, make_case
from setups import DROP_INS, ENTRIES, FUNCTIONS, SOLVERS, Setup, each_setup, store

CASE = make_case()
X, Y = CASE.X, CASE.y
NAMES = list("abcdefgh")
LABELS = np.arange(60) % 2

each_entry = pytest.mark.parametrize("setup", [Setup(entry) for entry in ENTRIES], ids=str)
each_function = pytest.mark.parametrize("setup", [Setup(entry) for entry in FUNCTIONS], ids=str)


def refused(pattern):
    return pytest.raises((ValueError, TypeError), match=pattern)


def changed(array, index, value, dtype=None):
    array = np.array(array, dtype)
    array[index] = value
    return array


@each_setup(lambda setup: setup.kind != "operator", drop_ins=True)
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_values_that_are_not_finite(setup, value, word):
    case = setup.case()
    bad = changed(case.X, ([41, 17, 17], [0, 5, 6]), value)
    for matrix in (bad, np.asfortranarray(bad, np.float32)):
        with refused(f"X.*{word}.*row 17, column 5"):
            setup.run(store(matrix, setup.kind), case.y)
    vectors = ["y", "sample_weight", "offset"][: 2 if setup.entry in DROP_INS else 3]
    for name in vectors:
        clean = case.y if name == "y" else np.ones(60)
        arguments = {"y": case.y} | {name: changed(clean, [9, 30], value)}
        with refused(
            f"{name}.*{word}" + "" if setup.entry in DROP_INS else f"{name}.*{word}.*row 9"
        ):
            setup.run(store(case.X, setup.kind), **arguments)


def test_nan_is_found_wherever_it_is(simd_level):
    rng = np.random.default_rng(0)
    for n, p in [(3, 1), (17, 33), (70, 515), (1030, 9)]:
        clean, y = rng.normal(size=(n, p)), rng.normal(size=n)
        for row, column in [(0, 0), (n - 1, p - 1), (n // 2, p // 2)]:
            # Neither a row without weight nor a column left out hides it.
            hidden = {
                "sample_weight": changed(np.ones(n), row, 0),
                "penalty_factor": changed(np.ones(p), column, np.inf),
            }
            bad = changed(clean, (row, column), np.nan)
            for matrix in (bad, np.asfortranarray(bad), sparse.csc_array(bad)):
                with refused(f"NaN.*row {row}, column {column}$"):
                    lassors.fit(matrix, y, 0.1, **hidden)
                with refused(f"NaN.*row {row}, column {column}$"):
                    lassors.fit(clean, y, 1e9).predict(matrix)


def test_an_operator_that_gives_nan():
    with refused("NaN|finite"):
        lassors.fit(aslinearoperator(changed(X, (3, 2), np.nan)), Y, 0.1)


def frame_with(column, library=pd):
    return library.DataFrame(dict(zip(NAMES, X.T, strict=True)) | {"c": column})


GAPPED = [1, 2, 3, 4, None] * 12
DATES = [datetime.datetime(2020, 1, 1)] * 60
BAD_X = {
    "masked": (np.ma.array(X, mask=changed(0 * X, (4, 2), 1)), "X.*masked.*row 4, column 2"),
    "masked rows": (list(np.ma.array(X, mask=changed(0 * X, (4, 2), 1))), "X.*masked.*row 4"),
    "complex": (changed(X, (4, 2), 1j, complex), "X.*complex|Complex"),
    "sparse complex": (sparse.csr_array(X * 1j), "X.*complex|Complex"),
    "text": (X.astype(str), "X.*text"),
    "digits as text": (changed(X, (4, 2), "1.5", object), "X.*text at row 4, column 2"),
    "text in a list": (changed(X, (4, 2), "a", object).tolist(), "X.*text at row 4, column 2"),
    "None": (changed(X, (4, 2), None, object), "X.*NaN.*row 4, column 2"),
    "long integer": (changed(X, (4, 2), 10**400, object), "X.*too large.*row 4, column 2"),
    "dates": (np.zeros((60, 8), "datetime64[s]"), "X.*dates"),
    "huge": (changed(X, (4, 2), 1e200), "X.*row 4, column 2; rescale"),
    "tiny": (X * changed(np.ones(8), 2, 1e-200), "X.*column 2; rescale"),
    "ragged": ([*X[1:].tolist(), [1.0]], "X is ragged"),
    "one dimension": (Y, "(?i)reshape"),
    "three dimensions": (X[:, :, None], "X must have 2 dimensions"),
    "no rows": (X[:0], "X has no rows|0 sample"),
    "no columns": (X[:, :0], "X has no columns|0 feature"),
    "no array": ("data.csv", "X must be an array"),
    "pandas NaN": (frame_with(GAPPED), "X.*NaN.*row 4, column 'c'"),
    "pandas NA": (frame_with(pd.array(GAPPED, "Int64")), "X.*NaN.*row 4, column 'c'"),
    "arrow null": (frame_with(pd.array(GAPPED, "int64[pyarrow]")), "X.*NaN.*row 4, column 'c'"),
    "polars null": (frame_with(GAPPED, pl), "X.*NaN.*row 4, column 'c'"),
    "polars null flag": (frame_with([True, None] * 30, pl), "X.*NaN.*row 1, column 'c'"),
    "pandas text": (frame_with(["1"] * 60), "X.*column 'c' has text"),
    "polars text": (frame_with(["1"] * 60, pl), "X.*column 'c' has text"),
    "pandas dates": (frame_with(DATES), "X.*column 'c' has dates"),
    "polars dates": (frame_with(DATES, pl), "X.*column 'c' has dates"),
    "pandas complex": (frame_with(Y * 1j), "X.*complex.*column 'c'|Complex"),
    "repeated names": (pd.DataFrame(X, columns=list("aabcdefg")), "2 columns named 'a'"),
    "lazy frame": (frame_with(Y, pl).lazy(), "lazy frame; collect"),
}


@each_entry
@pytest.mark.parametrize("name", BAD_X)
def test_bad_x(setup, name):
    bad, pattern = BAD_X[name]
    with refused(pattern):
        setup.run(bad, Y)


BAD_ARGUMENTS = [
    ({"y": Y[1:]}, r"y must have shape \(60,\).*\(59,\)"),
    ({"y": X[:, :2], "loss": "huber"}, r"y must have shape \(60,\).*\(60, 2\)"),
    ({"y": None}, "y must have shape.*None"),
    ({"y": Y * 1j}, "y.*complex"),
    ({"y": Y.astype(str)}, "y.*text"),
    ({"y": np.ma.masked_array(Y, LABELS)}, "y.*masked.*row 1"),
    ({"y": sparse.csc_array(Y[:, None])}, "y must be dense"),
    ({"y": Y * 1e200}, "y has.*row 0; rescale"),
    ({"y": Y * 1e-200}, "y is under.*rescale"),
    ({"y": np.ones(60), "loss": "logistic"}, "y has only one class"),
    ({"y": LABELS, "loss": "logistic", "sample_weight": LABELS}, "only one class.*weight"),
    ({"y": np.arange(60) % 3, "loss": "logistic"}, r"y has 3 classes, \[0, 1, 2\]"),
    ({"y": ["a", "b", np.nan] * 20, "loss": "logistic"}, "y.*missing.*row 2"),
    ({"y": pd.array([True, False, None] * 20), "loss": "logistic"}, "y.*missing.*row 2"),
    ({"y": ["a", 1] * 30, "loss": "logistic"}, "y has labels that cannot be sorted"),
    ({"y": changed(LABELS, 7, -1), "loss": "poisson"}, "y must not be negative.*row 7"),
    ({"y": 0 * Y, "loss": "poisson"}, "y is zero in every row"),
    ({"y": LABELS, "loss": "poisson", "sample_weight": 1 - LABELS}, "y is zero in every row"),
    ({"y": LABELS, "loss": "poisson", "offset": 800 * LABELS, "fit_intercept": False}, "offset"),
    ({"offset": Y[1:]}, "offset must have shape"),
    ({"offset": np.ma.masked_array(Y, LABELS)}, "offset.*masked.*row 1"),
    ({"sample_weight": np.ones(61)}, "sample_weight must have shape"),
    ({"sample_weight": changed(LABELS, 7, -1)}, "sample_weight must not be negative.*row 7"),
    ({"sample_weight": 0 * Y}, "sample_weight is zero in every row"),
    ({"penalty_factor": np.ones(7)}, r"penalty_factor must have shape \(8,\)"),
    ({"penalty_factor": changed(np.ones(8), 3, -1)}, "penalty_factor.*negative.*column 3"),
    ({"penalty_factor": changed(np.ones(8), 3, np.nan)}, "penalty_factor.*NaN.*column 3"),
    ({"alpha": -0.1}, "alphas? must .*(at least 0|negative)"),
    ({"alpha": np.nan}, "(?i)alpha.*nan"),
    ({"alpha": np.inf}, "alpha.*inf"),
    ({"loss": "hinge"}, "loss must be one of 'squared', 'logistic', 'huber', 'poisson'"),
    ({"penalty": "l2"}, "penalty must be one of 'l1', 'mcp', 'scad'"),
    ({"solver": "newton"}, "solver.*auto.*picasso"),
    ({"penalty": "mcp", "gamma": 1}, "gamma.*over 1"),
    ({"penalty": "scad", "gamma": 2}, "gamma.*over 2"),
    ({"l1_ratio": 1.5}, "l1_ratio.*at most 1"),
    ({"l1_ratio": "0.5"}, "l1_ratio must be a number"),
    ({"loss": "huber", "huber_delta": 0}, "huber_delta.*over 0"),
    ({"tol": -1}, "tol.*at least 0"),
    ({"max_iter": 0}, "max_iter must be at least 1"),
    ({"max_iter": 2.5}, "max_iter must be an integer"),
    ({"n_threads": -1}, "n_threads must be at least 1"),
    ({"memory_budget": "1GB"}, "memory_budget must be a number"),
    ({"positive": "no"}, "positive must be True or False"),
    ({"lambda_": 1}, "lambda_"),
]


@each_function
@pytest.mark.parametrize(("arguments", "pattern"), BAD_ARGUMENTS)
def test_bad_arguments(setup, arguments, pattern):
    with refused(pattern):
        setup.run(X, **{"y": Y} | arguments)


@pytest.mark.parametrize("entry", ["estimator", "estimator_cv"])
def test_bad_arguments_of_the_estimators(entry):
    for arguments, _ in BAD_ARGUMENTS:
        if not {"loss", "y", "memory_budget"} & set(arguments):
            with refused("|".join(arguments)):
                Setup(entry).run(X, Y, **arguments)


HALVES = np.arange(30), np.arange(30, 60)
SORTED = np.arange(60) // 30


@pytest.mark.parametrize(
    ("function", "arguments", "pattern"),
    [
        ("fit", {"alpha": 1, "coef_init": np.ones(9)}, r"coef_init must have shape \(8,\)"),
        ("fit", {"alpha": 1, "coef_init": [np.nan] * 8}, "coef_init.*NaN.*column 0"),
        ("fit", {"alpha": [1, 2]}, "alpha must be a number"),
        ("fit_path", {"alphas": []}, "alphas must be a count or a list"),
        ("fit_path", {"alphas": 0}, "alphas must be at least 1"),
        ("fit_path", {"alphas": 10**10}, "alphas.*limit is 1,000,000"),
        ("fit_path", {"alphas": range(10**10)}, "alphas.*limit is 1,000,000"),
        ("fit_path", {"eps": 0}, "eps.*over 0"),
        ("fit_path", {"max_features": -1}, "max_features must be at least 0"),
        ("fit_cv", {"cv": 61}, "61 folds.*60 rows"),
        ("fit_cv", {"cv": 1}, "cv must be at least 2"),
        ("fit_cv", {"cv": "loo"}, "cv must be a number of folds"),
        ("fit_cv", {"cv": []}, "cv gave no folds"),
        ("fit_cv", {"cv": [0, 1]}, "cv must give .* pairs"),
        ("fit_cv", {"cv": [([0, 60], [1])]}, "training set of fold 0 has row 60"),
        ("fit_cv", {"cv": [([0, 2], [-1])]}, "test set of fold 0 has row -1"),
        ("fit_cv", {"cv": [([0.0, 2], [1])]}, "fold 0 must be row numbers"),
        ("fit_cv", {"cv": [HALVES, ([0], [])]}, "test set of fold 1 is empty"),
        ("fit_cv", {"cv": [HALVES], "sample_weight": SORTED}, "training set.*no weight"),
        ("fit_cv", {"cv": [HALVES], "sample_weight": 1 - SORTED}, "test set.*no weight"),
        ("fit_cv", {"cv": [HALVES], "y": SORTED, "loss": "logistic"}, "training.*one class"),
        ("fit_cv", {"cv": [HALVES], "y": SORTED, "loss": "poisson"}, "y is zero.*fold 0"),
        ("fit_cv", {"cv": 60, "y": LABELS, "loss": "logistic", "metric": "auc"}, "auc.*one class"),
        ("fit_cv", {"metric": "auc"}, "needs loss='logistic'"),
        ("fit_cv", {"metric": "r2"}, "metric must be one of 'deviance', 'mse'"),
        ("fit_cv", {"metric": lambda y, mean, w: np.nan}, "metric returned nan"),
        ("fit_cv", {"metric": lambda y, mean, w: y - mean}, "metric must return one number"),
        ("fit_cv", {"groups": LABELS}, "5 folds.*2 groups"),
        ("fit_cv", {"groups": LABELS[1:]}, "groups must have shape"),
        ("fit_cv", {"alphas": [1e-3], "max_features": 1}, "max_features=1"),
    ],
)
def test_bad_arguments_of_one_function(function, arguments, pattern):
    with refused(pattern):
        getattr(lassors, function)(X, **{"y": Y} | arguments)


@each_entry
@pytest.mark.parametrize("format", ["csc", "csr", "bsr", "coo"])
def test_broken_sparse_structure(setup, format):
    for part in ("row", "col") if format == "coo" else ("indices", "indptr"):
        for position, value in [(3, 10**6), (3, -1), (-1, 2**31 - 1)]:
            matrix = sparse.csr_array(X).asformat(format)
            getattr(matrix, part)[position] = value
            with refused(f"X is not a valid sparse matrix: {part}"):
                setup.run(matrix, Y)
    matrix = sparse.csr_array(X).asformat(format)
    matrix.data = matrix.data[:-1]
    with refused("X is not a valid sparse matrix"):
        setup.run(matrix, Y)


def test_the_extension_checks_what_it_is_given():
    """Past the Python checks, no array makes the core read out of bounds."""
    good = sparse.csc_array(X)
    coef = np.array([0, 1]), np.array([7]), np.array([1.0])
    broken = [
        (good.data, changed(good.indices, -1, 60), good.indptr),
        (good.data, changed(good.indices, 0, -1), good.indptr),
        (good.data, good.indices, changed(good.indptr, 7, 10**6)),
        (good.data, good.indices, good.indptr[:0]),
        (good.data[:-1], good.indices, good.indptr),
    ]
    for parts in broken:
        with refused(None):
            _lassors.predict(_lassors.Matrix.sparse(*parts, 60), *coef, n_threads=1, check=False)
    shifted = np.zeros(X.nbytes + 1, np.uint8)[1:].view(float).reshape(X.shape)
    for array in (X[::2], X[::-1], X.astype(">f8"), shifted, X.astype(int)):
        with refused(None):
            _lassors.predict(_lassors.Matrix.dense(array), *coef, n_threads=1)
    dense = _lassors.Matrix.dense(X)
    with refused(None):
        _lassors.predict(dense, coef[0], np.array([8]), coef[2], n_threads=1)
    with refused(None):
        _lassors.predict(dense, *coef, n_threads=1, rows=np.array([60]))


@each_entry
@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_other_columns_at_predict(setup, library):
    frame = frame_with(Y, library)
    model = setup.call(frame, Y)
    model = getattr(model, "best", model)
    with refused("order"):
        model.predict(frame[NAMES[::-1]])
    with refused("(?s)missing.*h"):
        model.predict(frame[NAMES[:-1]])
    with refused("X has 7 (columns|features)"):
        model.predict(X[:, 1:])


def test_predicting_needs_the_offset_and_the_right_loss():
    fit = lassors.fit(X, Y, 0.1, offset=LABELS)
    with refused("fitted with an offset"):
        fit.predict(X)
    with refused("predict_proba needs loss='logistic'"):
        fit.predict_proba(X, offset=LABELS)


def test_a_solver_names_those_that_cover_the_problem():
    refusals = 0
    for solver in SOLVERS:
        for loss in LOSSES:
            for penalty in PENALTIES:
                try:
                    lassors.fit(X, LABELS, 1e3, loss=loss, penalty=penalty, solver=solver)
                except ValueError as error:
                    refusals += 1
                    assert all(name in str(error) for name in ("auto", "picasso", "ista"))
    assert refusals == 4 * 11 + 2 * 8  # four cover one cell, and two the convex ones


def test_an_operator_cannot_be_standardized():
    for options in ({"standardize": True}, {"penalty": "mcp"}):
        with refused("cannot be standardized.*standardize=False"):
            lassors.fit(aslinearoperator(X), Y, 0.1, **options)


def test_sizes_past_the_limits():
    with refused("X has 2,147,483,648 columns; the limit"):
        lassors.fit(sparse.coo_array((60, 2**31)), Y, 0.1)
    with pytest.raises(MemoryError, match="copy of X needs"):
        lassors.fit(np.broadcast_to(1.0, (10**6, 10**7)), np.ones(10**6), 0.1)
    with pytest.raises(MemoryError, match="cv, with this many folds"):
        lassors.fit_cv(np.ones((10**6, 1)), np.ones(10**6), cv=10**6)
