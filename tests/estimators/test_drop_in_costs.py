"""The drop-ins' shortcuts give the answers of the long way: few rows, many targets, liblinear."""

import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model

import lassors
from lassors._matrices.kinds import check_design
from lassors.estimators._logistic_intercept import BinaryFit
from lassors.estimators._logistic_sample import read_sample
from work import counted

rng = np.random.default_rng(0)
WORDS = sparse.csr_array(rng.random((300, 200)) * (rng.random((300, 200)) < 0.05))
SIGNAL = WORDS @ rng.standard_normal(200) + 0.5 * rng.standard_normal(300)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("lengths", [[0], [3], [0, 2, 0, 0, 4, 0]], ids=str)
def test_few_sparse_rows_follow_coef(lengths, dtype):
    ends = np.r_[0, np.cumsum(lengths)]
    columns = np.resize([7, 3, 7, 199], ends[-1])  # out of order, and with repeats
    rows = sparse.csr_array(
        (np.arange(ends[-1], dtype=dtype) + 1, columns, ends), (len(lengths), 200)
    )
    model = lassors.LogisticRegression().fit(WORDS, np.arange(300) % 3)
    for _ in range(2):
        expected = rows.toarray() @ model.coef_.T + model.intercept_
        assert_allclose(model.decision_function(rows), expected)
        model.coef_[1, 7] += 1
    expected = model.predict_proba(rows.toarray())
    assert_allclose(model.sparsify().predict_proba(rows), expected)
    for one in lassors.Lasso(0.001), lassors.SparseRegressor(0.001):
        assert_allclose(one.fit(WORDS, SIGNAL).predict(rows), one.predict(rows.toarray()))


def test_few_sparse_rows_are_checked():
    model, rows = lassors.Lasso(0.001).fit(WORDS, SIGNAL), WORDS[:2].copy()
    rows.data[-1] = np.nan
    with pytest.raises(ValueError, match=f"NaN.*row 1, column {rows.indices[-1]}"):
        model.predict(rows)
    rows.indices[0] = 200
    with pytest.raises(ValueError, match="not a valid sparse matrix"):
        model.predict(rows)


def test_one_row_takes_no_memory_for_each_column():
    X = sparse.hstack([WORDS, sparse.csr_array((300, 100_000))], format="csr")
    model, row = lassors.LogisticRegression().fit(X, SIGNAL > 0), X[:1]
    model.predict_proba(row)
    tracemalloc.start()
    model.predict_proba(row)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.shape[1]


@pytest.mark.parametrize("spread", [1, 1e-4])
def test_many_targets_read_the_rows_once(spread):
    X = 5 + spread * rng.standard_normal((5000, 20)) + rng.standard_normal((5000, 1))
    Y = X @ rng.standard_normal((20, 40)) + rng.standard_normal((5000, 40))
    Y[:, 3], weights = 2.0, np.arange(5000) % 3
    with counted() as work:
        model = lassors.Lasso(0.05).fit(X, Y, weights)
    for k in 0, 3, 39:
        alone = lassors.Lasso(0.05).fit(X, Y[:, k], weights)
        assert_allclose(model.predict(X)[:, k], alone.predict(X), atol=1e-7)
    if spread == 1:
        theirs = linear_model.Lasso(0.05, tol=1e-12, max_iter=10**5).fit(X, Y[:, :2], weights)
        assert_allclose(model.coef_[:2], theirs.coef_, atol=1e-8)
        assert work["reads"] < 10 * X.size


@pytest.mark.parametrize("C", [0.3, 3, 30])
@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("X", [WORDS, WORDS.toarray()[:, :30] + 0.5], ids=["sparse", "dense"])
def test_the_move_of_a_penalized_intercept(X, l1_ratio, C):
    y, weights = SIGNAL > 0.5, 1.0 + np.arange(300) % 2
    model = lassors.LogisticRegression(C=C, l1_ratio=l1_ratio).fit(X, y, weights)
    widened = sparse.hstack([sparse.csr_array(X), np.ones((300, 1))])
    other = lassors.LogisticRegression(C=C, l1_ratio=l1_ratio, fit_intercept=False)
    true = np.abs(
        other.fit(widened, y, weights).predict_proba(widened) - model.predict_proba(X)
    ).max()
    sample = read_sample(check_design(X), y, weights)
    fit = BinaryFit(sample, C, l1_ratio, model.coef_[0], model.intercept_[0])
    assert true <= fit.bound(1.0)
    assert true < 2 * fit.estimate(1.0, model.decision_function(X)) < np.inf


@pytest.mark.parametrize("C", [3, 1000])
def test_liblinear_solves_once_where_it_is_clearly_alike(C):
    with counted() as work, warnings.catch_warnings(action="error"):
        lassors.LogisticRegression(C=C, solver="liblinear").fit(WORDS, SIGNAL > 0.5)
    assert len(work.jobs) == 1
