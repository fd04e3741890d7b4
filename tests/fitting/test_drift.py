"""Folds in which a rare unpenalized column has no minimizer, and which columns a warning blames."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.model_selection import KFold

import lassors
from real_tables import read_table
from setups import store

N = 1000
rng = np.random.default_rng(0)
X = rng.standard_normal((N, 12))
ETA = X[:, :3] @ [0.3, -0.3, 0.3]
RARE = np.arange(N) < 8
TABLE = pd.DataFrame(X).add_prefix("x").assign(rare=RARE)
SITE = pd.Series(np.where(RARE, "a", np.array(["b", "c"])[np.arange(N) // 2 % 2]), dtype="category")
FREE = {"penalty_factor": {"rare": 0}}
FOLDS = list(KFold(5, shuffle=True, random_state=0).split(X))


def outcomes():
    """In each, row 0 alone among the rare rows has a case, a count, an event or class 2."""
    lone = np.arange(N) == 0
    counts = np.where(RARE, lone, rng.poisson(np.exp(ETA - 0.5)))
    classes = (np.outer(ETA, [-1, 0, 1]) + rng.gumbel(size=(N, 3))).argmax(axis=1)
    times, events = rng.exponential(np.exp(-ETA)), rng.random(N) < 0.6
    return {
        "logistic": np.where(RARE, lone, ETA + rng.logistic(size=N) > 0),
        "poisson": counts,
        "tweedie": rng.gamma(2 * counts, 50),
        "multinomial": np.where(RARE, np.where(lone, 2, np.arange(N) % 2), classes),
        "cox": np.column_stack([times, np.where(RARE, lone, events)]),
    }


Y = outcomes()


def warned(pattern, function, *arguments, **options):
    with pytest.warns(lassors.ConvergenceWarning, match=pattern) as caught:
        result = function(*arguments, **options)
    assert [warning.filename for warning in caught] == [__file__]
    return result


def without(row, folds=FOLDS):
    return [(train, test[test != row]) for train, test in folds]


@pytest.mark.parametrize("loss", Y)
def test_the_choice_is_about_that_without_the_rare_rows(loss):
    pattern = "In 1 of the folds.*no minimizer.*column 'rare'.*leave out 1 test row "
    cv = warned(pattern, lassors.fit_cv, TABLE, Y[loss], loss=loss, cv=FOLDS, **FREE)
    common = [(train[train >= 8] - 8, test[test >= 8] - 8) for train, test in FOLDS]
    plain = lassors.fit_cv(X[8:], Y[loss][8:], loss=loss, cv=common)
    # The curve is so flat near its least that only a close fit settles which alpha that is.
    close = warned(pattern, lassors.fit_cv, TABLE, Y[loss], loss=loss, cv=FOLDS, tol=1e-9, **FREE)
    assert close.best.alpha == pytest.approx(plain.best.alpha, rel=0.25)
    assert close.mean[cv.mean.argmin()] == pytest.approx(close.mean.min(), rel=1e-4)
    assert cv.one_se.alpha == pytest.approx(plain.one_se.alpha, rel=0.35)
    assert {0, 1, 2} <= set(cv.best.support)
    # With that row untested, nothing is left to warn of, and no score depends on the drift.
    options = {"loss": loss, "cv": without(0), "alphas": cv.path.alphas, **FREE}
    assert_allclose(
        cv.scores, lassors.fit_cv(TABLE, Y[loss], tol=1e-9, **options).scores, rtol=1e-3
    )


@pytest.mark.parametrize("kind", ["sparse", "operator", "dask"])
def test_on_any_matrix_with_weights_and_an_offset(kind):
    options = {"loss": "poisson", "penalty_factor": np.arange(13) < 12, "alphas": [0.05, 0.01]}
    options |= {"sample_weight": 1 + np.arange(N) % 3, "offset": 0.1 * X[:, 4]}
    matrix, y = TABLE.to_numpy(float), Y["poisson"]
    cv = warned("column 12", lassors.fit_cv, store(matrix, kind), y, cv=FOLDS, **options)
    assert_allclose(cv.scores, lassors.fit_cv(matrix, y, cv=without(0), **options).scores, 1e-3)


@pytest.mark.parametrize("loss", Y)
@pytest.mark.parametrize("coding", ["levels", "rare-reference"])
def test_a_rare_level(coding, loss):
    added = SITE.to_frame("site") if coding == "levels" else pd.get_dummies(SITE, drop_first=True)
    table = TABLE.drop(columns="rare").join(added)
    options = {"loss": loss, "penalty_factor": dict.fromkeys(added, 0), "alphas": 10}
    cv = warned("leave out 1 test row ", lassors.fit_cv, table, Y[loss], cv=FOLDS, **options)
    assert_allclose(cv.scores, lassors.fit_cv(table, Y[loss], cv=without(0), **options).scores)


@pytest.mark.parametrize("fold", [0, 1, 3])
def test_under_cox_a_redundant_level_changes_no_fit(fold):
    """Centred, the levels sum to 0 but for a constant of rounding error, which the loss ignores."""
    table = TABLE.drop(columns="rare").assign(site=SITE)
    options = {"loss": "cox", "sample_weight": np.isin(np.arange(N), FOLDS[fold][0])}
    path = lassors.fit_path(table, Y["cox"], alphas=5, penalty_factor={"site": 0}, **options)
    options |= {"alphas": path.alphas, "penalty_factor": {"b": 0, "c": 0}, "tol": 1e-12}
    table = table.drop(columns="site").join(pd.get_dummies(SITE, drop_first=True))
    excess = path.objective - lassors.fit_path(table, Y["cox"], **options).objective
    assert path.converged.all()
    assert np.all((excess > -1e-11) & (excess <= path.gap + 1e-14))


@pytest.mark.parametrize("is_apart", [False, True], ids=["together", "strata"])
def test_under_cox_a_row_that_outlives_events_is_to_blame(is_apart):
    """The other rare rows die first, in their own stratum if there are strata."""
    y, strata = Y["cox"].copy(), np.arange(N) >= 500 if is_apart else None
    y[:, 0] += 1 if strata is None else ~strata
    y[1:8], y[0] = (0.5, 1), (2, 0)
    options = {"loss": "cox", "ties": "breslow", "strata": strata, "alphas": 10, **FREE}
    tests = np.arange(8, N, 2), np.r_[0, 9:N:2]
    folds = [(np.setdiff1d(np.arange(N), test), test) for test in tests]
    cv = warned("leave out 1 test row ", lassors.fit_cv, TABLE, y, cv=folds, **options)
    assert_allclose(cv.scores, lassors.fit_cv(TABLE, y, cv=without(0, folds), **options).scores)


@pytest.mark.filterwarnings("ignore:The .* along column 'none'|.*set apart by column 'none'")
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_the_column_named_is_the_one_that_the_row_contradicts(loss):
    table = TABLE.assign(none=(Y[loss] == 0) & (np.arange(N) > 900))
    with pytest.warns(lassors.ConvergenceWarning, match="chiefly on column 'rare'\\. "):
        lassors.fit_cv(table, Y[loss], loss=loss, alphas=3, penalty_factor={"rare": 0, "none": 0})


def test_an_error_about_an_unpenalized_column_names_it():
    with pytest.raises(ValueError, match="varies by less than .* column 'rare'"):
        lassors.fit_cv(TABLE.assign(rare=1e-200 * RARE), Y["logistic"], loss="logistic", **FREE)


def test_a_fold_with_no_test_row_left_is_dropped():
    folds = [(np.delete(np.arange(N), i), [i]) for i in range(12)]
    options = {"loss": "logistic", "cv": folds, "alphas": 3, **FREE}
    assert len(warned("leave out", lassors.fit_cv, TABLE, Y["logistic"], **options).scores) == 11


def test_too_many_such_rows_are_kept():
    folds = [(np.arange(1, N), np.arange(3))]
    options = {"loss": "logistic", "cv": folds, "alphas": 3, **FREE}
    cv = warned("1 test row is arbitrary", lassors.fit_cv, TABLE, Y["logistic"], **options)
    assert cv.mean.min() > 4


@pytest.mark.parametrize(
    "options", [{"metric": "auc"}, {"metric": "mse"}, {"bounds": (-3, 3)}], ids=str
)
def test_a_bounded_error_or_coefficient_needs_no_warning(options):
    cv = lassors.fit_cv(TABLE, Y["logistic"], loss="logistic", alphas=20, **FREE, **options)
    assert {0, 1, 2} <= set(cv.best.support)


@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
def test_an_estimator_warns_once_for_all_its_candidates(scoring):
    model = lassors.SparseClassifierCV(l1_ratio=[0.5, 1], alphas=10, scoring=scoring, **FREE)
    assert warned("column 'rare'", model.fit, TABLE, Y["logistic"]).coef_[0, :3].all()


def separated_by_a_sum(loss):
    total = X[:200, 0] + X[:200, 1]
    if loss == "cox":
        return X[:200, :2], np.column_stack([-total, np.ones(200)])
    if loss in ("logistic", "multinomial"):
        return X[:200, :2], np.digitize(total, [0] if loss == "logistic" else [-1, 1])
    marked = np.arange(200) < 30  # where the two columns differ
    return np.column_stack([total, total + marked]), Y[loss][-200:] * ~marked


@pytest.mark.parametrize("loss", Y)
@pytest.mark.parametrize(
    ("options", "advice"),
    [({"alpha": 0}, "raise alpha"), ({"alpha": 1, "penalty_factor": [0, 0]}, "the unpenalized")],
)
def test_no_column_is_blamed_for_what_several_do(options, advice, loss):
    with pytest.warns(lassors.ConvergenceWarning) as caught:
        lassors.fit(*separated_by_a_sum(loss), loss=loss, **options)
    message = str(caught[0].message)
    assert re.search(f"several columns together.*no minimizer.*{advice}", message)
    assert not re.search(r"column \d", message)


@pytest.mark.parametrize("loss", Y)
def test_a_column_that_does_it_alone_is_named(loss):
    with pytest.warns(lassors.ConvergenceWarning, match="column 'rare'.*no minimizer"):
        lassors.fit(TABLE[1:], Y[loss][1:], 0.01, loss=loss, **FREE)


def multinomial_infimum(alpha):
    """By SciPy, with class 2 ruled out in the rare rows. A coefficient is the difference of two
    that are not negative, which makes the L1 penalty smooth."""
    design, own = np.c_[TABLE[1:].to_numpy(float), np.ones(N - 1)], np.eye(3)[Y["multinomial"][1:]]
    offset = np.where(np.outer(RARE[1:], [0, 0, 1]), -np.inf, 0)
    slopes = np.broadcast_to(alpha * (np.arange(14) < 12)[:, None], (2, 14, 3))

    def objective(parts):
        up, down = parts.reshape(2, 14, 3)
        log_p = log_softmax(design @ (up - down) + offset, axis=1)
        gradient = design.T @ (np.exp(log_p) - own) / len(own)
        value = slopes.ravel() @ parts - log_p[own == 1].mean()
        return value, (slopes + np.stack([gradient, -gradient])).ravel()

    options = {"ftol": 0, "gtol": 1e-11}
    return minimize(objective, np.zeros(84), jac=True, bounds=[(0, None)] * 84, options=options).fun


@pytest.mark.parametrize("alpha", [0, 0.01])
def test_a_gap_bounds_the_distance_from_an_infimum_that_no_fit_reaches(alpha):
    arguments = TABLE[1:], Y["multinomial"][1:], alpha
    options = {"loss": "multinomial", "standardize": False, **FREE}
    infimum = multinomial_infimum(alpha)
    assert warned("no minimizer", lassors.fit, *arguments, **options).converged
    for max_iter in range(7, 20, 2):
        with pytest.warns(lassors.ConvergenceWarning):
            fit = lassors.fit(*arguments, max_iter=max_iter, **options)
        assert -1e-12 < fit.objective - infimum <= fit.gap + 1e-14 < 1e-3


def test_no_one_gene_orders_the_events_of_nki70():
    table = read_table("nki70", ["Diam", "N", "ER", "Grade"])
    y, table = table[["time", "event"]], table.drop(columns=["time", "event"])
    clinical = dict.fromkeys(table.columns[:5], 0)
    with pytest.warns(lassors.ConvergenceWarning) as caught:
        lassors.fit_path(table, y, loss="cox", penalty="mcp", penalty_factor=clinical, alphas=30)
    assert re.search("along several columns together.*add a ridge", str(caught[0].message))
