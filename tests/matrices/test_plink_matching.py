"""Which variant of another file is the fitted one, and which row of another file is a sample."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lassors
from calls import MISSING, draw_calls, imputed, turned, write_plink
from lassors import hstack, read_plink

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 40
CALLS, NEW, DECOYS = (draw_calls(N, 4, seed) for seed in range(3))
FIXTURE = Path(__file__).parents[1] / "fixtures/plink-2.pickle"


def cohort(stem, calls, variants=None, samples=None):
    """Variants as `chromosome ID position a1 a2`, and samples as `FID IID`, between commas."""
    write_plink(stem, calls)
    if variants is not None:
        stem.with_suffix(".bim").write_text(variants.replace(",", "\n"))
    if samples is not None:
        stem.with_suffix(".fam").write_text("".join(f"{one} 0 0 1 -9\n" for one in samples))
    return read_plink(stem)


def fitted_on(tmp_path, variants):
    calls = CALLS[:, : variants.count(",") + 1]
    y = imputed(calls) @ np.arange(1.0, calls.shape[1] + 1)
    fit = lassors.fit(cohort(tmp_path / "old", calls, variants), y, 0.01)
    assert fit.coef.all()
    return pickle.loads(pickle.dumps(fit))


def columns(layout):
    """A digit is that fitted variant, with `-` if swapped; `x` is another, and `?` has no call."""
    known = {"?": np.full(N, MISSING)} | {str(j): NEW[:, j] for j in range(4)}
    known |= {f"-{j}": turned(NEW[:, j]) for j in range(4)}
    return np.column_stack([known.get(one, DECOYS[:, j]) for j, one in enumerate(layout.split())])


MATCHES = {
    "another chromosome": ("2 a 5 A G", "1 a 5 A G, 2 a 5 A G", "x 0"),
    "another position": ("2 a 5 A G", "2 a 4 A G, 2 a 5 G A", "x -0"),
    "another build": ("2 a 5 A G", "1 a 5 A G, chr2 a 9 G A", "x -0"),
    "other alleles": ("2 a 5 A G", "2 a 9 T G, 2 a 9 G A", "x -0"),
    "the opposite indel": ("1 a 5 AT A", "1 a 5 A AT, 1 a 5 AT A", "x 0"),
    "the same, in another build": ("1 a 5 AT A", "1 a 9 A AT, 1 a 9 AT A", "x 0"),
    "the same, with no ID": ("1 . 5 AT A", "1 . 5 A AT, 1 b 5 AT A", "x 0"),
    "both indels": ("1 a 5 AT A, 1 a 5 A AT", "1 a 5 A AT, 1 a 5 AT A", "1 0"),
    "both indels, swapped": ("1 a 5 AT A, 1 b 5 A AT", "1 a 5 A AT, 1 b 5 AT A", "-0 -1"),
    "a swapped indel": ("1 a 5 AT A", "1 a 5 A AT", "-0"),
    "an unknown allele": ("1 a 5 A G", "1 a 5 0 G, 1 a 5 G A", "x -0"),
    "copies": ("1 a 5 A G", "1 a 5 A G, 1 a 5 A G", "0 0"),
    "swapped copies": ("1 a 5 A G", "1 a 8 G A, 1 a 9 A G", "-0 0"),
    "twins": ("1 . 5 A G, 1 . 5 A G", "1 b 1 A G, 1 . 5 G A, 1 . 5 G A", "x -0 -1"),
    "a named twin": ("1 . 5 A G, 1 b 5 A G", "1 b 5 A G, 1 . 5 G A", "1 -0"),
    "X": ("23 . 5 A G, X . 6 A G", "X . 5 G A, 23 . 6 A G", "-0 1"),
    "chr": ("1 . 5 A G, chr2 . 5 A G", "02 . 5 A G, Chr1 . 5 A G", "1 0"),
    "Y, XY, MT": (
        "24 . 5 A G, 25 . 5 A G, 26 . 5 A G",
        "chrM . 5 A G, PAR1 . 5 A G, y . 5 A G",
        "2 1 0",
    ),
    "a place as the ID": ("1 1:5:A:G 5 A G", "chr1 chr1:5:A:G 5 A G", "0"),
    "the same, lifted": ("1 1:5:A:G 5 A G", "1 . 5 A G, 1 1:5:A:G 9 A G", "x 0"),
    "floats": ("10 . 5 A G", "1.0 . 5 A G, 10.0 . 5 A G", "x 0"),
    "cattle": ("23 . 5 A G", "X . 5 A G, 23 . 5 A G", "x 0"),
    "colons in an allele": ("1 . 5 <INS:ME> G", "chr1 . 5 G <INS:ME>", "-0"),
}


@pytest.mark.parametrize("case", MATCHES)
def test_the_right_variant_is_found(tmp_path, case):
    old, new, layout = MATCHES[case]
    fit, calls = fitted_on(tmp_path, old), columns(layout)
    expected = fit.intercept + imputed(NEW, CALLS)[:, : len(fit.coef)] @ fit.coef
    assert_allclose(fit.predict(cohort(tmp_path / "new", calls, new)), expected)


def test_an_id_may_be_repeated_in_another_chromosomes_file(tmp_path):
    files = [cohort(tmp_path / f"c{j}", NEW[:, [j]], f"{j + 1} a 5 A G") for j in range(2)]
    X, fit = hstack(files), fitted_on(tmp_path, "2 a 5 A G")
    assert list(X.feature_names) == ["1:5:A:G", "2:5:A:G"]
    assert_allclose(fit.predict(X), fit.predict(imputed(NEW[:, [1]], CALLS[:, [0]])))
    both = lassors.fit(X, NEW[:, 0] > 0, 0.01)
    assert_allclose(both.predict(hstack(files[::-1])), both.predict(imputed(NEW[:, :2])))
    with pytest.raises(ValueError, match="2 columns named"):
        hstack([files[0], files[0]])


REFUSALS = {
    "the same twice": ("1 a 5 A G", "1 a 5 A G, 1 a 5 A G", "'a' is in doubt.*'1:5:A:G'"),
    "two other places": ("1 a 5 A G", "1 a 8 A G, 1 a 9 G A", "in doubt.*'1:8:A:G', '1:9:G:A'"),
    "two other chromosomes": ("1 a 5 A G", "2 a 5 A G, 3 a 6 A G", "in doubt"),
    "no ID": ("1 . 5 A G", "1 . 5 A G, 1 . 5 A G", "in doubt"),
    "a third twin": ("1 . 5 A G, 1 . 5 A G", "1 . 5 A G, 1 . 5 A G, 1 . 5 A G", "in doubt"),
    "one twin": ("1 . 5 A G, 1 . 5 A G", "1 . 5 A G", "only one variant for the two"),
    "one unplaced twin": ("0 . 0 A G, 0 . 0 A G", "0 . 0 A G", "in doubt"),
    "its place has other alleles": ("1 a 5 A G", "2 a 5 A G, 1 a 5 T C", "alleles T/C"),
    "only the other indel": ("1 . 5 AT A, 1 . 5 A AT", "1 . 5 A AT", "alleles A/AT"),
    "calls with no alleles": ("1 a 5 A G", "1 a 5 0 0", "alleles 0/0"),
    "another chromosome": ("1 . 5 A G", "10 . 5 A G", "no variant with the ID '1:5:A:G'"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_doubt_is_an_error(tmp_path, case):
    old, new, message = REFUSALS[case]
    X = cohort(tmp_path / "new", NEW[:, : new.count(",") + 1], new)
    with pytest.raises(ValueError, match=message):
        fitted_on(tmp_path, old).predict(X)


@pytest.mark.parametrize("ids", ["abcd", "...."])
@pytest.mark.parametrize("unknown", "0.")
def test_one_person_with_no_call_gets_the_fitted_mean(tmp_path, ids, unknown):
    def bim(alleles):
        return ",".join(f"1 {ids[j]} {j + 1} {a} {b}" for j, (a, b) in enumerate(alleles))

    fit = fitted_on(tmp_path, bim(["AG"] * 4))
    alleles = [2 * unknown, unknown + "A", unknown + "G", "GA"]
    person = cohort(tmp_path / "new", np.array([[MISSING, 0, 0, 1]]), bim(alleles))
    mean = CALLS[CALLS[:, 0] != MISSING, 0].mean()
    assert_allclose(fit.predict(person), fit.intercept + fit.coef @ [mean, 2, 0, 1])


def test_older_pickles_open_and_predict(tmp_path, monkeypatch):
    """The fixture's models know no places, and its genotypes name the files `old` and no stamp."""
    saved = pickle.loads(FIXTURE.read_bytes())
    monkeypatch.chdir(tmp_path)
    for suffix, content in saved["files"].items():
        Path(f"old.{suffix}").write_bytes(content)
    variants = "1 a 5 A AT, 1 a 5 AT A, X . 7 G A, 2 b 8 A G, 2 b 9 A G"
    calls = saved["calls"]
    other = np.c_[calls[::-1, 0], calls[:, 0], turned(calls[:, 1]), calls[:, 2:]]
    matrices = [*pickle.loads(saved["matrices"]), cohort(tmp_path / "new", other, variants)]
    for model in saved["models"]:
        for X in matrices:
            assert_allclose(model.predict(X), saved["predictions"][: len(X)])
            assert_allclose(model.predict(hstack([X[:5]])), saved["predictions"][:5])
        with pytest.raises(ValueError, match="'a' is in doubt"):
            model.predict(cohort(tmp_path / "odd", other, variants.replace("1 a", "3 a", 1)))


PEOPLE = np.array([f"f{i} s{i}" for i in range(N)])
SIBLINGS = np.array([f"f{i // 2} {i % 2}" for i in range(N)])
NO_FAMILIES = np.array([f"0 s{i}" for i in range(N)])
STRANGERS = np.array([f"g{i} t{i}" for i in range(N)])
SWAP = np.r_[2, 1, 0, 3:N]


def two_files(tmp_path, ours, theirs):
    return [
        cohort(tmp_path / "a", CALLS[:, :1], "1 a 1 A G", ours),
        cohort(tmp_path / "b", CALLS[SWAP, 1:2], "2 b 1 A G", theirs),
    ]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (PEOPLE, PEOPLE[SWAP]),
        (SIBLINGS, SIBLINGS[SWAP]),
        (PEOPLE, NO_FAMILIES[SWAP]),
        (PEOPLE, [*STRANGERS[:2], *PEOPLE[:-2]]),
    ],
    ids=["order", "families", "no families", "overlap"],
)
def test_samples_in_another_order_are_refused(tmp_path, ours, theirs):
    left, right = two_files(tmp_path, ours, theirs)
    strangers = cohort(tmp_path / "c", CALLS, samples=STRANGERS[::-1])
    message = "'(f0 )?s?0' is in row 0 of matrix . and in row 2 of matrix"
    for matrices in ([left, right], [hstack([NEW * 1.0, left]), NEW * 1.0, right]):
        with pytest.raises(ValueError, match=message):
            hstack(matrices)
    if "g0 t0" not in theirs:
        with pytest.raises(ValueError, match=message):
            hstack([strangers, left, right])


def test_picked_rows_are_compared(tmp_path):
    left, right = two_files(tmp_path, SIBLINGS, SIBLINGS[SWAP])
    rows = np.r_[0, 0:N]
    X = hstack([left[rows], right[SWAP][rows]])
    assert_allclose(lassors.fit(X, 2 * imputed(CALLS[rows])[:, 1], 1e-6).coef, [0, 2], atol=1e-4)
    with pytest.raises(ValueError, match="joins rows by position"):
        hstack([left[::-1], right[SWAP]])


@pytest.mark.parametrize(
    ("theirs", "count"), [(STRANGERS, 40), (NO_FAMILIES, 40), (["g t", *PEOPLE[1:]], 1)]
)
def test_other_ids_get_a_warning(tmp_path, theirs, count):
    with pytest.warns(UserWarning, match=f"sample IDs in {count} of 40 rows.*'f0 s0'") as caught:
        X = hstack(two_files(tmp_path, PEOPLE, theirs))
    assert [one.filename for one in caught] == [__file__]
    assert hstack([X, NEW * 1.0]).shape == (N, 6)


def test_a_frame_indexed_by_the_samples_must_be_in_their_order(tmp_path):
    G = cohort(tmp_path / "a", CALLS, samples=[f"f {i}" for i in range(N)])
    frame = pd.DataFrame({"FID": "f", "IID": np.arange(N), "age": 1.0})
    for indexed in (
        frame.set_index(["FID", "IID"]),
        frame.set_index("IID")[["age"]],
        frame[["age"]].set_axis(G.sample_ids),
    ):
        assert hstack([indexed, G]).shape == (N, 5)
        with pytest.raises(ValueError, match="row 0 of matrix 1 and in row 2 of matrix 0"):
            hstack([indexed.iloc[SWAP], G])
    assert hstack([frame[["age"]].iloc[SWAP], G]).shape == (N, 5)
