"""`Inference` and `Stability` print, export, draw and pickle.

`python tests/inference/test_infer_results.py` wrote the fixture, which is never rewritten.
"""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import lassors

FIXTURE = Path(__file__).parents[1] / "fixtures/inference-2.pickle"
NAMES = ["price in $ and $", "<b>a</b>", "c", "d", "e"]


def results():
    rng = np.random.RandomState(0)
    X = rng.standard_normal((250, 5))
    given = {"y": rng.logistic(size=250) < 2 * X[:, 1] - X[:, 3], "loss": "logistic"}
    return (
        lassors.infer(X, feature_names=NAMES, **given),
        lassors.stability_selection(X, feature_names=NAMES, n_selected=2, pairs=5, **given),
    )


INFERENCE, STABILITY = results()


def test_summaries():
    assert repr(INFERENCE) == "Inference(method='classical', 5 features, 2 with p_adjusted < 0.05)"
    lines = INFERENCE.summary(max_rows=2).splitlines()
    assert lines[:2] == [
        "classical inference, logistic loss (True against False)",
        "95% intervals; p-values adjusted over 5 by Holm's method",
    ]
    assert [line.split()[-1] for line in lines[4:6]] == ["<b>a</b>", "d"]
    assert float(lines[4].split()[1]) == pytest.approx(INFERENCE.se[1], rel=1e-3)
    assert lines[6].startswith("... and 3 with larger p-values")
    assert (
        repr(STABILITY) == "Stability(2 of 5 features selected, n_selected=2, false_positives=1.6)"
    )
    assert STABILITY.summary().splitlines()[4].split() == ["1.00", "yes", "<b>a</b>"]
    for result in (INFERENCE, STABILITY):
        assert "<td>&lt;b&gt;a&lt;/b&gt;</td>" in result._repr_html_()


@pytest.mark.parametrize("backend", ["pandas", "polars"])
def test_frames(backend):
    plain, ratios = (INFERENCE.to_frame(exp, backend) for exp in (False, True))
    assert list(plain["feature"]) == NAMES
    for name in plain.columns[1:]:
        values = getattr(INFERENCE, name)
        np.testing.assert_array_equal(plain[name], values)
        is_ratio = name in ("estimate", "lower", "upper")
        np.testing.assert_array_equal(ratios[name], np.exp(values) if is_ratio else values)
    frame = STABILITY.to_frame(backend)
    assert list(frame["selected"]) == [False, True, False, True, False]
    np.testing.assert_array_equal(frame["frequency"], STABILITY.frequency)


def test_plots():
    figure = Figure()
    forest, bars = figure.subplots(2)
    assert INFERENCE.plot(forest, exp=True) is forest
    ends = np.array(forest.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(ends.T, np.exp([INFERENCE.lower, INFERENCE.upper]))
    assert forest.lines[1].get_ydata().tolist() == [1, 3]
    assert forest.get_yticklabels()[0].get_text() == r"price in \$ and \$"
    STABILITY.plot(bars, max_rows=3)
    assert [bar.get_width() for bar in bars.patches] == sorted(STABILITY.frequency)[:1:-1]
    assert bars.get_ylabel() == "the 3 of 5 chosen most often"
    figure.draw_without_rendering()
    assert {"1", "2", "5"} <= {label.get_text() for label in forest.get_xticklabels()}


def test_saved_results_open_and_name_no_private_module():
    inference, stability = pickle.loads(FIXTURE.read_bytes())
    np.testing.assert_allclose(
        inference.to_frame().iloc[:, 1:], INFERENCE.to_frame().iloc[:, 1:], 1e-6
    )
    assert inference.summary().splitlines()[:4] == INFERENCE.summary().splitlines()[:4]
    assert stability.features[stability.selected].tolist() == ["<b>a</b>", "d"]
    assert "10 halves" in stability.summary()
    words = [word for _, word, _ in pickletools.genops(pickle.dumps((INFERENCE, STABILITY)))]
    assert not any(str(word).startswith("lassors.") for word in words)


if __name__ == "__main__":
    with FIXTURE.open("xb") as file:
        pickle.dump((INFERENCE, STABILITY), file, protocol=4)
