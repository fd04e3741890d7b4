"""The standard error under repeated folds, and the choice that `paired` makes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, RepeatedKFold, ShuffleSplit

import lassors
from real_tables import read_table

N = 200
rng = np.random.default_rng(0)
X = rng.standard_normal((N, 10))
Y = X[:, 0] + 0.5 * X[:, 1] + rng.standard_normal(N)
# Each fold is noisier than the one before, which no alpha mends.
LABELS = np.arange(N) % 5
UNEVEN = 2 * X[:, 0] + 2.0**LABELS * np.where(np.arange(N) % 2, 1, -1) / 2


def test_the_same_folds_again_change_nothing():
    folds = list(KFold(7).split(X))
    options = {"sample_weight": np.arange(N) % 3, "alphas": 20}
    for paired in (False, True):
        once, often = (lassors.fit_cv(X, Y, cv=folds * r, paired=paired, **options) for r in (1, 6))
        assert_allclose(often.se, once.se)
        assert often.one_se.alpha == pytest.approx(once.one_se.alpha)


@pytest.mark.parametrize(
    "splitter",
    [
        RepeatedKFold(n_splits=5, n_repeats=50, random_state=0),
        ShuffleSplit(200, test_size=0.2, random_state=0),
        ShuffleSplit(200, test_size=0.6, random_state=0),
    ],
    ids=["repeated", "small-tests", "large-tests"],
)
def test_se_is_that_of_a_mean_of_the_rows_losses(splitter):
    """With no column in the model, a row's loss hardly depends on its fold."""
    cv = lassors.fit_cv(X, Y, cv=splitter, alphas=[100.0])
    assert cv.se[0] == pytest.approx(np.std((Y - Y.mean()) ** 2) / np.sqrt(N), rel=0.15)


@pytest.mark.parametrize("weights", [None, 1.0 + LABELS], ids=["equal", "weighted"])
def test_paired_uses_the_standard_error_of_the_differences(weights):
    plain, cv = (
        lassors.fit_cv(X, UNEVEN, cv=LABELS, sample_weight=weights, paired=paired)
        for paired in (False, True)
    )
    shares = None if weights is None else np.bincount(LABELS, weights)
    differences = cv.scores - cv.scores[:, [cv.mean.argmin()]]
    mean = np.average(differences, axis=0, weights=shares)
    se = np.sqrt(np.average((differences - mean) ** 2, axis=0, weights=shares) / 4)
    assert cv.one_se.alpha == cv.path.alphas[mean <= se].max()
    assert (len(plain.one_se.support), cv.one_se.support[0]) == (0, 0)
    assert_array_equal(cv.se, plain.se)
    assert cv.best.alpha == plain.best.alpha
    model = lassors.SparseRegressorCV(cv=LABELS, rule="1se", paired=True, alphas=cv.path.alphas)
    assert model.fit(X, UNEVEN, weights).alpha_ == cv.one_se.alpha


def test_under_huber_an_outlier_does_not_sway_a_paired_choice():
    chosen = [
        lassors.fit_cv(X, np.r_[far, Y[1:]], loss="huber", paired=True).one_se.alpha
        for far in (1e3, 1e6)
    ]
    assert chosen[0] == pytest.approx(chosen[1])


def test_a_summary_says_where_one_se_is_empty():
    cv = lassors.fit_cv(X, UNEVEN, cv=LABELS)
    wins = np.sum(cv.scores[:, cv.mean.argmin()] < cv.scores[:, 0])
    note = f"one_se is empty: it uses no column, though best does better in {wins} of 5 folds."
    assert f"{note} paired=True" in cv.summary()
    assert note in pickle.loads(pickle.dumps(cv))._repr_html_()
    assert "empty" not in lassors.fit_cv(X, UNEVEN, cv=LABELS, paired=True).summary()
    free = lassors.fit_cv(X, UNEVEN, cv=LABELS, penalty_factor=np.arange(10) < 9)
    assert "no penalized column, though" in free.summary()
    assert "no column, and nor does best" in lassors.fit_cv(X, Y, alphas=[9.0]).summary()


def test_paired_is_a_flag():
    with pytest.raises(TypeError, match="paired must be True or False"):
        lassors.fit_cv(X, Y, paired="yes")


def test_the_tariff_recipe_on_claims():
    factors = ["veh_body", "area", "gender", "agecat", "veh_age"]
    table = read_table("claims", factors)
    X, exposure = table[["veh_value", *factors]], table["exposure"]
    model = {"loss": "tweedie", "tweedie_power": 4 / 3, "sample_weight": exposure, "alphas": 40}
    limits = ({"agecat[1]": 0}, np.log(1.8))
    y = table["claimcst0"] / exposure
    cv = lassors.fit_cv(X, y, bounds=limits, relax=1, paired=True, **model)
    relativities = np.exp(cv.one_se.to_frame().set_index("feature")["coef"])
    assert cv.mean[0] < cv.mean.min() + cv.se[cv.mean.argmin()]  # unpaired, it is a flat price
    assert 1.5 < relativities["agecat[1]"] <= 1.8 + 1e-12
    assert relativities["agecat[5]"] < 1
