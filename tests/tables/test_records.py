"""Records, and levels that the fit did not see."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import lassors
from lassors.terms import Steps
from raw_tables import GRADES, MODEL, TABLE, TARGETS, N, Y

FIT = lassors.fit(TABLE, Y, 0.01, l1_ratio=0.5, **MODEL)
RECORD = {"age": 40.0, "site": "east", "dose": 1.0, "grade": "mid", "size": 0.0, "sex": "f"}
FORMS = {"records": lambda rows: rows, "frame": pd.DataFrame}


def test_keys_may_be_extra_and_in_any_order_and_values_of_any_numeric_type():
    other = {"id": [1], **dict(reversed(RECORD.items()))}
    other |= {"age": np.int8(40), "dose": Decimal(1), "size": False, "sex": np.str_("f")}
    assert_allclose(FIT.predict(other), FIT.predict(pd.DataFrame([RECORD])), atol=1e-14)
    assert FIT.predict(other).shape == (1,)


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, np.float32("nan")])
def test_any_gap_is_missing(gap):
    gaps = dict.fromkeys(["age", "site", "dose", "grade", "size"], gap)
    expected = FIT.predict(pd.DataFrame([RECORD | dict.fromkeys(gaps, np.nan)]))
    assert_allclose(FIT.predict(RECORD | gaps), expected, atol=1e-14)


def test_many_records_and_every_prediction():
    rows = TABLE.iloc[np.arange(2500) % N]
    assert_allclose(FIT.predict(rows.to_dict("records")), FIT.predict(rows), atol=1e-12)
    one, frame = RECORD, pd.DataFrame([RECORD])
    path = lassors.fit_path(
        TABLE, TARGETS["multinomial"][0], loss="multinomial", alphas=[0.02], **MODEL
    )
    assert_allclose(path.predict_proba(one), path.predict_proba(frame))
    assert path.predict(one) == path.predict(frame) == path[0].predict(one)
    assert_allclose(path.score([one], ["a"]), path.score(frame, ["a"]))
    cox = lassors.fit(TABLE, TARGETS["cox"][0], 0.02, loss="cox", offset=Y / 9, **MODEL)
    assert_allclose(
        cox.predict_survival(one, 1, offset=2), cox.predict_survival(frame, 1, offset=[2])
    )


def test_a_model_of_numbers_takes_records_too():
    X = pd.DataFrame({0: Y, 1: Y**2})
    fit = lassors.fit(X, np.sin(Y), 0.01)
    assert_allclose(fit.predict(X.to_dict("records")), fit.predict(X))
    assert_allclose(fit.predict(sparse.dok_array(X.to_numpy())), fit.predict(X))  # a dict too


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([RECORD, {"age": 3}], "no key 'site' at row 1"),
        ([], "no rows"),
        ([RECORD, 3], "list of dicts, but has 3 at row 1"),
        (RECORD | {"dose": "1.5"}, "a number at row 0, column 'dose', but has '1.5'"),
        (RECORD | {"dose": np.inf}, "infinity.*column 'dose'"),
        (RECORD | {"dose": 10**400}, "over 1e\\+130.*column 'dose'"),
        (RECORD | {"age": 1e100, "size": 1e100}, "over 1e\\+130.*column 'age:size'"),
        (RECORD | {"age": [40, 50]}, "column 'age'.*give columns as a data frame"),
        (RECORD | {"site": ["east"]}, "one level at row 0, column 'site'"),
        (RECORD | {"age": pd.Series([40, 50])}, "(?s)column 'age'.*give columns as a data frame"),
        (RECORD | {"site": pd.Series(["east"])}, "one level at row 0, column 'site'"),
        (TABLE.assign(dose="high"), "column 'dose' has text, 'high', in X, but held numbers"),
        (TABLE.drop(columns="age"), "missing: 'age'"),
        (np.zeros((1, len(FIT.coef))), "fitted on 6, and makes its terms from those"),
    ],
)
def test_bad_rows(rows, message):
    with pytest.raises((TypeError, ValueError), match=message):
        FIT.predict(rows)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["size", "sex"])
def test_without_imputation_a_gap_is_an_error(name, form):
    fit, row = lassors.fit(TABLE[["size", "sex"]], Y, 0.01), {"size": 0.1, "sex": "f"}
    with pytest.raises(ValueError, match=f"missing value.*row 1, column '{name}'"):
        fit.predict(FORMS[form]([row, row | {name: None}]), unknown="ignore")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("level", ["new", "declared", "weightless"])
def test_unknown(level, form):
    levels = ["a", "b", "declared", "weightless"]
    X = pd.DataFrame({"c": pd.Categorical(np.resize(["a", "b", "weightless"], N), levels), "x": Y})
    options = {"sample_weight": X["c"] != "weightless", "interactions": [("c", "x")]}
    fit = lassors.fit(X, np.exp(Y / 3) + (X["c"] == "a"), 0.01, l1_ratio=0.5, **options)
    rows = FORMS[form]([{"c": level, "x": 2.0}] * 2)
    with warnings.catch_warnings(action="error"):
        assert_allclose(fit.predict(rows, unknown="ignore"), fit.intercept + 2 * fit.coef[4])
    with pytest.warns(UserWarning, match=f"column 'c'.*unseen.*: '{level}'$") as caught:
        fit.predict(rows)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(ValueError, match=f"column 'c'.*unseen.*'{level}'"):
        fit.predict(rows, unknown="error")
    with pytest.raises(ValueError, match="unknown must be one of 'warn', 'error', 'ignore'"):
        fit.predict(rows, unknown="raise")


@pytest.mark.parametrize("form", FORMS)
def test_levels_that_are_numbers(form):
    X = pd.DataFrame({"c": pd.Categorical(np.arange(N) % 3)})
    fit = lassors.fit(X, Y, 1e-4)
    assert_allclose(fit.predict(FORMS[form]([{"c": 2}, {"c": 1.0}])), fit.predict(X)[[2, 1]])
    with pytest.warns(UserWarning, match="'2' is of type str.*level 2 is of type int"):
        assert fit.predict(FORMS[form]([{"c": "2"}])) == fit.intercept


def test_an_unused_level_among_steps_takes_its_band():
    X = TABLE[["grade"]].fillna("low").replace("mid", "low")
    fit = lassors.fit(X, X["grade"] == "low", 0.01, terms={"grade": Steps(["high"])})
    with pytest.warns(UserWarning, match="take the band.*'mid'"):
        low, mid, high = fit.predict([{"grade": grade} for grade in GRADES])
    assert low == mid > high
