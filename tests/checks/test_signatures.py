"""What a newcomer meets first: `help`, a type checker, and the habits of glmnet."""

import inspect
import pydoc
import re
import subprocess
import sys
import typing
from pathlib import Path

import numpy as np
import pytest

import lassors
from lassors._losses import LOSSES, LossName
from lassors._results.metrics import MetricName

X = np.random.default_rng(0).standard_normal((30, 3))
Y = X[:, 0]


@pytest.mark.parametrize("name", lassors.__all__)
def test_help_does_not_spell_out_numpys_aliases(name):
    text = pydoc.render_doc(getattr(lassors, name), renderer=pydoc.plaintext)
    assert re.findall(r"numpy\._typing|_SupportsArray|numpy\.dtype\[", text) == []


def test_the_annotations_still_resolve():
    for function in (lassors.fit, lassors.fit_path, lassors.fit_cv):
        hints = typing.get_type_hints(function)
        assert hints.keys() == {*inspect.signature(function).parameters, "return"}
        names, own = typing.get_args(hints["loss"])
        assert own is lassors.Loss
        assert set(typing.get_args(names)) == set(typing.get_args(LossName)) == set(LOSSES)
    metrics = {name for kind in LOSSES.values() for name in kind.metrics}
    assert set(typing.get_args(MetricName)) == metrics


def test_a_type_checker_refuses_wrong_names(tmp_path):
    pytest.importorskip("mypy")
    pairs = [
        ("lassors.fit(X, y, 1.0, loss={!r})", "logistic", "binomial"),
        ("lassors.fit_path(X, y, penalty={!r})", "mcp", "lasso"),
        ("lassors.fit_path(X, y).select({!r})", "bic", "cp"),
        ("lassors.fit_cv(X, y, metric={!r})", "auc", "class"),
        ("lassors.fit_cv(X, y, ties={!r})", "breslow", "exact"),
        ("lassors.fit_cv(X, y, {}=5)", "cv", "nfolds"),
        ("lassors.fit(X, y, 1.0).to_frame({!r})", "polars", "arrow"),
        ("lassors.SparseRegressor(loss={!r})", "huber", "cox"),
        ("lassors.SparseClassifierCV(rule={!r})", "1se", "one_se"),
    ]
    calls = [call.format(word) for call, *words in pairs for word in words]
    program = tmp_path / "program.py"
    program.write_text("\n".join(["import lassors", "X, y = [[1.0]], [1.0]", *calls]))
    root = Path(__file__).parents[2]
    # A cache of its own, as `make test` may run the linters at the same time.
    command = [sys.executable, "-m", "mypy", "--cache-dir=.mypy_cache/tests", "python", program]
    printed = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout
    refused = {calls[int(line) - 3] for line in re.findall(r"program.py:(\d+): error", printed)}
    assert refused == set(calls[1::2]), printed


@pytest.mark.parametrize(
    ("function", "habit", "advice"),
    [
        (lassors.fit_cv, "family", "use loss: .*'logistic'"),
        (lassors.fit_cv, "nfolds", "use cv, the number"),
        (lassors.fit_cv, "alpha", "use alphas, .* is l1_ratio"),
        (lassors.fit_cv, "type.measure", "use metric$"),
        (lassors.fit_path, "alpha", "use alphas, .* is l1_ratio"),
        (lassors.fit_path, "nfolds", "use cv in fit_cv"),
        (lassors.fit_path, "weights", "use sample_weight$"),
        (lassors.fit, "lambda_", "use alpha, .* is l1_ratio"),
        (lassors.fit, "dfmax", "use max_features in fit_path and fit_cv"),
    ],
)
def test_a_habit_from_glmnet_names_the_argument_to_use(function, habit, advice):
    message = rf"{function.__name__}\(\) has no argument '{habit}': {advice}"
    with pytest.raises(TypeError, match=message):
        function(X, Y, **{habit: 1})


def test_other_type_errors_are_left_alone():
    with pytest.raises(TypeError, match="unexpected keyword argument 'colour'"):
        lassors.fit(X, Y, 1.0, colour=1)
    with pytest.raises(TypeError, match="alpha must be a number"):
        lassors.fit(X, Y, alpha="1")


@pytest.mark.parametrize(("family", "loss"), [("binomial", "logistic"), ("gaussian", "squared")])
def test_a_family_names_its_loss(family, loss):
    with pytest.raises(ValueError, match=f"got '{family}', which here is loss='{loss}'"):
        lassors.fit_cv(X, Y, loss=family)


@pytest.mark.parametrize("dtype", [str, object])
def test_text_under_the_squared_loss_suggests_the_logistic_one(dtype):
    labels = np.where(Y > 0, "yes", "no").astype(dtype)
    with pytest.raises(TypeError, match="y must hold real numbers.* use loss='logistic'"):
        lassors.fit_cv(X, labels)


def test_a_stray_word_among_numbers_does_not():
    with pytest.raises(TypeError, match="text at row 29: 'n/a'$"):
        lassors.fit_cv(X, [*Y[1:], "n/a"])
