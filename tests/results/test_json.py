"""Every kind of model is the same after JSON."""

import dataclasses
import datetime as dt
import enum
import json
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special

import lassors
from calls import MISSING, draw_calls, imputed, turned, write_plink
from exported import (
    AWKWARD,
    CALLS,
    FIXTURES,
    FOLLOW_UP,
    GAPPY,
    MODELS,
    NUMBERS,
    SIGNAL,
    TABLE,
    TIMES,
    N,
    answers,
    by_row,
    fitted,
    records,
    with_genotypes,
)
from lassors import Fit, hstack, read_plink
from lassors._json.document import VERSION
from lassors._losses import LOSSES
from lassors.terms import Hinges, Steps
from pages import BLOCK, DOCS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def strictly(text):
    assert text.isascii()
    return json.loads(text, parse_constant=pytest.fail)


def reloaded(fit):
    strictly(text := fit.to_json())
    loaded = pickle.loads(pickle.dumps(Fit.from_json(text)))
    assert loaded.to_json() == text
    assert all(hasattr(loaded, field.name) for field in dataclasses.fields(Fit))
    for name in "coef", "intercept", "support", "classes":
        assert_array_equal(getattr(loaded, name), getattr(fit, name), strict=name != "classes")
    return loaded


def assert_same_answers(found, wanted):
    assert found.keys() == wanted.keys()
    for name, values in wanted.items():
        if np.asarray(values).dtype.kind == "f":
            assert_allclose(found[name], values, rtol=1e-12, atol=1e-13)
        else:
            assert found[name] == values


@pytest.fixture(scope="module")
def linear_predictor():
    """The manual's own scorer."""
    blocks = BLOCK.finditer((DOCS / "export.md").read_text("utf8"))
    (code,) = (one["code"] for one in blocks if one["code"].startswith("def linear_predictor"))
    assert code.count("\n") < 25
    exec(code, namespace := {})
    return namespace["linear_predictor"]


def test_every_loss_is_among_the_models():
    assert {options.get("loss", "squared") for _, options in MODELS.values()} == LOSSES.keys()


@pytest.mark.parametrize("name", MODELS)
def test_a_model_predicts_scores_and_prints_the_same(name):
    fit, given, y = fitted(name), by_row(name), MODELS[name][0]
    loaded = reloaded(fit)
    assert bool(len(fit.support)) == (name != "empty")
    for X in GAPPY, records(GAPPY):
        assert_same_answers(answers(loaded, X, **given), answers(fit, X, **given))
    assert loaded.score(GAPPY, y, **given) == fit.score(GAPPY, y, **given)
    assert loaded._schema.described == fit._schema.described
    assert loaded.effects().equals(fit.effects())
    assert loaded.to_frame().equals(fit.to_frame().drop(columns="groups", errors="ignore"))
    assert repr(loaded.active_groups) == repr(fit.active_groups)
    assert repr(loaded) == repr(fit) and "<table" in loaded._repr_html_()
    assert loaded.summary() == fit.summary() or name in ("groups", "overlapping", "relaxed")
    assert loaded.options.items() <= {key: fit.options[key] for key in loaded.options}.items()


INVERSE_LINKS = {
    "identity": np.asarray,
    "log": np.exp,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
    "softmax": lambda eta: special.softmax(eta, axis=1),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_manuals_scorer_predicts_the_same(name, linear_predictor):
    fit, given, rows = fitted(name), by_row(name), records(GAPPY)
    rows[0] |= {AWKWARD: "new", "grade": 7, "age": 1e3}
    rows[1] |= {"grade": 9}
    model = strictly(fit.to_json())
    with pytest.warns(UserWarning, match="unseen at fit"):
        wanted = answers(fit, rows, **given)
    eta = np.squeeze([linear_predictor(model, row) for row in rows]) + given.get("offset", 0)
    assert model["needs_offset"] == ("offset" in given)
    assert_allclose(eta, wanted["eta"], rtol=1e-12, atol=1e-13)
    mean, expected = (
        INVERSE_LINKS[model["link"]](eta),
        np.array(wanted.get("probabilities", wanted["y"])),
    )
    assert_allclose(mean, expected[:, 1] if expected.ndim > mean.ndim else expected, atol=1e-12)
    for row, curve in enumerate(wanted.get("survival", [])):
        baseline = model["baseline"]
        k = baseline["strata"]["values"].index(given["strata"][row]) if "strata" in given else 0
        steps = np.r_[-np.inf, baseline["log_hazard"][k]]
        passed = np.searchsorted(baseline["times"][k], TIMES, "right")
        assert_allclose(np.exp(-np.exp(steps[passed] + eta[row])), curve, atol=1e-12)


MATRICES = {
    "array": lambda: NUMBERS,
    "sparse": lambda: sparse.csc_array(NUMBERS),
    "frame": lambda: pd.DataFrame(NUMBERS),
    "categories": lambda: TABLE,
    "partly named": lambda: hstack([NUMBERS, TABLE]),
    "calls": lambda: hstack([lassors.Genotypes(CALLS, missing=MISSING), NUMBERS]),
    "calls beside names": lambda: hstack([TABLE, lassors.Genotypes(CALLS, missing=MISSING)]),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_other_kinds_of_matrix(kind):
    X = MATRICES[kind]()
    fit = lassors.fit(X, SIGNAL, 0.1)
    assert 0 < len(fit.support) < len(fit.coef)
    assert_array_equal(reloaded(fit).predict(X[:9]), fit.predict(X[:9]))
    assert reloaded(fit).to_frame().equals(fit.to_frame())


@pytest.mark.parametrize("term", [Steps(), Steps([3, 9]), Steps(1)])
def test_columns_with_little_in_them(term, linear_predictor):
    X = GAPPY[["grade"]].assign(
        empty=np.nan, zero=-0.0, one=pd.Categorical(["z"] * N, ordered=True), blank=""
    )
    terms = {"grade": term, "one": Steps(), "zero": Hinges(2), "empty": Steps(2)}
    fit = lassors.fit(X, SIGNAL, 1e-3, missing="impute", terms=terms, fit_intercept=False)
    assert_array_equal(reloaded(fit).predict(X), fit.predict(X))
    model, rows = strictly(fit.to_json()), records(X.assign(blank=None))
    assert_allclose([linear_predictor(model, row)[0] for row in rows], fit.predict(X))


def test_the_columns_are_still_checked():
    loaded = reloaded(lassors.fit(TABLE, SIGNAL, 0.1))
    with pytest.raises(ValueError, match="missing: 'age'"):
        loaded.predict(TABLE.drop(columns="age"))
    with pytest.raises(ValueError, match="missing value.*'dose'"):
        loaded.predict(TABLE.assign(dose=np.nan))
    with pytest.raises(ValueError, match="pass offset="):
        reloaded(fitted("poisson")).predict(GAPPY)


def test_a_wide_model_is_small(tmp_path):
    calls = draw_calls(N, 5000)
    stems = (
        write_plink(tmp_path / "a", calls),
        write_plink(tmp_path / "b", calls, None, None, [0] * 5000),
    )
    for X in imputed(calls), *map(read_plink, stems):
        fit = lassors.fit(X, imputed(calls)[:, [7, 4000]].sum(axis=1), 0.1)
        assert len(fit.support) == 2 and len(fit.to_json()) < 2000
        assert_array_equal(reloaded(fit).predict(X), fit.predict(X))


def test_a_genotype_model_travels(tmp_path, linear_predictor):
    X = with_genotypes(tmp_path, TABLE, CALLS)
    factors = {"1:2:A:T": np.inf, "c": np.inf, "d": np.inf}
    fit = lassors.fit(X, SIGNAL, 0.005, penalty_factor=factors, interactions=[("d", "dose")])
    loaded, model = reloaded(fit), strictly(fit.to_json())
    listed = [one["name"] for one in model["columns"] if one["kind"] == "variant"]
    assert listed == ["a", "1:2:C:T", "1:2:A:T", "b", "d"]
    assert_array_equal(loaded.predict(X[:9]), fit.predict(X[:9]))
    calls = pd.DataFrame(CALLS, columns=X.feature_names[1:7]).replace(MISSING, np.nan)
    scores = [linear_predictor(model, row)[0] for row in records(TABLE.join(calls))]
    assert_allclose(scores, fit.predict(X), rtol=1e-12)
    other = read_plink(write_plink(tmp_path / "b", turned(CALLS[:, :2]), "pq", ["CT", "AG"]))
    with pytest.warns(
        UserWarning, match="lack 1 of|leaves out the interactions 'd:dose'"
    ) as caught:
        found, wanted = (
            (one.polygenic_score(other, match="position", absent="mean"), one.variant_weights())
            for one in (loaded, fit)
        )
    assert len(caught) == 6
    assert_array_equal(found[0], wanted[0])
    assert found[1].equals(wanted[1])


@pytest.mark.parametrize("seed", range(20))
def test_variants_that_are_hard_to_tell_apart_are_found_in_the_fitted_file(tmp_path, seed):
    rng, calls = np.random.default_rng(seed), draw_calls(30, 12, seed)
    pairs = np.array([["A", "G"], ["G", "A"], ["AT", "A"], ["A", "AT"], ["0", "A"], ["0", "0"]])
    ids = rng.choice([".", ".", "a", "b", "c", "1:1:A:G"], 12)
    stem = write_plink(tmp_path / "a", calls, ids, rng.choice(pairs, 12), rng.integers(3, size=12))
    G = read_plink(stem)
    fit = lassors.fit(G, rng.normal(size=30), 0.08)
    assert_allclose(reloaded(fit).predict(G), fit.predict(G), rtol=1e-12)
    assert_allclose(reloaded(fit).polygenic_score(G), fit.polygenic_score(G), atol=1e-12)


DAYS = np.array(["2020-01-01", "2021-06-30"], "datetime64[D]")
LABELS = {
    "large integers": np.array([2**62 + 1, 2**62 + 3]),
    "uint8": np.array([0, 255], np.uint8),
    "float32": np.array([0.1, 7], np.float32) * 100,
    "bytes": np.array([b"\xff", b"a"]),
    "objects": np.array(["\ud800", AWKWARD], object),
    "days": DAYS,
    "nanoseconds": DAYS.astype("datetime64[ns]") + 1,
    "durations": DAYS - DAYS[0],
    "dates": DAYS.astype(object),
    "times": np.array([pd.Timestamp(day, tz=dt.UTC) for day in DAYS]),
    "decimals": np.array([Decimal("1.10"), Decimal("7")]),
    "tuples": pd.Series([("a", 1), ("a", 2)]).to_numpy(),
    "intervals": pd.interval_range(0, 2).to_numpy(),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_keep_their_type(kind):
    labels = LABELS[kind][1 * (SIGNAL > 0)]
    fit = lassors.fit(NUMBERS, labels, 0.05, loss="multinomial")
    assert_array_equal(reloaded(fit).predict(NUMBERS), fit.predict(NUMBERS), strict=True)
    fit = lassors.fit(NUMBERS, FOLLOW_UP, 0.05, loss="cox", strata=labels)
    assert answers(reloaded(fit), NUMBERS, strata=labels) == answers(fit, NUMBERS, strata=labels)


@pytest.mark.parametrize(
    "levels", [[True, False], [2, "3"], [0.5, np.inf], [b"\xff", b"a"], pd.interval_range(0, 2)]
)
def test_levels_keep_their_type(levels):
    X = pd.DataFrame({"c": pd.Categorical.from_codes(1 * (SIGNAL > 0), levels)})
    fit = lassors.fit(X, SIGNAL, 0.01)
    assert_array_equal(reloaded(fit).predict(X), fit.predict(X))
    assert repr(reloaded(fit)._schema.described) == repr(fit._schema.described)


def test_a_loss_of_the_users_is_refused():
    class Squared:
        def value(self, y, eta):
            return (y - eta) ** 2 / 2

        def derivative(self, y, eta):
            return eta - y

        def curvature(self, y, eta):
            return np.ones_like(eta)

    with pytest.raises(TypeError, match="loss of your own cannot be written as JSON"):
        lassors.fit(NUMBERS, SIGNAL, 0.1, loss=Squared()).to_json()


def test_a_label_that_json_cannot_hold():
    class Side(enum.Enum):
        LEFT, RIGHT = 1, 2

        def __lt__(self, other):
            return self.value < other.value

    fit = lassors.fit(NUMBERS, np.where(SIGNAL > 0, Side.LEFT, Side.RIGHT), 0.1, loss="logistic")
    with pytest.raises(TypeError, match="type Side, which is one of the model's classes"):
        fit.to_json()


def test_older_pickles_can_be_written(tmp_path):
    def saved(name):
        return pickle.loads((FIXTURES / f"{name}.pickle").read_bytes())

    first = saved("results-1")
    loaded = reloaded(first["cv"].best)
    assert loaded.options is None and list(loaded.predict(first["X"])) == first["labels"]
    tables = saved("tables-2")
    frame = pd.DataFrame({"c": pd.Categorical(tables["codes"], [2, 0])})
    X, best = (
        hstack([frame, lassors.Genotypes(tables["calls"], missing=MISSING)]),
        tables["cv"].best,
    )
    assert_array_equal(reloaded(best).predict(X), best.predict(X))
    plink = saved("plink-2")
    for suffix, content in plink["files"].items():
        (tmp_path / f"old.{suffix}").write_bytes(content)
    predictions = reloaded(plink["models"][0]).predict(read_plink(tmp_path / "old"))
    assert_allclose(predictions, plink["predictions"])


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_version_still_opens(version, tmp_path):
    folder = FIXTURES / f"json-{version}"
    cases = json.loads((folder / "answers.json").read_text())
    assert {path.stem for path in folder.iterdir()} == {"answers", *cases}
    for name, case in cases.items():
        text, X = (folder / f"{name}.json").read_text(), case["X"]
        if "calls" in case:
            X = with_genotypes(tmp_path, pd.DataFrame(X), case["calls"])
        fit = Fit.from_json(text)
        assert_same_answers(answers(fit, X, **case["given"]), case["answers"])
        assert f"{fit.alpha:g}" in fit.summary()
        # What is written does not change without a new version.
        assert version < VERSION or fit.to_json() == text
