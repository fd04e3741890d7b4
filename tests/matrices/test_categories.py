"""Categorical and mixed frames, and the arguments that go by name."""

import pickle
import pickletools
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score

import lassors
from setups import ENTRIES, Setup, assert_same

RNG, N = np.random.default_rng(0), 90
A, B, CODES = RNG.normal(size=N), RNG.normal(size=N), RNG.integers(3, size=N)
LEVELS, SORTED = ["red", "green", "blue"], ["blue", "green", "red"]
WORDS = np.array(LEVELS)[CODES].tolist()
Y = A - B + np.array([2.0, 0.0, -1.0])[CODES] + RNG.normal(size=N) / 4
NAMES = ["a", "c[red]", "c[green]", "c[blue]", "b"]


def plain(levels=LEVELS, words=WORDS):
    return np.column_stack([A, np.array(words, object)[:, None] == levels, B]).astype(float)


def pandas(words=WORDS, levels=LEVELS):
    return pd.DataFrame({"a": A, "c": pd.Categorical(words, levels), "b": B}, index=-np.arange(N))


def dictionary(words):
    """Two chunks, whose dictionaries differ, and of which one repeats a value and has a null."""
    first = pa.array(words[:40]).dictionary_encode()
    values = pa.array(["blue", None, "red", "green", "blue"])
    places = pa.array([values.to_pylist().index(word) for word in words[40:]], pa.int32())
    return pa.chunked_array([first, pa.DictionaryArray.from_arrays(places, values)])


# polars keeps the categories of all columns together, for as long as any lives.
OTHER_COLUMN = pl.Series(["unrelated"], dtype=pl.Categorical)

FRAMES = {
    "pandas": (pandas, LEVELS),
    "ordered": (lambda w: pandas(w).astype({"c": pd.CategoricalDtype(LEVELS, True)}), LEVELS),
    "Enum": (
        lambda w: pl.DataFrame({"a": A, "c": pl.Series(w, dtype=pl.Enum(LEVELS)), "b": B}),
        LEVELS,
    ),
    "Categorical": (
        lambda w: pl.DataFrame({"a": A, "c": pl.Series(w, dtype=pl.Categorical), "b": B}),
        SORTED,
    ),
    "Arrow": (lambda w: pa.table({"a": A, "c": dictionary(w), "b": B}), list(dict.fromkeys(WORDS))),
    "Arrow in pandas": (
        lambda w: FRAMES["Arrow"][0](w).to_pandas(types_mapper=pd.ArrowDtype),
        list(dict.fromkeys(WORDS)),
    ),
}


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("library", FRAMES)
def test_a_level_is_an_indicator(library, entry):
    make, levels = FRAMES[library]
    setup, options = Setup(entry), {"l1_ratio": 0.5}
    fit, expected = (setup.run(X, Y, **options) for X in (make(WORDS), plain(levels)))
    assert_same(fit, expected)
    assert list(fit.feature_names) == ["a", *(f"c[{level}]" for level in levels), "b"]
    model = setup.call(make(WORDS), Y, **options) if entry == "estimator" else fit
    for other, _ in FRAMES.values():
        assert_allclose(model.predict(other(WORDS)), expected.predict(plain(levels)), atol=1e-4)


@pytest.mark.parametrize("library", FRAMES)
def test_a_null_is_placed(library):
    with pytest.raises(ValueError, match="missing value.*row 50, column 'c'"):
        lassors.fit(FRAMES[library][0]([*WORDS[:50], None, *WORDS[51:]]), Y, 0.1)


@pytest.mark.parametrize(
    ("library", "cast"),
    [(pd.DataFrame, "astype"), (pl.DataFrame, "pl.Categorical"), (pa.table, "dictionary_encode")],
)
def test_numbers_as_text_are_refused_with_their_cast(library, cast):
    with pytest.raises(TypeError, match=f"column 'c' has text.*{cast}"):
        lassors.fit(library({"a": A, "c": CODES.astype(str).tolist()}), Y, 0.1)


@pytest.mark.parametrize(
    "column",
    [CODES, CODES > 0, CODES / 2, pd.cut(A + CODES, 3), CODES.astype("M8[s]"), np.zeros(N, int)],
    ids=["integers", "booleans", "floats", "intervals", "dates", "one level"],
)
def test_levels_of_any_type_match_by_value(column):
    frame = pd.DataFrame({"c": pd.Categorical(column), "a": A})
    saved = pickle.dumps(lassors.fit_path(frame, Y, alphas=4, l1_ratio=0.5), 2)
    assert not any("pandas" in str(argument) for _, argument, _ in pickletools.genops(saved))
    path, levels = pickle.loads(saved), frame["c"].cat.categories
    expected = path.predict(np.c_[pd.get_dummies(frame["c"]), A])
    reordered = frame.assign(c=frame["c"].cat.reorder_categories(levels[::-1]))
    assert_allclose(path.predict(reordered), expected)
    one = frame[:1].assign(c=lambda rows: rows["c"].cat.remove_unused_categories())
    assert_allclose(path.predict(one), expected[:1])


def test_unused_and_unseen_levels():
    fit = lassors.fit(pandas(), Y, 0.01, l1_ratio=0.5)
    wider = pandas(levels=["pink", *LEVELS])
    with warnings.catch_warnings(action="error"):
        assert_allclose(fit.predict(wider), fit.predict(plain()))
        assert_allclose(
            lassors.fit(wider, Y, 0.01, l1_ratio=0.5).predict(pandas()), fit.predict(wider)
        )
    words = ["pink", *WORDS[1:]]
    with pytest.warns(UserWarning, match="column 'c'.*unseen.*'pink'"):
        assert_allclose(
            fit.predict(pandas(words, ["pink", *SORTED])), fit.predict(plain(words=words))
        )


def test_other_columns_at_predict():
    fit = lassors.fit(pandas(), Y, 0.01)
    assert_allclose(fit.predict(pd.DataFrame(plain(), columns=NAMES)), fit.predict(pandas()))
    for X, message in [
        (pandas().assign(c=CODES), "'c' was categorical at fit"),
        (pandas().astype({"a": "category"}), "'a' is categorical in X"),
        (pandas()[["c", "a", "b"]], "order changed"),
        (pandas().drop(columns="c"), "missing: 'c'"),
        (plain()[:, :4], "4 columns.*fitted on 5, counting each level"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            fit.predict(X)
    with pytest.raises(ValueError, match=r"2 columns named 'c\[red\]'"):
        lassors.fit(pandas().rename(columns={"a": "c[red]"}), Y, 0.1)
    with pytest.raises(ValueError, match="no rows"):
        fit.predict(pandas()[:0])


def test_an_estimator_counts_the_original_columns():
    model = lassors.SparseClassifier(coef_init=np.ones((3, 3))).fit(
        pandas(), np.digitize(Y, [-1, 1])
    )
    assert (model.n_features_in_, model.coef_.shape) == (3, (3, 5))
    assert list(model.feature_names_in_) == ["a", "c", "b"]
    polars = FRAMES["Categorical"][0](WORDS)
    assert cross_val_score(lassors.SparseRegressor(), polars, Y, cv=3).min() > 0.9


def mixed_frame(n):
    rng = np.random.default_rng(0)
    columns = {"real": rng.normal(size=n), "c": pd.Categorical(rng.integers(200, size=n))}
    for j in range(100):
        columns[f"s{j}"] = pd.arrays.SparseArray(
            rng.normal(size=n) * (rng.random(n) < 0.01), fill_value=0.0
        )
        if j % 5 == 0:
            columns[f"g{j}"] = rng.integers(3, size=n, dtype=np.int8)
    return pd.DataFrame(columns | {"flag": rng.random(n) < 0.5})


@pytest.mark.parametrize("columns", ["", "real|g", "real|s", "^c"])
def test_a_mixed_frame_takes_memory_like_its_own(columns):
    frame = mixed_frame(10_000).filter(regex=columns or ".")
    expanded = [pd.get_dummies(one) if name == "c" else one for name, one in frame.items()]
    X = np.column_stack([np.asarray(one, float) for one in expanded])
    y = X @ np.cos(np.arange(X.shape[1]))
    fit = lassors.fit(frame, y, 1e-3, l1_ratio=0.5)
    assert_same(fit, lassors.fit(X, y, 1e-3, l1_ratio=0.5))
    tracemalloc.start()
    lassors.fit(frame, y, 1e-3, l1_ratio=0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * frame.memory_usage().sum() + 500_000 < X.nbytes


def test_a_bad_number_beside_categories_is_placed():
    gap = np.where(np.arange(N) == 4, np.nan, B)
    for column in (gap, pd.arrays.SparseArray(gap, fill_value=0.0), pd.arrays.SparseArray(gap)):
        with pytest.raises(ValueError, match="NaN.*row 4, column 'b'"):
            lassors.fit(pandas().assign(b=column), Y, 0.1)


INF = np.inf
# An argument for the frame, and the same for its plain array.
ARGUMENTS = [
    ("penalty_factor", [0, 2, 5], [0, 2, 2, 2, 5]),
    ("penalty_factor", [0, 1, 2, 3, 5], [0, 1, 2, 3, 5]),
    ("penalty_factor", {"c": 3, "a": 0}, [0, 3, 3, 3, 1]),
    ("penalty_factor", {"c[blue]": INF, "c": 3}, [1, 3, 3, INF, 1]),
    ("penalty_factor", pd.Series({"b": 5, "c": 2, "a": 0}), [0, 2, 2, 2, 5]),
    ("penalty_factor", pd.Series([0, 2, 5]), [0, 2, 2, 2, 5]),
    ("bounds", {"c": (-0.1, 0.2)}, ([-INF, -0.1, -0.1, -0.1, -INF], [INF, 0.2, 0.2, 0.2, INF])),
    ("bounds", ({"b": -0.3}, [0.5, 0.2, 1]), ([-INF] * 4 + [-0.3], [0.5, 0.2, 0.2, 0.2, 1])),
    ("bounds", (-1, pd.Series({"b": 1, "c": 0.2, "a": 0.5})), (-1, [0.5, 0.2, 0.2, 0.2, 1])),
    ("bounds", pd.Series({"b": (0, 1), "c": (0, 1), "a": (0, 0)}), (0, [0, 1, 1, 1, 1])),
    ("feature_groups", "columns", [0, 1, 1, 1, 2]),
    ("feature_groups", ["u", "v", "u"], [0, 1, 1, 1, 0]),
    ("feature_groups", {"a": "c", "b": "c"}, [0, 1, 2, 3, 0]),
    ("feature_groups", {"c": 7, "b": 7}, [0, 1, 1, 1, 1]),
    ("feature_groups", pd.Series({"b": 1, "c": 1, "a": 0}), [0, 1, 1, 1, 1]),
]


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(("name", "value", "spread"), ARGUMENTS)
def test_arguments_spread_to_levels_and_come_back_as_options(name, value, spread, entry):
    fit = Setup(entry).run(pandas(), Y, l1_ratio=0.5, **{name: value})
    expected = Setup(entry).run(plain(), Y, l1_ratio=0.5, **{name: spread})
    assert_same(fit, expected)
    assert fit.summary().splitlines()[:2] == expected.summary().splitlines()[:2]
    assert_same(lassors.fit(pandas(), Y, fit.alpha, **fit.options), expected)


def test_options_hold_for_another_order_of_levels():
    fit = lassors.fit(pandas(), Y, 0.05, penalty_factor={"c": 3}, feature_groups="columns")
    assert_array_equal(fit.options["penalty_factor"], [1, 3, 1])
    again = lassors.fit(pandas(levels=SORTED), Y, 0.05, **fit.options)
    assert_allclose(again.predict(pandas()), fit.predict(pandas()), atol=1e-6)


@pytest.mark.filterwarnings("ignore::lassors.ConvergenceWarning")
@pytest.mark.parametrize(
    ("start", "spread"),
    [
        ({"c": 9}, [0, 9, 9, 9, 0]),
        ([0, 9, 0], [0, 9, 9, 9, 0]),
        (pd.Series([0, 0, 0, 9, 0], NAMES[::-1]), [0, 9, 0, 0, 0]),
        ({"c": [9, -9]}, [[0, 9, 9, 9, 0], [0, -9, -9, -9, 0]]),
        (pd.DataFrame({"c": [9, -9], "b": 0, "a": 0}), [[0, 9, 9, 9, 0], [0, -9, -9, -9, 0]]),
    ],
)
def test_coef_init(start, spread):
    """Under MCP, large coefficients of all levels are not drawn back to 0."""
    y = Y if np.ndim(spread) == 1 else np.c_[Y, -Y]
    options = {"penalty": "mcp", "alpha": 0.3, "fit_intercept": False}
    fit = lassors.fit(pandas(), y, coef_init=start, trace=True, max_iter=1, **options)
    expected = lassors.fit(plain(), y, coef_init=spread, trace=True, max_iter=1, **options)
    assert_allclose(fit.trace["objective"], expected.trace["objective"])
    cold = lassors.fit(plain(), y, trace=True, max_iter=1, **options)
    assert fit.trace["objective"][0] != pytest.approx(cold.trace["objective"][0])


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("penalty_factor", {"z": 1}, "'z', which is not a column"),
        ("penalty_factor", {"b": -1}, "negative.*column 'b'"),
        ("penalty_factor", {"b": "0"}, r"\['b'\] must be a number"),
        ("penalty_factor", [1, 1], "each of the 3 columns"),
        ("penalty_factor", pd.Series({"a": 1, "b": 1}), "no entry for column 'c"),
        ("coef_init", {"b": np.nan}, "NaN.*column 'b'"),
        ("bounds", {"z": (0, 1)}, "'z', which is not a column"),
        ("bounds", {"b": 1}, "must be a pair"),
        ("bounds", {"b": (1, 2)}, "lower bound is 1 at column 'b'"),
        ("feature_groups", "levels", "must be 'columns'"),
        ("feature_groups", {"a": None}, "missing value.*'a'"),
        ("feature_groups", {"a": 1, "b": "u"}, "cannot be sorted"),
        ("feature_names", list("vwxyz"), "for an X that has no names"),
    ],
)
def test_bad_arguments(name, value, message):
    with pytest.raises((TypeError, ValueError), match=f"{name}.*{message}"):
        lassors.fit(pandas(), Y, 0.1, **{name: value})


@pytest.mark.parametrize("entry", ENTRIES)
def test_feature_names(entry):
    options = {"feature_names": NAMES, "penalty_factor": {"b": INF}}
    fit = Setup(entry).run(plain(), Y, **options)
    assert list(fit.feature_names) == NAMES
    assert fit.coef[-1] == 0
    model = Setup(entry).call(plain(), Y, **options) if "estimator" in entry else fit
    frame = pd.DataFrame(plain(), columns=NAMES)
    with warnings.catch_warnings(action="error"):
        assert_allclose(model.predict(frame), model.predict(plain()))
    with pytest.raises(ValueError, match="order changed"):
        model.predict(frame[NAMES[::-1]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature_names": NAMES[1:]}, "4 names, but X has 5 columns"),
        ({"feature_names": ["a"] * 5}, "5 columns named 'a'"),
        ({"feature_names": "abcde"}, "must list a name"),
        ({"penalty_factor": {"a": 0}}, "X has no names; pass feature_names"),
    ],
)
def test_bad_names(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lassors.fit(plain(), Y, 0.1, **options)
