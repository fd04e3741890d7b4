"""Text columns, and files as people save them."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lassors
from raw_tables import EXACT, TABLE, N, Y

WORDS = [None if pd.isna(word) else word for word in TABLE["site"]]


def objects(gap):
    return pd.DataFrame({"c": pd.Series([word or gap for word in WORDS], dtype=object)})


def in_pandas(dtype):
    return pd.DataFrame({"c": pd.array(WORDS, dtype)})


TEXT = {
    "None": objects(None),
    "NaN": objects(np.nan),
    "NA": objects(pd.NA),
    "blank": objects(" "),
    "inferred": pd.DataFrame({"c": WORDS}),
    "string": in_pandas("string[python]"),
    "string in Arrow": in_pandas("string[pyarrow]"),
    "ArrowDtype": in_pandas(pd.ArrowDtype(pa.large_string())),
    "polars": pl.DataFrame({"c": WORDS}),
    "Arrow": pa.table({"c": pa.chunked_array([WORDS[:50], WORDS[50:]])}),
    "Arrow, large": pa.table({"c": pa.array(WORDS, pa.large_string())}),
    "padded": pl.DataFrame({"c": [w and " " * (k % 2) + w + "\t" for k, w in enumerate(WORDS)]}),
}
if int(pa.__version__.split(".")[0]) >= 18:
    TEXT["Arrow, views"] = pa.table({"c": pa.array(WORDS, pa.string_view())})
CAST = pd.DataFrame({"c": pd.Categorical(WORDS)})


@pytest.mark.parametrize("form", TEXT)
def test_text_is_as_its_categories(form):
    fit, expected = (lassors.fit(X, Y, 0.01, missing="impute", **EXACT) for X in (TEXT[form], CAST))
    assert list(fit.feature_names) == ["c[east]", "c[north]", "c[west]", "c[missing]"]
    assert expected.coef.any()
    assert_array_equal(fit.coef, expected.coef)
    with warnings.catch_warnings(action="error"):
        assert_array_equal(expected.predict(TEXT[form]), expected.predict(CAST))
    with pytest.raises(ValueError, match=f"missing value.*row {WORDS.index(None)}, column 'c'"):
        lassors.fit(TEXT[form], Y, 0.01)


def test_declared_levels_keep_their_padding():
    X = pd.DataFrame({"c": pd.Categorical(["a", " a"] * 5)})
    fit = lassors.fit(X, [0, 1] * 5, 0)
    assert_allclose(fit.predict(pl.DataFrame({"c": [" a", "a", "a "]})), [1, 0, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1", "2", "3"], "mostly numbers, such as '1' at row 0; cast it with pd.to_numeric"),
        (["1,5", "2,25", "-3"], "mostly numbers.*decimal=','"),
        (["1.5", "2", "n.a."], "mostly numbers, but has 'n.a.' at row 2"),
        (["5%", "10%"], "mostly numbers.*remove its units"),
        (["$1,200.50", "(30)", "5 %", "1 000", "1e-3"], "mostly numbers, such as"),
        ([*"?" * 20, *map(str, range(12))], r"mostly numbers, but has '\?' at row 0"),
        (["2020-01-31", "2021-12-01T10:00:00Z"], "mostly dates.*'2020-01-31' at row 0"),
        (["31/01/2020", "1/2/20 9:30", "31.01.2020"], "mostly dates"),
        (["Jan 5, 2020", "5-Jan-20", "March 2021"], "mostly dates"),
        ([f"P{k}" for k in range(61)], r"61 distinct values in 120 rows.*astype\('category'\)"),
    ],
)
def test_text_that_is_no_category_is_refused(values, message):
    with pytest.raises(TypeError, match=f"column 'c' has text.*{message}"):
        lassors.fit(pd.DataFrame({"c": np.resize(values, N)}), Y, 0.1)


@pytest.mark.parametrize(
    ("values", "n"),
    [
        (["1-3", ">=4", "<=2cm", "18-25", "3+"], N),
        (["May", "March", "none", "0"], N),
        ([f"P{k}" for k in range(60)], N),
        ([f"P{k}" for k in range(19)], 19),
    ],
)
def test_other_text_is_taken(values, n):
    fit = lassors.fit(pd.DataFrame({"c": np.resize(values, n)}), Y[:n], 0.1)
    assert list(fit.feature_names) == [f"c[{value}]" for value in sorted(values)]


def test_rows_to_predict_may_all_differ():
    X = pd.DataFrame({"c": [f"P{k % 30}" for k in range(N)]})
    fit = lassors.fit(X, Y, 0.001)
    assert_array_equal(fit.predict(X[:30]), fit.predict(X)[:30])


def test_text_never_stands_for_a_number_of_an_array():
    fit = lassors.fit(np.c_[Y, Y**2], Y, 0.1)
    with pytest.raises(TypeError, match="column 'b' has text, 'n/a', in X, but held numbers"):
        fit.predict(pd.DataFrame({"a": [1.0], "b": ["n/a"]}))


def test_objects_that_are_not_all_text_are_numbers_or_an_error():
    flags = pd.DataFrame({"c": [True, False, None, pd.NA] * 30})
    assert list(lassors.fit(flags, Y, 0.1, missing="impute").feature_names) == ["c", "c[missing]"]
    for column in [*["a"] * (N - 1), 1.5], [*Y[1:], "a"], [[1]] * N:
        with pytest.raises(TypeError, match="row .*, column 'c'"):
            lassors.fit(pd.DataFrame({"c": column}), Y, 0.1)


CLEAN = TABLE[["dose", "site", "size"]].round(4)
READERS = {"pandas": pd.read_csv, "polars": lambda file, sep=",": pl.read_csv(file, separator=sep)}


@pytest.mark.parametrize("library", READERS)
def test_a_file_gives_the_clean_fit_or_names_its_column(library):
    def fit(text, **options):
        return lassors.fit(
            READERS[library](io.StringIO(text), **options), Y, 0.01, missing="impute"
        )

    text, expected = CLEAN.to_csv(index=False), lassors.fit(CLEAN, Y, 0.01, missing="impute")
    for same in text, text.replace("north", " north ", 9), text.replace("\n", "\r\n"):
        assert_allclose(fit(same).coef, expected.coef, atol=1e-9)
    with pytest.raises(TypeError, match="column 'dose' has text.*decimal commas"):
        fit(CLEAN.to_csv(index=False, sep=";", decimal=","), sep=";")
    with pytest.raises(TypeError, match="column 'size' has text.*'unknown' at row 7"):
        fit(CLEAN.assign(size=[*Y[:7], "unknown", *Y[8:]]).to_csv(index=False))
