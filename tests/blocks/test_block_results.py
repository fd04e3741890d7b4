"""What a fit of groups or K outputs tells: shapes, errors, choices, text, plots and pickles."""

import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn import metrics

import lassors
from block_oracles import interleaved, make_block_case, offset_for
from lassors._fitting.folds import make_folds
from lassors._fitting.problem import check_problem
from setups import TOL, assert_same, store

N, P, K, LENGTH = 60, 8, 3, 12
each_model = pytest.mark.parametrize("model", ["responses", "multinomial"])
each_joint = pytest.mark.parametrize("joint", [False, True])


@cache
def fitted(model, joint=False):
    case = make_block_case(model, joint=joint, sample_weight=1.0 + np.arange(N) % 3)
    case = case.but(offset=offset_for(case))
    return case, lassors.fit_path(case.X, case.y, alphas=LENGTH, eps=0.01, tol=TOL, **case.options)


def predictors(case, path):
    return np.einsum("np,aKp->nKa", case.X, path.coef) + path.intercept.T + case.offset[..., None]


def errors(case, eta, metric):
    """Of predictors of shape (n, K, k), from the definitions."""
    if case.loss == "squared":
        y, mean = case.y[..., None], eta
        deviance = (y - mean) ** 2
    else:
        y, mean = np.eye(K)[case.y.astype(int)][..., None], special.softmax(eta, axis=1)
        deviance = -2 * y * np.log(mean)
    by_output = {
        "deviance": deviance,
        "mse": (y - mean) ** 2,
        "mae": np.abs(y - mean),
        "misclassification": y * (mean < mean.max(axis=1, keepdims=True)),
    }
    return np.average(by_output[metric].sum(axis=1), axis=0, weights=case.sample_weight)


@each_model
def test_coefficients(model):
    case, path = fitted(model)
    assert path.coef.shape == (LENGTH, K, P)
    assert path.intercept.shape == (LENGTH, K)
    assert_array_equal(path.sparse_coef.toarray(), path.coef.reshape(LENGTH, K * P))
    assert_array_equal(path.n_nonzero, path.coef.any(axis=1).sum(axis=1))
    assert (path.n_nonzero < np.count_nonzero(path.coef, axis=(1, 2))).any()
    for i, fit in enumerate(path):
        assert_array_equal(fit.coef, path.coef[i], strict=True)
        assert_array_equal(fit.intercept, path.intercept[i], strict=True)
        assert_array_equal(fit.support, np.flatnonzero(fit.coef.any(axis=0)))
        assert not np.shares_memory(fit.intercept, path.intercept)
    losses = [case.objective(fit.coef, fit.intercept, 0) for fit in path]
    assert_allclose(path.deviance_ratio, 1 - np.array(losses) / case.null_objective, atol=1e-9)
    if model == "multinomial":
        assert_allclose(path.intercept.sum(axis=1), 0, atol=1e-12)


def test_joint_by_default_only_for_responses():
    for model, joint in ("responses", True), ("multinomial", False):
        case = make_block_case(model)
        fit = lassors.fit(case.X, case.y, 0.05, loss=case.loss)
        assert fit.options["joint"] is joint
        assert fit.coef[:, fit.support].all() == joint


@each_model
@pytest.mark.parametrize("kind", ["dense", "sparse", "operator", "dask"])
@pytest.mark.parametrize("n", [N, K, 1])
def test_predictions_keep_every_axis(model, kind, n, monkeypatch):
    monkeypatch.setattr("lassors._results.path._PIECE_BYTES", 8 * N * K * 5)
    monkeypatch.setattr("lassors._matrices.design.Design.piece_bytes", 0)
    whole, path = fitted(model)
    case = whole.take(np.arange(n))
    X, eta = store(case.X, kind), predictors(case, path)
    expected = {"decision_function": eta, "predict": eta}
    if model == "multinomial":
        expected |= {"predict": eta.argmax(axis=1), "predict_proba": special.softmax(eta, axis=1)}
    for method, values in expected.items():
        for result, wanted in (path, values), (path[7], values[..., 7]):
            found = getattr(result, method)(X, offset=case.offset)
            assert found.shape == wanted.shape
            assert_allclose(found, wanted, atol=1e-12)


def test_probabilities_far_from_the_data():
    case, path = fitted("multinomial")
    given = {"X": 1e6 * case.X, "offset": case.offset}
    assert_allclose(path.predict_proba(**given).sum(axis=1), 1)
    assert np.isfinite(path.score(y=case.y, **given)).all()


@each_model
def test_max_features_counts_columns(model):
    case, whole = fitted(model)
    options = case.options | {"alphas": whole.alphas, "tol": TOL}
    path = lassors.fit_path(case.X, case.y, max_features=4, **options)
    assert (len(path), path.stop_reason) == (np.argmax(whole.n_nonzero > 4), "max_features")
    assert np.count_nonzero(path.coef[-1]) > 4
    empty = lassors.fit_path(case.X, case.y, max_features=0, **options | {"alphas": [1e-3]})
    assert (empty.coef.shape, empty.sparse_coef.shape) == ((0, K, P), (0, K * P))
    assert empty.decision_function(case.X, offset=case.offset).shape == (N, K, 0)
    assert empty.score(case.X, case.y, offset=case.offset).shape == (0,)


METRICS = [("responses", name) for name in ("deviance", "mse", "mae")]
METRICS += [("multinomial", name) for name in ("deviance", "mse", "mae", "misclassification")]


@pytest.mark.parametrize(("model", "metric"), METRICS)
def test_errors_sum_over_the_outputs(model, metric, monkeypatch):
    monkeypatch.setattr("lassors._results.path._PIECE_BYTES", 8 * N * K * 5)
    monkeypatch.setattr("lassors._matrices.design.Design.piece_bytes", 8 * N * K * 2)
    case, path = fitted(model, True)
    rows = {"sample_weight": case.sample_weight, "offset": case.offset}
    expected = errors(case, predictors(case, path), metric)
    assert_allclose(path.score(case.X, case.y, metric=metric, **rows), expected)
    assert path[5].score(case.X, case.y, metric=metric, **rows) == pytest.approx(expected[5])

    options, labels = case.options | {"alphas": path.alphas, "tol": 1e-12}, np.arange(N) % 4
    cv = lassors.fit_cv(case.X, case.y, cv=labels, metric=metric, **options)
    train, test = case.take(labels != 1), case.take(labels == 1)
    alone = lassors.fit_path(train.X, train.y, **options | train.options)
    assert_allclose(cv.scores[1], errors(test, predictors(test, alone), metric), rtol=1e-4)


def test_functions_as_metrics():
    case, path = fitted("multinomial")
    case = case.take(case.y != 1)  # scikit-learn's functions must be told of the missing class
    score = partial(
        path.score, case.X, case.y, sample_weight=case.sample_weight, offset=case.offset
    )
    assert_allclose(2 * score(metric=metrics.log_loss), score())
    assert_allclose(1 + score(metric=metrics.accuracy_score), score(metric="misclassification"))

    def own(y, mean, weights):
        return -2 * np.average(np.log(mean[np.arange(len(y)), y.astype(int)]), weights=weights)

    assert_allclose(score(metric=own), score())
    case, path = fitted("responses")
    score = partial(path.score, case.X, case.y, offset=case.offset)
    assert_allclose(K * score(metric=metrics.mean_squared_error), score())


@each_model
@each_joint
@pytest.mark.parametrize(("criterion", "cost"), [("aic", 2), ("bic", np.log(150))])
def test_select(model, joint, criterion, cost):
    case = make_block_case(model, n=150, p=12, joint=joint, seed=3)
    path = lassors.fit_path(case.X, case.y, alphas=60, eps=1e-3, **case.options)
    deviance = np.array([2 * case.objective(fit.coef, fit.intercept, 0) for fit in path])
    size = np.count_nonzero(path.coef, axis=(1, 2))
    if model == "multinomial":
        size -= path.coef.all(axis=1).sum(axis=1)
    values = (K * np.log(deviance) if model == "responses" else deviance) + cost * size / 150
    assert 0 < values.argmin() < len(path) - 1
    assert path.select(criterion).alpha == path.alphas[values.argmin()]


def test_select_on_wide_data_limits_the_columns_and_not_the_coefficients():
    case = make_block_case("responses", n=40, p=200, n_outputs=20)
    chosen = lassors.fit_path(case.X, case.y).select("bic")
    assert chosen.support[:3].tolist() == [0, 1, 2]
    assert len(chosen.support) <= 40 / np.log(200) < np.count_nonzero(chosen.coef)


@pytest.mark.parametrize("groups", [None, np.arange(120) // 2])
def test_folds_are_stratified_on_every_class(groups):
    y = np.repeat(list("abcde"), [60, 30, 10, 10, 10])
    given = lassors.fit_cv.__kwdefaults__ | {"X": np.ones((120, 1)), "y": y, "loss": "multinomial"}
    for _, test in make_folds(check_problem(given), None, 5, groups, 0):
        assert np.unique(y[test], return_counts=True)[1].tolist() == [12, 6, 2, 2, 2]


@each_joint
def test_the_grid_extends_past_a_dominant_column(joint):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 10))
    Y = X[:, :3] @ [[30, -40], [0.5, 0.4], [-0.5, 0.3]] + rng.normal(size=(300, 2)) / 10
    assert lassors.fit_cv(X, Y, joint=joint, extend=False).best.support.tolist() == [0]
    cv = lassors.fit_cv(X, Y, joint=joint)
    assert {0, 1, 2} <= set(cv.best.support)
    assert cv.path.intercept.shape == (len(cv.path), 2)
    assert_same(cv.best, lassors.fit(X, Y, cv.best.alpha, joint=joint), atol=1e-3)


@pytest.mark.parametrize("model", ["cox", "responses", "multinomial"])
def test_options_define_the_model_and_survive_a_pickle(model):
    labels = np.array(list("wxyz"))[interleaved(P)]
    case = make_block_case(model, feature_groups=labels, joint=True, within_ratio=0.3)
    cv = lassors.fit_cv(case.X, case.y, alphas=5, eps=0.1, tol=TOL, **case.options)
    labels[:] = "w"
    loaded = pickle.loads(pickle.dumps(cv))
    assert_same(lassors.fit(case.X, case.y, cv.best.alpha, **loaded.options), cv.best)
    assert_array_equal(loaded.path.predict(case.X), cv.path.predict(case.X))
    assert loaded.best.summary() == cv.best.summary()


def test_a_summary_has_the_outputs_side_by_side():
    case = make_block_case("multinomial")
    X, y = (
        pd.DataFrame(case.X, columns=list("abcdefgh")),
        np.array(["u", "v", "w"])[case.y.astype(int)],
    )
    fit = lassors.fit(X, y, 0.06, loss="multinomial", joint=True, feature_groups=np.arange(8) // 2)
    lines, used = fit.summary(2).splitlines(), len(fit.support)
    assert lines[0] == "multinomial loss (3 classes), L1 penalty on groups, joint, alpha 0.06"
    assert lines[1].endswith(f"in {used} of 8 columns, in {used // 2} of 4 groups")
    assert lines[4].split() == ["u", "v", "w", "feature"]
    j = np.abs(fit.coef).max(axis=0).argmax()
    assert lines[6].split() == [*(f"{value:.6g}" for value in fit.coef[:, j]), X.columns[j]]
    assert lines[-1].startswith(f"... and {used - 2} smaller")
    assert "3 outputs" in repr(fit)


def test_a_summary_of_many_outputs_has_a_line_for_each_coefficient():
    case = make_block_case("responses", n_outputs=9)
    fit = lassors.fit(case.X, case.y, 0.3, joint=False)
    lines = fit.summary(None).splitlines()
    output, j = np.unravel_index(np.abs(fit.coef).argmax(), fit.coef.shape)
    assert lines[0].startswith("squared loss (9 responses), L1 penalty, alpha")
    assert lines[5].split() == [f"{fit.coef[output, j]:.6g}", f"y{output}", f"x{j}"]
    assert len(lines) == 5 + np.count_nonzero(fit.coef)


@each_model
def test_a_plot_has_the_norm_of_each_column(model):
    path, ax = fitted(model)[1], Figure().subplots()
    path.plot(ax)
    assert len(ax.texts) == path.n_nonzero[-1]
    for text, line in zip(ax.texts, ax.lines[1:], strict=True):
        column = path.coef[:, :, int(text.get_text()[1:])]
        assert_allclose(line.get_ydata(), np.linalg.norm(column, axis=1))
    assert "norm" in ax.get_ylabel()
