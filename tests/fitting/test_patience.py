"""`patience`: a search ends where the whole one says that it should, and solves little beyond."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lassors
from oracles import ALL_LOSSES, make_case
from setups import store
from work import counted

rng = np.random.default_rng(0)
X = rng.standard_normal((100, 150))
Y = X[:, :3].sum(axis=1) + rng.standard_normal(100)


def length_under(patience, cv):
    """By the definition, from a search that had none. None if it never runs out."""
    leasts = [cv.mean[: i + 1].argmin() for i in range(len(cv.mean))]
    is_over = cv.mean > (cv.mean + cv.se)[leasts]
    ends = range(patience, len(is_over) + 1)
    return next((end for end in ends if is_over[end - patience : end].all()), None)


def assert_is_the_start(patience, X, y, **options):
    whole, short = (lassors.fit_cv(X, y, patience=k, tol=1e-9, **options) for k in (None, patience))
    length = length_under(patience, whole)
    assert (len(short.path), short.path.stop_reason) == (length, "overfit")
    assert_array_equal(short.path.alphas, whole.path.alphas[:length])
    assert_allclose(short.scores, whole.scores[:, :length], rtol=2e-3)
    assert_allclose(short.path.objective, whole.path.objective[:length], rtol=1e-6)
    assert short.path.converged.all()
    return short


@pytest.mark.parametrize("patience", [1, 9])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "mcp"},
        {"relax": 1},
        {"metric": "mae"},
        {"solver": "cd"},
        {"feature_groups": np.arange(150) // 3},
        {"alphas": np.geomspace(1, 0.01, 60)},
    ],
    ids=lambda options: "".join(options),
)
def test_it_keeps_the_start_of_the_whole_search(options, patience):
    assert_is_the_start(patience, X, Y, **options)


@pytest.mark.parametrize("loss", ALL_LOSSES)
def test_every_loss(loss):
    case = make_case(loss, n=60, p=5)
    assert_is_the_start(2, np.c_[case.X, X[:60, :45]], case.y, loss=loss, alphas=40)


@pytest.mark.parametrize("kind", ["sparse", "dask"])
def test_other_matrices(kind):
    assert_is_the_start(2, store(X[:, :80], kind), Y, alphas=30)


def test_little_is_solved_past_the_end(monkeypatch):
    def recording(*given, **options):
        paths = solve(*given, **options)
        solved.append(len(paths[-1]["alphas"]))
        return paths

    with counted() as whole:
        lassors.fit_cv(X, Y > 0, loss="logistic")
    solved, solve = [], lassors._lassors.solve
    monkeypatch.setattr(lassors._lassors, "solve", recording)
    with counted() as short:
        cv = lassors.fit_cv(X, Y > 0, loss="logistic", patience=2)
    assert len(cv.path) <= sum(solved) < len(cv.path) + 13
    assert short["reads"] < 0.6 * whole["reads"]
    assert short["surveys"] == 1


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"alphas": 12, "eps": 0.3}, "completed"),
        *(({"max_features": most}, "max_features") for most in range(4)),
        *(({"max_deviance_ratio": ratio}, "saturated") for ratio in np.arange(0.2, 0.6, 0.03)),
    ],
)
def test_the_other_ends_stay(options, reason):
    whole, cv = (lassors.fit_cv(X, Y, patience=k, **options) for k in (None, 1))
    assert cv.path.stop_reason == whole.path.stop_reason == reason
    assert_array_equal(cv.path.alphas, whole.path.alphas)


def test_it_ends_an_extension_and_does_not_prevent_one():
    cv = lassors.fit_cv(X[:, :60], Y + 3000 * X[:, 0], patience=1)
    assert {0, 1, 2} <= set(cv.best.support)
    assert length_under(1, cv) in (None, len(cv.path))


def test_each_value_of_a_list_ends_on_its_own():
    alone = [lassors.fit_cv(X, Y, relax=relax, patience=3) for relax in (0, 1)]
    cv, least = (
        lassors.fit_cv(X, Y, relax=[0, 1], patience=3),
        min(alone, key=lambda one: one.mean.min()),
    )
    assert len(alone[0].path) != len(alone[1].path)
    assert_allclose(cv.mean, least.mean, rtol=1e-4)


@pytest.mark.parametrize(
    ("kind", "y"),
    [
        (lassors.SparseRegressorCV, Y),
        (lassors.SparseClassifierCV, Y > 0),
        (lassors.SparseCoxCV, np.c_[np.exp(-Y), np.ones(100)]),
    ],
)
def test_the_estimators_take_it_and_older_ones_gain_it(kind, y):
    model = kind(patience=2).fit(X, y)
    assert len(model.alphas_) == length_under(2, model.result_)
    assert "overfit" in model.result_.path.summary()
    del model.patience
    assert pickle.loads(pickle.dumps(model)).get_params()["patience"] is None


@pytest.mark.parametrize(("value", "error"), [(0, ValueError), (1.5, TypeError), (True, TypeError)])
def test_it_is_a_count(value, error):
    with pytest.raises(error, match="patience must be"):
        lassors.fit_cv(X, Y, patience=value)
