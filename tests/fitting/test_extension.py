"""`extend`: the default grid reaches the best alpha, and is left alone where it already does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import ElasticNetCV, RidgeCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import lassors
from oracles import ALL_LOSSES, make_case
from setups import store
from work import counted

rng = np.random.default_rng(0)
X = rng.standard_normal((1000, 20))
WEAK = 0.5 * X[:, 1] - 0.5 * X[:, 2] + 0.1 * rng.standard_normal(1000)
Y = 30 * X[:, 0] + WEAK


@pytest.fixture
def solves(monkeypatch):
    """The first task of each call of the core."""

    def recording(matrix, tasks, **options):
        calls.append(tasks[0])
        return solve(matrix, tasks, **options)

    calls, solve = [], lassors._lassors.solve
    monkeypatch.setattr(lassors._lassors, "solve", recording)
    return calls


def assert_extends(cv, plain):
    """`cv` holds all of `plain`, and no more than it may."""
    start = int(np.argmax(cv.path.alphas == plain.path.alphas[0]))
    same = slice(start, start + len(plain.path))
    assert_array_equal(cv.path.alphas[same], plain.path.alphas)
    assert_array_equal(cv.scores[:, same], plain.scores)
    assert_array_equal(cv.path.coef[same], plain.path.coef)
    assert (np.diff(cv.path.alphas) < 0).all()
    assert len(plain.path) < len(cv.path) <= len(plain.path) + 200


@pytest.mark.parametrize("strong", [30, 30_000])
@pytest.mark.parametrize(
    "options",
    [{}, {"penalty": "mcp"}, {"penalty": "scad"}, {"solver": "cd"}, {"metric": "mae"}],
    ids=str,
)
def test_weak_columns_beside_a_strong_one(options, strong):
    y = strong * X[:, 0] + WEAK
    plain, cv = (lassors.fit_cv(X, y, extend=extend, **options) for extend in (False, None))
    assert (plain.path.stop_reason, list(plain.best.support)) == ("saturated", [0])
    assert_extends(cv, plain)
    assert cv.path.stop_reason == "completed"
    assert_allclose(cv.best.coef[:3], [strong, 0.5, -0.5], atol=0.02)
    assert cv.mean.min() == pytest.approx(0.08 if "metric" in options else 0.01, rel=0.1)


@pytest.mark.parametrize("kind", ["dense", "sparse", "operator", "dask"])
def test_the_added_fits_are_those_of_a_given_grid(kind):
    rows = {"sample_weight": np.arange(1000) % 3, "offset": X[:, 3]}
    cv = lassors.fit_cv(store(X, kind), Y, **rows)
    given = lassors.fit_cv(X, Y, alphas=cv.path.alphas, tol=1e-12, **rows)
    assert cv.mean.min() < 0.012
    assert_allclose(cv.scores, given.scores, rtol=0.05 if kind == "operator" else 1e-6)
    assert_allclose(cv.path.coef, given.path.coef, atol=0.01 if kind == "operator" else 1e-8)
    assert_allclose(cv.path.deviance_ratio, given.path.deviance_ratio, atol=1e-4)


@pytest.mark.parametrize("loss", ALL_LOSSES)
def test_a_column_in_far_larger_units(loss):
    case = make_case(loss, n=300)
    stretched = case.X * np.r_[1e7, np.ones(7)]
    plain, cv = (lassors.fit_cv(stretched, case.y, loss=loss, extend=e) for e in (False, None))
    assert list(plain.best.support) == [0]
    assert_extends(cv, plain)
    assert cv.mean.min() < 1.02 * lassors.fit_cv(case.X, case.y, loss=loss).mean.min()


@pytest.mark.parametrize("unit", [1e-100, 1e-8, 1, 1e8, 1e100])
@pytest.mark.parametrize("free", [0, 2], ids=["penalized", "two-free"])
@pytest.mark.parametrize(("n", "p"), [(60, 40), (40, 100)])
def test_ridge_in_any_unit_of_y(n, p, free, unit):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    y = X @ (rng.standard_normal(p) + 0.5) + 12 * rng.standard_normal(n)
    options = {"l1_ratio": 0, "penalty_factor": np.arange(p) >= free}
    swept = lassors.fit_cv(X, y, alphas=np.geomspace(1e5, 1e-5, 400), **options)
    cv = lassors.fit_cv(X, unit * y, **options)
    assert cv.mean.min() / unit**2 == pytest.approx(swept.mean.min(), rel=3e-3)
    assert cv.one_se.alpha == pytest.approx(swept.one_se.alpha, rel=0.5)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
@pytest.mark.parametrize("loss", ALL_LOSSES)
def test_ridge_in_any_unit_of_x(loss, unit):
    case = make_case(loss, n=80, p=30)
    options = {"loss": loss, "l1_ratio": 0}
    swept = lassors.fit_cv(case.X, case.y, alphas=np.geomspace(1e3, 1e-3, 200), **options)
    cv = lassors.fit_cv(unit * case.X, case.y, **options)
    assert cv.mean.min() == pytest.approx(swept.mean.min(), rel=5e-3)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("name", "l1_ratio"), [("hitters", 0), ("california", 0), ("california", 0.5)]
)
def test_ridge_on_real_data_is_scikit_learns(name, l1_ratio, unit, real_data):
    X, y = real_data(name)
    folds = KFold(5, shuffle=True, random_state=0)
    if l1_ratio:
        theirs = ElasticNetCV(alphas=np.geomspace(1, 1e-5, 12), cv=folds, max_iter=10_000)
    else:
        theirs = RidgeCV(alphas=len(y) * np.geomspace(1e-5, 10, 30), cv=folds)
    scaled = y / y.std()
    expected = make_pipeline(StandardScaler(), theirs).fit(X, scaled).score(X, scaled)
    ours = lassors.SparseRegressorCV(l1_ratio=l1_ratio, standardize=True).fit(X, unit * y)
    assert ours.score(X, unit * y) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("loss", ALL_LOSSES)
@pytest.mark.parametrize(("n", "p"), [(60, 30), (5000, 4)], ids=["turns-up", "levels-off"])
def test_a_grid_that_needs_nothing_is_solved_once(n, p, loss, solves):
    case = make_case(loss, n=n, p=p)
    cv = lassors.fit_cv(case.X, case.y, loss=loss)
    assert len(solves) == 1
    assert_allclose(cv.path.alphas, lassors.fit_path(case.X, case.y, loss=loss).alphas)


@pytest.mark.parametrize("options", [{}, {"penalty": "mcp"}, {"solver": "cd"}], ids=str)
def test_the_folds_do_not_walk_their_paths_again(solves, options):
    cv, path = lassors.fit_cv(X, Y, **options), lassors.fit_path(X, Y, **options)
    plain = cv.path.alphas[0], path.alphas[-1]
    added = np.concatenate([task.grid.alphas for task in solves[1:-1] if len(task.jobs) > 1])
    assert (np.diff([*plain, *added]) < 0).all()


@pytest.mark.parametrize(
    ("options", "extends"),
    [
        ({"alphas": 99}, False),
        ({"eps": 1e-5}, False),
        ({"max_deviance_ratio": 0.99}, False),
        ({"alphas": [3.0, 2.0], "extend": True}, False),
        ({"alphas": 1, "extend": True}, True),
        ({"alphas": 10, "eps": 0.5, "max_deviance_ratio": 0.5, "extend": True}, True),
        ({"eps": 1, "alphas": 3, "extend": True}, True),
        ({"alphas": 100, "max_features": 15}, True),
    ],
    ids=str,
)
def test_when_it_is_on(options, extends):
    assert (lassors.fit_cv(X, Y, **options).mean.min() < 0.02) == extends
    assert (lassors.SparseRegressorCV(**options).fit(X, Y).result_.mean.min() < 0.02) == extends


def test_it_stops_soon_after_the_error_turns():
    rng = np.random.default_rng(0)
    wide = rng.standard_normal((80, 300))
    y = wide[:, :5].sum(axis=1) + rng.standard_normal(80)
    whole = lassors.fit_cv(wide, y)
    best = int(whole.mean.argmin())
    # A grid of the same steps, which ends at the best alpha.
    grid = {"alphas": best + 1, "eps": whole.best.alpha / whole.path.alphas[0]}
    with counted() as plain:
        lassors.fit_cv(wide, y, **grid)
    with counted() as extended:
        cv = lassors.fit_cv(wide, y, extend=True, **grid)
    assert cv.best.alpha == pytest.approx(whole.best.alpha)
    assert len(plain.jobs) < len(extended.jobs)
    assert extended["reads"] < 2 * plain["reads"]


def test_it_never_passes_max_features():
    cv = lassors.fit_cv(X, Y + 0.2 * X[:, 3], max_features=3)
    assert (cv.path.stop_reason, cv.path.n_nonzero.max()) == ("max_features", 3)


def test_drop_ins_never_extend():
    model = lassors.LassoCV().fit(X, 3000 * X[:, 0] + WEAK)
    assert len(model.alphas_) == 100
    assert model.alphas_[-1] == pytest.approx(1e-3 * model.alphas_[0])


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize("y", [X[:, :3] @ [3, 2, 1], np.full(1000, 2.0)], ids=["exact", "constant"])
def test_without_noise_it_ends_quietly(y, l1_ratio):
    assert lassors.fit_cv(X, y, l1_ratio=l1_ratio).mean.min() < 1e-10


def test_separable_classes_end_quietly():
    labels = X[:200, 0] > 0
    apart = X[:200] + np.outer(labels, np.eye(20)[0])
    model = lassors.SparseClassifierCV().fit(apart, labels)
    assert model.score(apart, labels) == 1
    assert np.abs(model.coef_).max() < 100


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_it_ends_where_tol_cannot_tell_fits_apart(tol, real_data):
    X, y = real_data("lymphoma")
    options = {"loss": "multinomial", "joint": True}
    cv = lassors.fit_cv(X, y, tol=tol, **options)
    assert len(cv.path) > 100
    assert 1 < cv.path.objective[-1] / (tol * cv.path.objective[0]) < 10
    with pytest.warns(lassors.ConvergenceWarning, match="separable, or nearly so"):
        exact = lassors.fit(X, y, cv.best.alpha, tol=1e-10, **options)
    assert cv.best.objective == pytest.approx(exact.objective, rel=0.02)


@pytest.mark.parametrize("loss", ["logistic", "multinomial", "cox"])
def test_no_added_fit_of_separable_data_is_within_tol_of_zero(loss):
    labels = np.digitize(X[:60, 0], [0] if loss == "logistic" else [-0.5, 0.5])
    y = np.column_stack([-X[:60, 0], np.ones(60)]) if loss == "cox" else labels
    path = lassors.fit_cv(X[:60, :1], y, loss=loss, tol=1e-2, extend=True, eps=0.3, alphas=5).path
    assert len(path) > 5
    assert path.objective[-1] > 1e-2 * path.objective[0]


def test_one_warning_covers_every_range():
    with pytest.warns(lassors.ConvergenceWarning, match="did not converge") as caught:
        lassors.fit_cv(X + X[:, :1], Y, max_iter=1, solver="ista")
    assert [warning.filename for warning in caught] == [__file__]
