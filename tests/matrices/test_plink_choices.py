"""Choosing the samples and variants of a file, and their tables."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import lassors
from calls import MISSING, draw_calls, imputed, values, write_pgen, write_plink
from lassors import read_plink

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N, P = 43, 7
CALLS = draw_calls(N, P)
IDS = ["a", ".", "b", "b", "c", "d", "e"]
NAMES = np.array(["a", "1:2:A:G", "1:3:A:G", "1:4:A:G", "c", "d", "e"])


@pytest.fixture(params=["bed", "pgen", "dosages"])
def read(request, tmp_path):
    stem = (write_plink if request.param == "bed" else write_pgen)(tmp_path / "a", CALLS, IDS)
    return lambda **options: read_plink(stem, dosages=request.param == "dosages", **options)


def with_samples(tmp_path, samples):
    stem = write_plink(tmp_path / "a", CALLS[: len(samples)])
    stem.with_suffix(".fam").write_text("".join(f"{one} 0 0 1 -9\n" for one in samples))
    return stem


def test_every_way_to_choose(read):
    rows, columns = [40, 2, 2, 17], [6, 3, 1]
    ids, pairs = [f"s{i}" for i in rows], [(f"f{i}", f"s{i}") for i in rows]
    frames = pd.DataFrame(pairs), pl.DataFrame(pairs, orient="row")
    lists = list, tuple, np.array, pd.Series, pd.Index, pl.Series
    ways = [(kind(ids), kind(NAMES[columns].tolist())) for kind in lists]
    ways += [(kind(rows), kind([-1, 3, 1])) for kind in lists]
    ways += [
        (one, columns)
        for one in (pairs, np.array(pairs), pd.Index(pairs), *frames, pd.DataFrame(ids))
    ]
    for samples, variants in ways:
        chosen = read(samples=samples, variants=variants)
        for G in chosen, pickle.loads(pickle.dumps(chosen)):
            assert_allclose(values(G), imputed(CALLS[np.ix_(rows, columns)]), rtol=1e-6)
            assert list(zip(G.family_ids, G.sample_ids, strict=True)) == pairs
            assert list(G.feature_names) == list(NAMES[columns])
    masked = read(samples=np.arange(N) > 3, variants=pd.Series(np.arange(P) > 3))[::-2]
    assert_allclose(values(masked), imputed(CALLS[4:, 4:][::-2]), rtol=1e-6)


def test_a_model_of_some_variants_predicts_on_all(read):
    y = imputed(CALLS)[:, [3, 0]] @ [1, 2]
    fit = lassors.fit(read(variants=[3, 0]), y, 1e-3)
    assert_allclose(fit.coef, lassors.fit(imputed(CALLS)[:, [3, 0]], y, 1e-3).coef, atol=1e-4)
    for G in read(), read(variants=[0, 3, 2]):
        assert_allclose(fit.predict(G), fit.predict(imputed(CALLS)[:, [3, 0]]), rtol=1e-6)


@pytest.mark.parametrize("n_chosen", [60, 1500], ids=["gathered", "scanned"])
def test_a_path_on_a_choice_is_that_of_the_array(tmp_path, n_chosen):
    rng, calls = np.random.default_rng(0), draw_calls(2003, 900)
    rows, columns = rng.integers(2003, size=n_chosen), rng.permutation(900)[:700]
    G = read_plink(write_plink(tmp_path / "a", calls), samples=rows, variants=columns)
    X = imputed(calls[np.ix_(rows, columns)])
    y = X[:, :8].sum(axis=1) + rng.normal(size=n_chosen)
    found, wanted = (lassors.fit_path(one, y, alphas=12, eps=0.1, tol=1e-10) for one in (G, X))
    assert wanted.n_nonzero[-1] >= 8
    assert_allclose(found.predict(G), wanted.predict(X), atol=1e-4)
    assert not G._bytes.flags.owndata and G._bytes.nbytes == 900 * 501


def test_families_may_reuse_ids(tmp_path):
    stem = with_samples(tmp_path, ["7 1", "7 2", "8 1", "8 3", "9 9", "9 9"])
    for samples in [("8", "1"), "2"], pd.DataFrame({"FID": [8, 7], "IID": [1, 2]}):
        assert_allclose(values(read_plink(stem, samples=samples)), imputed(CALLS[[2, 1]]))
    assert list(read_plink(stem, samples=pd.Series([3, 2], name="IID")).sample_ids) == ["3", "2"]
    with pytest.raises(ValueError, match=r"'1'.* rows 0, 2 .*pair \(FID, IID\)"):
        read_plink(stem, samples=["1"])
    with pytest.raises(ValueError, match="'9 9'.* rows 4, 5 .*give positions"):
        read_plink(stem, samples=[("9", "9")])


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"samples": ["s1", "t", ("f1", "s2")]}, "lacks 2 of the IDs in samples: 't', 'f1 s2'"),
        ({"samples": [1000023]}, "position 1000023, out of range.*IDs as text"),
        ({"samples": ["s1", None]}, "None among its IDs"),
        ({"samples": [("f1", "s1", "x")]}, "not a pair"),
        ({"samples": "s1"}, "samples must list"),
        ({"variants": {"a", "c"}}, "variants must list.*order"),
        ({"variants": ["a", "z"]}, "lacks 1 of the IDs in variants: 'z'"),
        ({"variants": ["b"]}, "'b'.*several variants.*'1:3:A:G', '1:4:A:G'"),
        ({"variants": [0, 4, -7]}, "variants has 'a' more than once"),
        ({"variants": [True]}, "mask of 1 entries, for 7 variants"),
        ({"variants": []}, "picks no variants"),
        ({"variants": [0.5]}, "variants must be"),
    ],
)
def test_bad_choices(read, choice, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read(**choice)


@pytest.mark.parametrize("backend", [None, "polars"])
def test_the_table_of_variants(read, backend):
    table = read(samples=range(5, 30), variants=[4, 1]).variant_table(backend)
    calls = np.ma.masked_equal(CALLS[5:30, [4, 1]], MISSING)
    assert {name: list(table[name]) for name in table.columns} == {
        "chromosome": ["1", "1"],
        "id": ["c", "1:2:A:G"],
        "position": [5, 2],
        "allele1": ["A", "A"],
        "allele2": ["G", "G"],
        "frequency": pytest.approx(calls.mean(axis=0).data / 2),
        "missing": pytest.approx(calls.mask.mean(axis=0)),
    }


def test_the_table_of_an_array():
    G = lassors.Genotypes(np.array([[1, 3], [2, 3]], np.int8), missing=3)
    table = G.variant_table()
    assert G.family_ids is None and list(table["id"]) == ["x0", "x1"]
    assert_allclose(table[["frequency", "missing"]], [[0.75, 0], [np.nan, 1]])
