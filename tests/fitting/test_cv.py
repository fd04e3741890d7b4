"""`fit_cv` against a loop over `fit_path`, and its folds and metrics against scikit-learn's."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import metrics, model_selection

import lassors
from lassors._fitting.folds import make_folds
from lassors._fitting.problem import Problem
from lassors._losses.logistic import Logistic
from lassors._losses.rows import Rows
from lassors._losses.squared import Squared
from lassors._matrices.kinds import check_design
from oracles import LOSSES, PENALTIES, make_case, row_losses
from setups import SOLVERS, TOL, covers, name_of, store

N = 90
rng = np.random.default_rng(2)
ROWS = {"sample_weight": rng.uniform(0.2, 3, N) * (rng.random(N) < 0.9), "offset": rng.random(N)}
FOLDS = list(model_selection.KFold(4, shuffle=True, random_state=1).split(np.zeros(N)))


def loop(case, result, folds, error=None, **options):
    """Scores from one `fit_path` a fold, and the folds' test weights."""
    weights = np.ones(len(case.y)) if case.sample_weight is None else case.sample_weight
    offset = np.zeros(len(case.y)) if case.offset is None else case.offset
    delta, scores = result.path.huber_delta, []
    for train, test in folds:
        own = {"sample_weight": weights[train], "offset": offset[train], "huber_delta": delta}
        path = lassors.fit_path(
            case.X[train], case.y[train], alphas=result.path.alphas, **case.options | own | options
        )
        if error is None:
            eta = case.X[test] @ path.coef.T + path.intercept + offset[test, None]
            losses = row_losses(case.loss, case.y[test, None], eta, delta)
            scores.append(2 * np.average(losses, axis=0, weights=weights[test]))
        else:
            predict = path.predict_proba if case.loss == "logistic" else path.predict
            means = predict(case.X[test], offset=offset[test])
            means = means[:, 1] if case.loss == "logistic" else means
            scores.append([error(case.y[test], m, sample_weight=weights[test]) for m in means.T])
    return np.array(scores), np.array([weights[test].sum() for _, test in folds])


@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_equals_a_loop_over_fit_path(loss, penalty, kind):
    case = make_case(loss, n=N, penalty=penalty, standardize=True, huber_delta=None, **ROWS)
    grid = {"alphas": 20, "eps": 0.02, "tol": TOL}
    result = lassors.fit_cv(store(case.X, kind), case.y, cv=FOLDS, **grid, **case.options)
    whole = lassors.fit_path(case.X, case.y, **grid, **case.options)
    np.testing.assert_allclose(result.path.alphas, whole.alphas)
    np.testing.assert_allclose(result.path.coef, whole.coef, atol=1e-4)

    scores, weights = loop(case, result, FOLDS, tol=TOL)
    mean = np.average(scores, axis=0, weights=weights)
    se = np.sqrt(np.average((scores - mean) ** 2, axis=0, weights=weights) / (len(FOLDS) - 1))
    np.testing.assert_allclose(result.scores, scores, rtol=1e-4)
    np.testing.assert_allclose(result.mean, mean, rtol=1e-4)
    np.testing.assert_allclose(result.se, se, rtol=1e-3)
    best = result.mean.argmin()
    within = result.path.alphas[result.mean <= result.mean[best] + result.se[best]]
    assert result.best.alpha == result.path.alphas[best]
    assert result.one_se.alpha == within.max()
    assert np.array_equal(result.best.coef, result.path.coef[best])


@pytest.mark.parametrize(("n", "p"), [(2000, 10), (60, 700)], ids=["tall", "wide"])
@pytest.mark.parametrize("order", "CF")
def test_folds_in_any_form_on_either_route(n, p, order):
    case = make_case(n=n, p=p, standardize=True)
    rng = np.random.default_rng(0)
    bootstrap, mask = rng.integers(0, n, n), np.arange(n) % 3 == 0
    folds = [
        (bootstrap, rng.integers(0, n, 20)),
        (np.arange(n // 2)[::-1], np.arange(n // 2, n - 9)),
        (~mask, mask),
    ]
    X = np.array(case.X, order=order)
    result = lassors.fit_cv(X, case.y, cv=iter(folds), alphas=10, tol=TOL, **case.options)
    np.testing.assert_allclose(result.scores, loop(case, result, folds, tol=TOL)[0], rtol=1e-4)


@pytest.mark.parametrize("solver", [s for s in SOLVERS if covers(s, "squared", "l1")], ids=name_of)
def test_every_solver(solver):
    case = make_case(n=N, **ROWS)
    result = lassors.fit_cv(
        case.X, case.y, cv=FOLDS, alphas=5, eps=0.05, solver=solver, tol=TOL, **case.options
    )
    np.testing.assert_allclose(result.scores, loop(case, result, FOLDS, tol=TOL)[0], rtol=1e-4)


def misclassification(y, mean, sample_weight):
    return metrics.zero_one_loss(y, mean > 0.5, sample_weight=sample_weight)


def one_minus_auc(y, mean, sample_weight):
    return 1 - metrics.roc_auc_score(y, mean, sample_weight=sample_weight)


@pytest.mark.parametrize("kind", ["dense", "sparse", "operator"])
@pytest.mark.parametrize(
    ("loss", "metric", "error"),
    [
        ("squared", "mse", metrics.mean_squared_error),
        ("poisson", "mse", metrics.mean_squared_error),
        ("poisson", "deviance", metrics.mean_poisson_deviance),
        ("huber", "mae", metrics.mean_absolute_error),
        ("logistic", "misclassification", misclassification),
        ("logistic", "auc", one_minus_auc),
        ("logistic", metrics.log_loss, metrics.log_loss),
        ("squared", lambda y, m, w: w @ abs(y - m) / w.sum(), metrics.mean_absolute_error),
    ],
)
def test_metrics(loss, metric, error, kind):
    case = make_case(loss, n=N, sample_weight=ROWS["sample_weight"])
    case = case if metric == "auc" else case.but(**ROWS)  # without an offset, scores tie
    alphas = [9.0, 0.1, 0.02]
    result = lassors.fit_cv(
        store(case.X, kind), case.y, cv=FOLDS, metric=metric, alphas=alphas, tol=TOL, **case.options
    )
    expected = loop(case, result, FOLDS, error, tol=TOL)[0]
    np.testing.assert_allclose(result.scores, expected, rtol=1e-4)


def folds_of(y, **options):
    """The test rows of each fold."""
    loss, classes = (Logistic(), np.array([0, 1])) if set(y) == {0, 1} else (Squared(), None)
    X = np.zeros((len(y), 1))
    problem = Problem(check_design(X), None, loss, Rows(y, None, None), classes, None)
    folds = make_folds(problem, X, **{"cv": 5, "groups": None, "random_state": 0} | options)
    for train, test in folds:
        assert sorted([*train, *test]) == list(range(len(y)))
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(y)))
    return [test for _, test in folds]


def test_a_count_gives_the_folds_of_a_shuffled_kfold():
    case = make_case(n=N + 3)
    scores = [
        lassors.fit_cv(case.X, case.y, alphas=5, **options).scores
        for options in (
            {"cv": 4, "random_state": 7},
            {"cv": model_selection.KFold(4, shuffle=True, random_state=7)},
            {"cv": 4, "random_state": 8},
        )
    ]
    assert np.array_equal(scores[0], scores[1])
    assert not np.allclose(scores[0], scores[2])


def test_classes_are_stratified():
    y = 1.0 * (np.arange(100) < 10)
    assert [(len(test), y[test].sum()) for test in folds_of(y)] == [(20, 2)] * 5


def test_groups_stay_whole_and_classes_are_spread():
    groups = np.array([f"site {i // 4}" for i in range(100)])
    y = 1.0 * (np.arange(100) < 20)
    tests = folds_of(y, groups=groups)
    assert sum(len(set(groups[test])) for test in tests) == 25
    assert [(len(test), y[test].sum()) for test in tests] == [(20, 4)] * 5


def test_a_splitter_gets_the_groups():
    case, groups = make_case(n=N), np.arange(N) % 3
    splitter = model_selection.LeaveOneGroupOut()
    result = lassors.fit_cv(sparse.csr_array(case.X), case.y, cv=splitter, groups=groups, alphas=5)
    expected = loop(case, result, list(splitter.split(case.X, groups=groups)))[0]
    np.testing.assert_allclose(result.scores, expected, rtol=1e-3)


@pytest.mark.parametrize(
    "form",
    [np.array, list, pd.Series, pl.Series, pd.Categorical, lambda labels: labels[:, None]],
    ids=["array", "list", "pandas", "polars", "categorical", "column"],
)
@pytest.mark.parametrize("names", [[7, -1, 3], ["north", "east", "south"], [0.5, 2.0, 1.0]])
def test_a_fold_label_for_each_row(names, form):
    case, labels = make_case(n=N), np.array(names)[np.arange(N) % 7 % 3]
    result = lassors.fit_cv(case.X, case.y, cv=form(labels), alphas=5, tol=TOL)
    folds = list(model_selection.LeaveOneGroupOut().split(case.X, groups=labels))
    np.testing.assert_allclose(result.scores, loop(case, result, folds, tol=TOL)[0], rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": np.arange(N - 1) % 3}, "a fold label for each of the 90 rows.*got 89"),
        ({"cv": np.ones(N)}, "same fold label"),
        ({"cv": np.where(np.arange(N) == 4, np.nan, np.arange(N) % 3)}, "cv has a missing.*row 4"),
        ({"cv": np.arange(N) % 3, "groups": np.arange(N)}, "groups has no effect"),
    ],
)
def test_bad_fold_labels(options, message):
    case = make_case(n=N)
    with pytest.raises(ValueError, match=message):
        lassors.fit_cv(case.X, case.y, **options)


class Recording(model_selection.KFold):
    def split(self, X, y=None, groups=None):
        self.seen = X
        return super().split(np.zeros(len(y)))


@pytest.mark.parametrize("kind", ["dense", "sparse", "operator", "dask", "frame"])
@pytest.mark.parametrize("entry", ["fit_cv", "SparseRegressorCV", "SparseClassifierCV"])
def test_a_splitter_of_the_users_gets_x(entry, kind):
    case, splitter = make_case("logistic", n=N), Recording(3)
    X = pd.DataFrame(case.X) if kind == "frame" else store(case.X, kind)
    if entry == "fit_cv":
        lassors.fit_cv(X, case.y, cv=splitter, alphas=2, eps=0.1)
    else:
        getattr(lassors, entry)(cv=splitter, alphas=2, eps=0.1).fit(X, case.y)
    assert splitter.seen is X


def test_one_fold_has_no_standard_error():
    case = make_case(n=N)
    result = lassors.fit_cv(case.X, case.y, cv=FOLDS[:1])
    assert not result.se.any()
    assert result.one_se.alpha == result.best.alpha


def test_max_features_is_set_by_the_path_on_all_rows():
    case = make_case(n=N, p=40)
    result = lassors.fit_cv(case.X, case.y, max_features=6)
    assert result.path.stop_reason == "max_features"
    assert result.scores.shape == (5, len(result.path))
