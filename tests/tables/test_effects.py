"""The table of effects, and the plot of one."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lassors
from raw_tables import CUTS, KNOTS, MODEL, TABLE, TARGETS, N, Y

WEIGHTS = np.arange(N) % 4 + 0.5
BANDS = ["<30", "[30, 45.5)", ">=45.5"]
FIXTURES = Path(__file__).parents[1] / "fixtures"


def fitted(model="squared"):
    y, loss = TARGETS[model]
    return lassors.fit(TABLE, y, 0.005, loss=loss, l1_ratio=0.5, sample_weight=WEIGHTS, **MODEL)


def values():
    """What each row of the table multiplies, in each row of the data."""
    age, dose = TABLE["age"], TABLE["dose"]
    age_filled, dose_filled = (
        one.fillna(np.average(one.dropna(), weights=WEIGHTS[one.notna()])) for one in (age, dose)
    )
    levels = TABLE[["site", "grade", "sex"]].astype(object).fillna("missing")
    levels["age"] = pd.cut(age, [0, *CUTS, 99], right=False, labels=BANDS).astype(object)
    levels["site:sex"] = levels["site"] + ":" + levels["sex"]
    found = {(name, k): one == k for name, one in levels.fillna("missing").items() for k in one}
    found |= {("dose", f">{knot}"): np.maximum(dose_filled - knot, 0) for knot in KNOTS}
    found |= {("dose:sex", sex): dose_filled * (TABLE["sex"] == sex) for sex in "fm"}
    numbers = {"intercept": np.ones(N), "dose": dose_filled, "size": TABLE["size"]}
    numbers["age:size"] = age_filled * TABLE["size"]
    return (
        found
        | {(name, None): x for name, x in numbers.items()}
        | {("dose", "missing"): dose.isna()}
    )


VALUES = values()


@pytest.mark.parametrize("reference", ["first", "largest", {"site": "west", "age": 50}], ids=str)
@pytest.mark.parametrize("model", TARGETS)
def test_the_table_adds_up_to_the_predictor(model, reference):
    fit = fitted(model)
    table = fit.effects(reference, backend="polars")
    keys = list(dict.fromkeys(table.select("column", "level").iter_rows()))
    assert set(keys) == VALUES.keys() - {("intercept", None) if model == "cox" else None}
    matrix = np.column_stack([VALUES[key] for key in keys]).astype(float)
    error = matrix @ table["coef"].to_numpy().reshape(len(keys), -1)
    error -= fit.decision_function(TABLE).reshape(N, -1)
    assert_allclose(error, error[0, 0] if model == "cox" else 0, atol=1e-12)
    is_counted = matrix != 0
    for k, (name, level) in enumerate(keys):  # a missing row counts only as that
        is_counted[:, k] &= TABLE["dose"].notna() | (name != "dose" or level == "missing")
    assert_allclose(table["weight"][:: error.shape[1]], WEIGHTS @ is_counted / WEIGHTS.sum())
    has_ratios = model not in ("squared", "responses", "huber")
    outputs = ["output"] * (error.shape[1] > 1)
    assert table.columns == ["column", "level", *outputs, "coef", *["ratio"] * has_ratios, "weight"]
    if has_ratios:
        assert_allclose(table["ratio"], np.exp(table["coef"]))


def test_references():
    fit = fitted()

    def bases(reference):
        table = fit.effects(reference).query("column in ['age', 'site'] and coef == 0")
        return list(table["level"])

    assert fit.effects()["column"][0] == "intercept"
    assert bases("first") == ["<30", "east"]
    assert bases("largest") == [">=45.5", pd.Series(WEIGHTS).groupby(TABLE["site"]).sum().idxmax()]
    assert bases({"age": 30, "site": None}) == bases({"age": BANDS[1], "site": "missing"})
    assert bases({"age": 30}) == [BANDS[1], "east"]
    assert "ratio" in fit.effects(exp=True)
    assert "ratio" not in fitted("poisson").effects(exp=False)
    for reference, message in [
        ("last", "must be 'first', 'largest', or a dict"),
        ({"dose": 1}, "'dose', which is no categorical or banded column"),
        ({"site": "south"}, "'south', but its levels are 'east'"),
    ]:
        with pytest.raises(ValueError, match=f"reference.*{message}"):
            fit.effects(reference)


def test_a_level_without_weight_is_no_reference():
    X = pd.DataFrame({"c": pd.Categorical(TABLE["sex"], ["x", "f", "m"])})
    fit, means = lassors.fit(X, Y, 0), pd.Series(Y).groupby(TABLE["sex"]).mean()
    assert_allclose(fit.effects()["coef"][[0, 2, 3]], [means["f"], 0, means["m"] - means["f"]])
    with pytest.raises(ValueError, match="'x', which had no row of weight"):
        fit.effects({"c": "x"})


def test_an_array_and_an_older_result():
    fit = lassors.fit(np.c_[Y, Y**2], Y, 0.1)
    assert list(fit.effects()["column"]) == ["intercept", "x0", "x1"]
    assert list(fit.effects()["coef"]) == [fit.intercept, fit.coef[0], 0]
    assert "from 0 to 1" in fit.plot_effect("x0", Figure().subplots()).get_xlabel()
    old = pickle.loads((FIXTURES / "tables-2.pickle").read_bytes())["cv"].best
    levels = old.effects().query("column == 'c'")
    assert_allclose(levels["coef"], old.coef[:3] - old.coef[0])
    assert levels["weight"].isna().all()
    with pytest.raises(ValueError, match="saved without"):
        old.effects("largest")


@pytest.mark.parametrize("name", ["age", "dose"])
@pytest.mark.parametrize("model", ["squared", "poisson", "multinomial"])
def test_the_plot_of_a_number_is_its_predictions(name, model):
    (y, loss), X = TARGETS[model], TABLE[[name]]
    options = {"missing": "impute", "terms": {name: MODEL["terms"][name]}}
    fit = lassors.fit(X, y, 0.002, loss=loss, **options)
    ax = fit.plot_effect(name, Figure().subplots())
    ax.figure.draw_without_rendering()
    x, n_outputs = ax.lines[0].get_xdata(), fit._n_outputs
    assert (x[0], x[-1]) == (X[name].min(), X[name].max())
    eta = fit.decision_function([{name: value} for value in [*x, None]]).reshape(len(x) + 1, -1)
    expected = eta - eta[0] if model == "squared" else np.exp(eta - eta[0])
    for k in range(n_outputs):
        drawn = np.r_[ax.lines[k].get_ydata(), ax.lines[n_outputs + k].get_ydata()]
        assert_allclose(drawn, expected[:, k], atol=1e-12)
    assert (ax.get_legend() is not None) == (n_outputs > 1)


@pytest.mark.parametrize("name", ["site", "grade", "site:sex"])
def test_the_plot_of_levels_is_their_rows_of_the_table(name):
    fit = fitted("cox")
    ax = fit.plot_effect(name, Figure().subplots(), reference="largest")
    rows = fit.effects("largest").query("column == @name")
    assert [label.get_text() for label in ax.get_xticklabels()] == list(rows["level"])
    assert_allclose(ax.lines[0].get_ydata(), rows["ratio"])


def test_a_plain_number_is_drawn_over_its_range():
    fit = lassors.fit(TABLE[["size"]], Y, 0)
    x, effect = fit.plot_effect("size", Figure().subplots()).lines[0].get_data()
    assert (x[0], x[-1]) == (TABLE["size"].min(), TABLE["size"].max())
    assert_allclose(effect, fit.coef[0] * (x - x[0]))
    with pytest.raises(ValueError, match="no column 'Size'; it has 'size'"):
        fit.plot_effect("Size")


def test_one_class_of_a_path_is_drawn_with_its_signs():
    y, loss = TARGETS["multinomial"]
    path = lassors.fit_path(TABLE, y, loss=loss, alphas=5, eps=0.1, **MODEL)
    ax = path.plot(Figure().subplots(), output="c", whole=True)
    names, own = list(path.feature_names), path.coef[:, 2]
    drawn = {tuple(line.get_ydata()) for line in ax.lines}
    assert own.min() < 0 < own.max()
    assert ax.texts
    assert all(tuple(own[:, names.index(text.get_text())]) in drawn for text in ax.texts)
    assert "coefficient of c" in ax.get_ylabel()
    with pytest.raises(ValueError, match="output must be one of 'a', 'b', 'c'; got 'd'"):
        path.plot(output="d")
    with pytest.raises(ValueError, match="this path has one"):
        lassors.fit_path(TABLE[["size"]], Y, alphas=2).plot(output="a")
