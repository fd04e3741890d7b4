"""From a real file to a prediction, through pandas and through polars."""

import io

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import lassors
from lassors.terms import Steps
from real_tables import read_table


def claims():
    table = read_table("claims", [])[::8]
    X, options = table.iloc[:, [0, 5, 6, 7, 8, 9]], {"offset": np.log(table["exposure"].to_numpy())}
    options |= {"terms": {"veh_value": Steps(5)}, "interactions": [("gender", "area")]}
    return X, table["numclaims"], options | {"loss": "poisson", "alphas": [1e-3, 3e-4]}


def patients():
    table = read_table("nki70", [])
    X, options = table.iloc[:, 2:], {"terms": {"Age": Steps(4)}, "interactions": [("ER", "Grade")]}
    return X, table[["time", "event"]], options | {"loss": "cox", "alphas": [0.03, 0.02]}


@pytest.mark.parametrize("read", [claims, patients])
def test_both_readers_give_one_model_that_survives_json(read):
    X, y, options = read()
    X = X.mask(np.random.default_rng(0).random(X.shape) < 0.03)
    frame = pl.read_csv(io.StringIO(X.to_csv(index=False)))
    fit, other = (lassors.fit_cv(one, y, missing="impute", **options).best for one in (X, frame))
    assert len(fit.support) > 2
    assert_allclose(other.effects(backend="polars")["ratio"], fit.effects()["ratio"], rtol=1e-6)
    loaded, offset = lassors.Fit.from_json(other.to_json()), np.zeros(50)
    expected = other.predict(X[:50], offset=offset)
    assert_allclose(loaded.predict(frame[:50].to_dicts(), offset=offset), expected, rtol=1e-12)
