"""`stability_selection`, against paths on the same halves and against R's stabs."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import aslinearoperator

import lassors
from lassors._inference import subsampling

RNG = np.random.default_rng(0)
X = RNG.standard_normal((121, 30))
ETA = X[:, 2] - X[:, 7]
Y = ETA + 0.5 * RNG.standard_normal(121)
RESPONSES = {
    "squared": np.column_stack([Y, -ETA]),
    "huber": Y,
    "quantile": Y,
    "logistic": Y > 0,
    "probit": Y > 0,
    "poisson": RNG.poisson(np.exp(0.7 * ETA)),
    "negative_binomial": RNG.poisson(np.exp(0.7 * ETA)),
    "gamma": np.exp(Y / 2),
    "multinomial": np.digitize(Y, [-0.7, 0.7]),
    "cox": np.column_stack([np.exp(-Y), RNG.random(121) < 0.8]),
}


@pytest.fixture
def halves(monkeypatch):
    """Those that are drawn, in order."""
    drawn, draw = [], subsampling.draw_halves

    def record(*arguments):
        drawn.extend(pair := draw(*arguments))
        return pair

    monkeypatch.setattr(subsampling, "draw_halves", record)
    return drawn


@pytest.mark.parametrize("size", [1, 3])
def test_a_half_chooses_its_last_fit_within_the_limit(halves, size):
    labels, scaled = np.arange(30) // size, X * np.logspace(-3, 3, 30)
    options = {"penalty_factor": 1.0 * (labels > 0), "feature_groups": labels if size > 1 else None}
    found = lassors.stability_selection(scaled, Y, n_selected=4, pairs=4, **options)
    times = np.zeros(30 // size)
    for rows in halves:
        chosen = []
        for fit in lassors.fit_path(scaled[rows], Y[rows], standardize=True, **options):
            if len(used := sorted(set(labels[fit.support]) - {0})) > 4:
                break
            chosen = used
        times[chosen] += 1
    assert found.features.tolist() == [f"{'x' * (size == 1)}{k}" for k in range(1, 30 // size)]
    np.testing.assert_array_equal(found.frequency, times[1:] / 8)
    np.testing.assert_array_equal(found.selected, np.flatnonzero(times[1:] >= 6))
    assert found.false_positives == 16 / (len(found.features) * 0.5)


@pytest.mark.parametrize("loss", RESPONSES)
def test_every_loss_finds_the_true_columns(loss):
    found = lassors.stability_selection(X, RESPONSES[loss], loss=loss, pairs=6)
    assert found.selected.tolist() == [2, 7]
    assert (found.n_selected, found.false_positives) == (3, 9 / 15)


def test_halves_are_complements_with_their_share_of_a_rare_class(halves):
    y = np.r_[2, 2, np.arange(119) % 2]
    lassors.stability_selection(
        X, y, loss="multinomial", pairs=5, sample_weight=np.arange(121) != 9
    )
    for first, second in zip(halves[::2], halves[1::2], strict=True):
        assert sorted([*first, *second, 9]) == list(range(121))
        assert np.bincount(y[first])[2] == np.bincount(y[second])[2] == 1
    assert len({tuple(rows) for rows in halves}) == 10


def test_halves_have_one_size_or_else_whole_groups(halves):
    lassors.stability_selection(X, Y, pairs=2)
    assert [len(rows) for rows in halves] == [60] * 4
    groups = np.arange(121) // 7
    lassors.stability_selection(X, Y, pairs=1, groups=groups)
    assert not set(groups[halves[4]]) & set(groups[halves[5]])


def test_more_to_select_than_a_half_has_rows_takes_the_last_fit(halves):
    found = lassors.stability_selection(X[:12], Y[:12], n_selected=25, pairs=1)
    supports = [lassors.fit_path(X[rows], Y[rows], standardize=True)[-1].support for rows in halves]
    np.testing.assert_array_equal(
        2 * found.frequency, np.bincount(np.hstack(supports), minlength=30)
    )


def test_groups_have_their_names_and_a_rare_level_does_no_harm():
    table = (
        pd.DataFrame(X[:, 3:7])
        .add_prefix("x")
        .assign(band=["rare", *np.where(Y[1:] > 0, "up", "down")])
    )
    found = lassors.stability_selection(table, Y, feature_groups="columns", pairs=4)
    assert found.features[found.selected].tolist() == ["band"]
    found = lassors.stability_selection(
        table, Y, feature_groups={"x0": "pair", "x2": "pair", "band": "band"}, pairs=1
    )
    assert sorted(found.features) == ["band", "pair", "x1", "x3"]
    assert "band[rare]" in lassors.stability_selection(table, Y, pairs=1).features


def test_overlapping_groups_are_the_features():
    pathways = {"both": [2, 7], "wide": [*range(2, 6), *range(8, 20)], "other": [*range(15, 29)]}
    found = lassors.stability_selection(X, Y, overlapping_groups=pathways, pairs=4)
    assert found.features.tolist() == ["both", "wide", "other", "x0", "x1", "x6", "x29"]
    assert found.frequency.tolist() == [1, 0, 0, 0, 0, 0, 0]


def test_the_seed_decides_and_the_threads_do_not():
    one, two, other = (
        lassors.stability_selection(
            X, Y, n_selected=6, pairs=5, n_threads=threads, random_state=seed
        )
        for threads, seed in [(1, 0), (2, 0), (1, 1)]
    )
    assert one.frequency.tolist() == two.frequency.tolist() != other.frequency.tolist()
    assert lassors.stability_selection(
        aslinearoperator(X), Y, pairs=1, alphas=9, eps=0.2
    ).selected.tolist() == [2, 7]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 0.5}, "threshold must be a finite number, over 0.5"),
        ({"false_positives": 0}, "false_positives must be a finite number, over 0"),
        ({"n_selected": 0}, "n_selected must be at least 1"),
        ({"pairs": 0}, "pairs must be at least 1"),
        ({"l1_ratio": 0}, "ridge keeps every column"),
        ({"penalty_factor": np.zeros(30)}, "needs a penalized column"),
        ({"groups": np.zeros(121)}, "only one group of rows has weight"),
        ({"y": np.arange(121) == 0, "loss": "logistic"}, "cannot be split in halves .* one class"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        lassors.stability_selection(**{"X": X, "y": Y, **options})


def test_the_genes_of_riboflavin_and_the_figures_of_stabs(real_data):
    """`stabsel(fitfun = glmnet.lasso, q = 20, B = 300, assumption = "none")`, which counts every
    column that a path has ever used, and so chooses a few less."""
    yoab, yxld, lysc, ycke, yxle = 2563, 4002, 623, 1515, 4003
    in_stabs = {yoab: 0.598, yxld: 0.595, lysc: 0.545, ycke: 0.547, yxle: 0.428}
    found = lassors.stability_selection(*real_data("riboflavin"), n_selected=20, pairs=200)
    assert set(np.argsort(found.frequency)[-3:]) == {yoab, yxld, lysc}
    np.testing.assert_allclose(found.frequency[list(in_stabs)], list(in_stabs.values()), atol=0.1)
    assert found.false_positives == pytest.approx(0.196, abs=5e-4)
