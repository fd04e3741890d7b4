"""Cross-validation of the Cox model, against a loop over separate fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import StratifiedKFold

import lassors
from oracles import SURVIVAL_FORMS, in_form, make_case
from setups import store

N = 90
ROWS = np.arange(N)
ALPHAS = [0.2, 0.05, 0.01]
rng = np.random.default_rng(0)
PLAIN = make_case("cox", n=N)
WEIGHTED = PLAIN.but(
    sample_weight=rng.choice([0, 0.5, 1, 3], N), offset=rng.normal(size=N) / 2, standardize=True
)
FOLDS = [(ROWS[k != ROWS % 3], ROWS[k == ROWS % 3]) for k in range(3)]


def validate(case, kind="dense", **options):
    options = {"alphas": ALPHAS, "cv": FOLDS, "tol": 1e-13} | case.options | options
    return lassors.fit_cv(store(case.X, kind), case.y, **options)


def coefs(case):
    return [lassors.fit(case.X, case.y, alpha, **case.options).coef for alpha in ALPHAS]


def weight_of(case, rows):
    return len(rows) if case.sample_weight is None else case.sample_weight[rows].sum()


def deviances(case, train, test):
    fitted, both = case.take(train), case.take(np.r_[train, test])
    found = [both.deviance(coef) - fitted.deviance(coef) for coef in coefs(fitted)]
    return np.array(found) / weight_of(case, test)


def discordances(case, train, test):
    return [1 - case.take(test).concordance(coef) for coef in coefs(case.take(train))]


@pytest.mark.parametrize("form", SURVIVAL_FORMS)
@pytest.mark.parametrize(("metric", "errors"), [(None, deviances), ("concordance", discordances)])
def test_errors_of_the_folds(metric, errors, form):
    case = in_form(WEIGHTED, form)
    expected = [errors(case, *fold) for fold in FOLDS]
    weights = [weight_of(case, test) for _, test in FOLDS]
    for kind in ("dense", "sparse", "dask")[: 3 if form == "late_strata" else 2]:
        cv = validate(case, kind, metric=metric)
        assert_allclose(cv.scores, expected, rtol=1e-5)
        assert_allclose(cv.mean, np.average(expected, axis=0, weights=weights), rtol=1e-5)
    curves = cv.best.predict_survival(case.X, [0], strata=case.strata, offset=case.offset)
    assert_allclose(curves, case.survival(cv.best.coef, case, np.zeros(1)), atol=1e-9)


def test_folds_that_do_not_cover_the_rows_or_have_one_row():
    folds = [(ROWS[:40], ROWS[40:60]), (ROWS[1:], ROWS[:1])]
    expected = [deviances(PLAIN, *fold) for fold in folds]
    assert_allclose(validate(PLAIN, cv=folds).scores, expected, rtol=1e-5)


def test_a_test_fold_with_no_event():
    labels = np.where(PLAIN.y[:, 1] == 1, 2 * (ROWS % 2), ROWS % 3)
    folds = [(ROWS[labels != k], ROWS[labels == k]) for k in range(3)]
    expected = [deviances(PLAIN, *fold) for fold in folds]
    assert_allclose(validate(PLAIN, cv=labels).scores, expected, rtol=1e-5)

    cv, kept = validate(PLAIN, cv=labels, metric="concordance"), folds[::2]
    expected = [discordances(PLAIN, *fold) for fold in kept]
    assert_allclose(cv.scores, expected)
    assert_allclose(cv.mean, np.average(expected, axis=0, weights=[len(t) for _, t in kept]))


def test_folds_that_cannot_be_used():
    with pytest.raises(ValueError, match="fold 0 has no such pair, nor has any other fold"):
        validate(PLAIN, cv=N, metric="concordance")
    with pytest.raises(ValueError, match="training set of fold 1 has no event"):
        validate(PLAIN, cv=PLAIN.y[:, 1])


def tables_of_folds(case, **options):
    """The y of each fold's test rows."""
    seen = []
    validate(case, alphas=[1.0], metric=lambda y, risk, w: seen.append(y) or 0.0, **options)
    return seen


@pytest.mark.parametrize("cv", [5, StratifiedKFold(5)], ids=["count", "splitter"])
def test_folds_share_the_events_equally(cv):
    case = PLAIN.but(y=np.c_[PLAIN.y[:, 0], ROWS < 10])
    assert [y[:, 1].sum() for y in tables_of_folds(case, cv=cv)] == [2] * 5


def test_groups_keep_a_subject_in_one_fold():
    subject = ROWS // 3
    case = PLAIN.but(y=np.c_[ROWS, ROWS + 1, ROWS % 3 == 2])
    for y in tables_of_folds(case, cv=5, groups=subject):
        assert np.unique(y[:, 0] // 3, return_counts=True)[1].tolist() == [3] * 6


def test_a_splitter_of_the_users_gets_the_times():
    class Later:
        def split(self, X, y):
            yield y[:, 0] < 0, y[:, 0] >= 0

    (y,) = tables_of_folds(PLAIN, cv=Later())
    assert_array_equal(y, PLAIN.y[PLAIN.y[:, 0] >= 0])


def test_a_function_gets_the_table_and_the_relative_risks():
    case = in_form(WEIGHTED, "late")

    def error(y, risk, weights):
        return weights @ (risk * (y[:, 1] - y[:, 0]) - y[:, 2])

    def errors(train, test):
        new = case.take(test)
        risks = np.exp(new.offset + np.array(coefs(case.take(train))) @ new.X.T)
        return [error(new.y, risk, new.sample_weight) for risk in risks]

    assert_allclose(validate(case, metric=error).scores, [errors(*f) for f in FOLDS], rtol=1e-5)


def test_a_function_gets_finite_risks_where_x_is_far_from_0():
    def spread(y, risk, weights):
        return np.log(risk).std()

    far = validate(PLAIN.but(X=PLAIN.X + 1e6), metric=spread)
    assert_allclose(far.scores, validate(PLAIN, metric=spread).scores, atol=1e-5)


@pytest.mark.parametrize("metric", [None, "concordance"])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.0])
def test_an_extended_grid_keeps_each_fits_baseline(l1_ratio, metric):
    """In these units the Lasso needs smaller alphas than its grid has, and ridge larger ones."""
    case = make_case("cox", n=300, p=4, l1_ratio=l1_ratio)
    case = case.but(X=case.X * ([1, 1e-5, 1e-5, 1] if l1_ratio else 1e4))
    options = case.options | {"metric": metric}
    cv, short = (lassors.fit_cv(case.X, case.y, extend=on, **options) for on in (None, False))
    if l1_ratio:
        assert cv.mean.min() < short.mean.min() - 0.01
    assert len(cv.path) > len(short.path)
    times = np.arange(-8.0, 8)
    for fit in (cv.path[0], cv.best, cv.path[-1]):
        assert_allclose(fit.predict_survival(case.X, times), case.survival(fit.coef, case, times))
