"""Grids, predictions, selection, summaries and progress."""

import dataclasses
import io
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import lassors
from lassors._fitting import progress as _progress
from oracles import LOSSES, make_case
from setups import store

ROOT = Path(__file__).parents[2]
NAMES = ["price in $ and $", "<b>a_b</b>", "年齢", "d", "e", "f", "g", "h"]


@pytest.mark.parametrize(("p", "eps"), [(59, 1e-4), (61, 1e-2)])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.3])
def test_automatic_grid(p, eps, l1_ratio):
    case = make_case(p=p)
    path = lassors.fit_path(case.X, case.y, l1_ratio=l1_ratio)
    grid = np.geomspace(1, eps, 100) * case.alpha_scale / l1_ratio
    np.testing.assert_allclose(path.alphas, grid[: len(path)])
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1]
    losses = [case.mean_loss(fit.predict(case.X)) for fit in path]
    np.testing.assert_allclose(path.deviance_ratio, 1 - losses / case.null_objective, atol=1e-9)


def test_how_a_path_ends():
    X = make_case().X
    y = X @ np.arange(8)
    path = lassors.fit_path(X, y)
    assert path.stop_reason == "saturated"
    assert path.deviance_ratio[-1] > 0.999 >= path.deviance_ratio[-2]
    given = lassors.fit_path(X, y, alphas=np.geomspace(10, 1e-6, 30))
    assert (given.stop_reason, len(given)) == ("completed", 30)
    short = lassors.fit_path(X, y, max_features=3)
    assert short.stop_reason == "max_features"
    assert len(short) == np.argmax(path.n_nonzero > 3)
    empty = lassors.fit_path(X, y, alphas=[1e-3], max_features=3)
    assert (empty.coef.shape, empty.predict(X).shape) == ((0, 8), (60, 0))
    assert "0 alphas" in repr(empty)
    assert "0 alphas" in empty.summary()


def test_max_deviance_ratio():
    X = make_case().X
    y = X @ np.arange(8)
    path = lassors.fit_path(X, y, max_deviance_ratio=0.5)
    assert path.stop_reason == "saturated"
    assert path.deviance_ratio[-1] > 0.5 >= path.deviance_ratio[-2]
    assert np.array_equal(lassors.fit_cv(X, y, max_deviance_ratio=0.5).path.alphas, path.alphas)
    whole = lassors.fit_path(X, y, max_deviance_ratio=1, eps=1e-12)
    assert (whole.stop_reason, len(whole)) == ("completed", 100)
    for ratio in (0, 1.5, np.nan):
        with pytest.raises(ValueError, match="max_deviance_ratio must be"):
            lassors.fit_path(X, y, max_deviance_ratio=ratio)


def test_defaults_that_depend_on_the_penalty():
    case = make_case()
    for penalty, gamma in [("l1", None), ("mcp", 3), ("scad", 3.7)]:
        spelled = {"gamma": gamma, "standardize": penalty != "l1"}
        fits = [lassors.fit(case.X, case.y, 0.3, penalty=penalty, **o) for o in ({}, spelled)]
        assert fits[0].objective == fits[1].objective


@pytest.mark.parametrize(
    ("y", "rows", "expected"),
    [
        ([1, 2, 4, 8], {}, 0.3),
        ([1, 2, 4, 8, 16], {}, 0.6),
        ([1, 2, 4, 8], {"sample_weight": [0, 1, 1, 2]}, 0.6),
        ([1, 2, 4, 8], {"offset": [0, 0, 2, 0]}, 0.1),
        ([5, 5, 5, 5, 30], {}, 0.5),
        ([5, 5, 5], {}, 1.0),
    ],
)
def test_default_huber_delta(y, rows, expected):
    fit = lassors.fit(np.eye(len(y)), y, 1.0, loss="huber", **rows)
    assert fit.huber_delta == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["dense", "sparse", "operator"])
@pytest.mark.parametrize("loss", LOSSES)
def test_predictions(loss, kind):
    case, new = make_case(loss, offset=np.linspace(0, 1, 60)), make_case(n=7, seed=1).X
    path = lassors.fit_path(case.X, case.y, alphas=4, **case.options)
    X, offset = store(new, kind), np.arange(7) / 7
    eta = new @ path.coef.T + path.intercept + offset[:, None]
    mean = {"logistic": eta > 0, "poisson": np.exp(eta)}.get(loss, eta)
    np.testing.assert_allclose(path.decision_function(X, offset=offset), eta)
    np.testing.assert_allclose(path.predict(X, offset=offset), mean)
    np.testing.assert_allclose(path[2].predict(X, offset=offset), mean[:, 2])
    if loss == "logistic":
        both = np.stack([1 - special.expit(eta), special.expit(eta)], axis=1)
        np.testing.assert_allclose(path.predict_proba(X, offset=offset), both)
        np.testing.assert_allclose(path[-1].predict_proba(X, offset=offset), both[:, :, -1])


def test_a_path_is_a_frozen_sequence_of_fits():
    case = make_case()
    path = lassors.fit_path(case.X, case.y, alphas=5)
    assert np.array_equal([fit.coef for fit in path], path.coef)
    assert np.array_equal(path.sparse_coef.toarray(), path.coef)
    assert path.sparse_coef.format == "csr"
    assert path[-5].alpha == path.alphas[0]
    with pytest.raises(IndexError):
        path[5]
    with pytest.raises(dataclasses.FrozenInstanceError):
        path[0].alpha = 1.0


@pytest.mark.filterwarnings("ignore:.*was still falling")
@pytest.mark.parametrize("p", [30, 200])
@pytest.mark.parametrize("loss", LOSSES)
def test_select(loss, p):
    case = make_case(loss, n=70, p=p, sample_weight=1.0 * (np.arange(70) >= 10))
    path = lassors.fit_path(case.X, case.y, alphas=30, eps=0.02, **case.options)
    n, k = 60, path.n_nonzero
    deviance = np.array([2 * case.mean_loss(fit.decision_function(case.X[10:])) for fit in path])
    misfit = np.log(deviance) if loss in ("squared", "huber") else deviance
    values = {
        "aic": misfit + 2 * k / n,
        "bic": misfit + np.log(n) * k / n,
        "ebic": misfit + np.log(n * p) * k / n,
        "hbic": misfit + np.log(np.log(n)) * np.log(p) * k / n,
        "mbic": deviance / 2 + np.log(n) * np.log(p) * k / n,
    }
    for criterion, value in values.items():
        value[(n < p) & (k > n / np.log(p))] = np.inf
        assert path.select(criterion).alpha == path.alphas[value.argmin()]
    with pytest.raises(ValueError, match="criterion must be one of 'aic'"):
        path.select("cp")


def named_cv():
    case = make_case("logistic")
    y = np.where(case.y, "yes", "no")
    return lassors.fit_cv(pd.DataFrame(case.X, columns=NAMES), y, loss="logistic", alphas=6)


def test_summaries_show_names_as_typed():
    cv = named_cv()
    summary = cv.path[-1].summary()
    for name, value in zip(NAMES, cv.path.coef[-1], strict=True):
        assert f"{value:.6g}  {name}" in summary
    assert repr(summary) == summary
    assert cv.path[-1].summary(max_rows=3).splitlines()[-1].startswith("... and 5 smaller")
    assert f"{cv.best.alpha:.4g}" in cv.summary()
    assert "6 alphas (completed), of which 6 converged" in cv.path.summary()
    assert all(len(repr(result)) < 140 for result in (cv, cv.path, cv.best))


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({}, "L1 penalty"),
        ({"l1_ratio": 0}, "ridge penalty"),
        ({"l1_ratio": 0, "penalty": "scad"}, "ridge penalty"),
        ({"l1_ratio": 0.5}, "elastic net penalty (l1_ratio 0.5)"),
        ({"l1_ratio": 0.5, "penalty": "mcp"}, "MCP and ridge penalty (l1_ratio 0.5)"),
    ],
)
def test_the_penalty_has_its_true_name(options, name):
    case = make_case()
    cv = lassors.fit_cv(case.X, case.y, alphas=4, **options)
    for result in (cv, cv.path, cv.best):
        assert result.summary().startswith(f"squared loss, {name}")
    assert ("l1_ratio" in repr(cv.best)) == ("l1_ratio" in repr(cv.path)) == bool(options)


def test_the_error_has_its_true_name():
    case = make_case("logistic")
    cv = lassors.fit_cv(case.X, case.y, loss="logistic", metric="auc", alphas=4)
    assert cv.metric == "auc"
    assert "1 - AUC" in cv.summary()
    assert f"1 - AUC={cv.mean.min():.4g}" in repr(cv)


@pytest.mark.parametrize(
    "options",
    [
        {"loss": "huber", "positive": True, "fit_intercept": False},
        {"penalty": "scad", "l1_ratio": 0.5},
        {"loss": "poisson", "standardize": True, "penalty_factor": [0, 1, 2, np.inf, 1, 1, 1, 1]},
        {"solver": lassors.solvers.Psna(shift=0.5)},
    ],
)
def test_options_give_the_same_model_at_another_alpha(options):
    case = make_case(options.get("loss", "squared"))
    cv = lassors.fit_cv(case.X, case.y, alphas=4, **options)
    expected = lassors.fit(case.X, case.y, 0.07, **options)
    assert expected.coef.any()
    for result in (cv, cv.path, cv.best, expected):
        assert np.array_equal(
            lassors.fit(case.X, case.y, 0.07, **result.options).coef, expected.coef
        )
        assert result.l1_ratio == options.get("l1_ratio", 1)


def test_options_are_resolved_and_hold_no_rows():
    case, factors = make_case(), np.ones(8)
    rows = {"sample_weight": np.ones(60), "offset": np.zeros(60)}
    path = lassors.fit_path(
        case.X, case.y, alphas=2, loss="huber", penalty="mcp", penalty_factor=factors, **rows
    )
    factors[0] = 7
    path[0].options.clear()
    options = dict(path.options)
    assert options.pop("penalty_factor").tolist() == [1] * 8
    assert options == {
        "loss": "huber",
        "huber_delta": path.huber_delta,
        "penalty": "mcp",
        "gamma": 3,
        "l1_ratio": 1,
        "fit_intercept": True,
        "standardize": True,
        "bounds": None,
        "relax": 0.0,
        "positive": False,
    }


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("progress", "stream", "delay", "shown"),
    [
        (True, io.StringIO, 2, True),
        (None, Terminal, 0, True),
        (None, Terminal, 1e6, False),
        (None, io.StringIO, 0, False),
        (False, Terminal, 0, False),
    ],
)
def test_progress(progress, stream, delay, shown, monkeypatch):
    def slow_solve(*arguments, progress, **options):
        if progress is not None:
            progress(1, 18)
        return solve(*arguments, progress=progress, **options)

    solve, case = lassors._lassors.solve, make_case()
    monkeypatch.setattr(lassors._lassors, "solve", slow_solve)
    monkeypatch.setattr(_progress, "_DELAY", delay)
    monkeypatch.setattr(sys, "stderr", stream())
    lassors.fit_cv(case.X, case.y, alphas=3, progress=progress)
    assert ("/18" in sys.stderr.getvalue()) == shown


def test_the_readme_example(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    exec(example, {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", example, re.MULTILINE)
    assert capsys.readouterr().out.splitlines()[: len(promised)] == promised
