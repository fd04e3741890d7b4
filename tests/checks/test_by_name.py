"""A series with a value for each column is matched to a frame's columns by name."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import lassors
from oracles import make_case
from setups import ENTRIES, Setup, assert_same

CASE, NAMES = make_case(), list("abcdefgh")
FRAME = pd.DataFrame(CASE.X, columns=NAMES)
FACTORS = np.array([np.inf, 0, 1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(
    "X",
    [FRAME, pl.DataFrame(CASE.X, schema=NAMES), pd.DataFrame(CASE.X)],
    ids=["pandas", "polars", "numbered"],
)
def test_penalty_factor(X, entry):
    series = pd.Series(FACTORS, index=list(X.columns))[::-1]
    fit = Setup(entry).run(X, CASE.y, penalty_factor=series)
    assert_same(fit, Setup(entry).run(CASE.X, CASE.y, penalty_factor=FACTORS))
    assert_array_equal(fit.options["penalty_factor"], FACTORS)


@pytest.mark.parametrize(
    ("X", "index"),
    [(CASE.X, NAMES[::-1]), (FRAME, list("stuvwxyz")), (pd.DataFrame(CASE.X).iloc[:, ::-1], None)],
    ids=["X-has-no-names", "other-names", "default-index"],
)
def test_otherwise_by_position(X, index):
    fit = lassors.fit(X, CASE.y, 0.1, penalty_factor=pd.Series(FACTORS, index=index))
    assert_array_equal(fit.options["penalty_factor"], FACTORS)


@pytest.mark.parametrize("entry", ["fit", "estimator"])
def test_coef_init(entry):
    """Under MCP a large coefficient stays where it starts, and a zero one stays out."""
    start = pd.Series(9.0 * (np.arange(8) == 0), index=NAMES)[::-1]
    y = CASE.y + 9 * CASE.X[:, 0]
    twins = FRAME.assign(h=FRAME["a"] + 0.01 * FRAME["h"])
    fit = Setup(entry, penalty="mcp").run(twins, y, 0.5, coef_init=start)
    assert fit.coef[0] > 5
    assert fit.coef[7] == 0


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (list("abcdefgx"), "'x', which is not a column"),
        (list("abcdefgg"), "more than one entry for column 'g'"),
        (list("abcdefg"), "no entry for column 'h'"),
    ],
)
@pytest.mark.parametrize("name", ["penalty_factor", "coef_init"])
def test_names_that_do_not_match(name, index, message):
    with pytest.raises(ValueError, match=f"{name} .*{message}"):
        lassors.fit(FRAME, CASE.y, 0.1, **{name: pd.Series(1.0, index=index)})
