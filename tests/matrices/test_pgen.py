"""PLINK 2's own files."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lassors
from calls import MISSING, draw_calls, imputed, plink2, values, write_pgen, write_plink
from lassors import hstack, read_plink

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N, P = 43, 7
CALLS = draw_calls(N, P)


def draw_dosages(n, seed):
    """On PLINK's own grid, so that a file holds them exactly."""
    rng = np.random.default_rng(seed)
    return np.where(rng.random((n, P)) < 0.2, np.nan, rng.integers(32769, size=(n, P)) / 16384)


def filled(dosages, fitted):
    return np.where(np.isnan(dosages), np.nanmean(fitted, axis=0), dosages)


DOSAGES = draw_dosages(N, 0)


def test_which_file_a_path_means(tmp_path):
    stem = write_pgen(tmp_path / "a", CALLS[::-1])
    assert_allclose(values(read_plink(stem)), imputed(CALLS[::-1]))
    write_plink(stem, CALLS)
    for path, dosages, calls in [
        (stem, False, CALLS),
        (stem, True, CALLS[::-1]),
        (f"{stem}.pgen", False, CALLS[::-1]),
        (f"{stem}.bed", True, CALLS),
    ]:
        assert_allclose(values(read_plink(path, dosages=dosages)), imputed(calls), rtol=1e-6)
    with pytest.raises(FileNotFoundError, match="b.bed nor .*b.pgen"):
        read_plink(tmp_path / "b")


def test_dosages_fit_and_predict_with_the_fitted_means(tmp_path):
    G, new = read_plink(write_pgen(tmp_path / "a", DOSAGES), dosages=True), draw_dosages(9, 1)
    age, X = np.sin(np.arange(N))[:, None], filled(DOSAGES[:30], DOSAGES[:30])
    y = X @ np.arange(P) + age[:30, 0]
    fit, plain = (
        lassors.fit_cv(one, y, alphas=5, tol=1e-10).best
        for one in (hstack([G, age])[:30], np.c_[X, age[:30]])
    )
    assert_allclose(fit.coef, plain.coef, atol=1e-4)
    swapped = write_pgen(tmp_path / "b", 2 - new, alleles=["GA"] * P)
    other, wanted = read_plink(swapped, dosages=True), filled(new, DOSAGES[:30])
    assert_allclose(
        fit.predict(hstack([other, age[:9]])), fit.predict(np.c_[wanted, age[:9]]), 1e-6
    )
    assert_allclose(fit.polygenic_score(other), wanted @ fit.coef[:P], 1e-6)
    assert_allclose(values(other), filled(2 - new, 2 - new), 1e-6)


def test_unread_dosages_get_a_warning(tmp_path):
    dosages = np.where(CALLS == MISSING, np.nan, CALLS)
    dosages[-1, -1] = 1.03
    stem = write_pgen(tmp_path / "a", dosages)
    with pytest.warns(UserWarning, match="a.pgen has dosages.*dosages=True") as caught:
        assert values(read_plink(stem))[-1, -1] == 1
    assert [one.filename for one in caught] == [__file__]
    assert_allclose(values(read_plink(stem, variants=[0])), imputed(CALLS[:, :1]))


def test_without_pgenlib(tmp_path, monkeypatch):
    (tmp_path / "a.pgen").touch()
    monkeypatch.setitem(sys.modules, "pgenlib", None)
    with pytest.raises(ImportError, match="a.pgen needs pgenlib: pip install pgenlib"):
        read_plink(tmp_path / "a")


@pytest.mark.parametrize("dosages", [False, True])
def test_what_cannot_fit_is_refused_before_any_call_is_read(tmp_path, monkeypatch, dosages):
    stem = write_pgen(tmp_path / "a", np.zeros((9000, 8000), np.int8, order="F"))
    monkeypatch.setattr("lassors._checks.resources.usable_memory", lambda: 2**24)
    assert read_plink(stem, variants=range(50), dosages=dosages).shape == (9000, 50)
    monkeypatch.delattr("lassors._matrices.genotypes.pgen._Source._read")
    with pytest.raises(MemoryError, match="8,000 variants of 9,000.*make a .bed file"):
        read_plink(stem, dosages=dosages)


@pytest.mark.parametrize(
    ("suffix", "change"),
    [
        (".pgen", lambda data: data[:-9]),
        (".pgen", lambda data: b""),
        (".pgen", lambda data: b"text" * 20),
        (".pvar", lambda data: data + b"1\t9\tz\tA\tG\n"),
        (".psam", lambda data: data + b"f\ts\t1\n"),
    ],
)
def test_faulty_files(tmp_path, suffix, change):
    path = write_pgen(tmp_path / "a", CALLS).with_suffix(suffix)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(ValueError, match="a.pgen is damaged or cut short, or does not belong"):
        read_plink(tmp_path / "a")


def edited(tmp_path, suffix, change):
    """With two more fields a line, as most files have."""
    path = write_pgen(tmp_path / "a", CALLS).with_suffix(suffix)
    header, rest = path.read_text().split("\n", 1)
    path.write_text(change(f"{header}\tQUAL\tINFO\n" + rest.replace("\n", "\t9\tx=1\n")))
    return read_plink(tmp_path / "a")


@pytest.mark.parametrize("suffix", [".pvar", ".psam"])
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("x=1", '"a b c"'),
        lambda text: text.replace("\t9\t", "\t\t"),
        lambda text: text.replace("\t", " ").replace("\n", "\r\n"),
        lambda text: text.partition("\n")[0].lower() + "\n" + text.partition("\n")[2],
        lambda text: '##INFO=<ID=x,Description="a b">\n' + text,
    ],
)
def test_other_spellings(tmp_path, suffix, change):
    G, clean = edited(tmp_path, suffix, change), edited(tmp_path, suffix, str)
    assert G.variant_table().equals(clean.variant_table())
    assert (list(G.family_ids), list(G.sample_ids)) == (
        list(clean.family_ids),
        list(clean.sample_ids),
    )


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        (".pvar", "rs1", "", "line 3: the field ID is empty"),
        (".pvar", "rs1", "rs 1", "line 3: the field 'rs 1' holds a space"),
        (".pvar", "\tREF", "", "line 1: the header lacks REF"),
        (".psam", "f1\t", "\t", "line 3: the field FID is empty"),
        (".psam", "s1\t", "s 1\t", "line 3: the field 's 1' holds a space"),
    ],
)
def test_a_field_out_of_its_place_is_an_error(tmp_path, suffix, old, new, message):
    with pytest.raises(ValueError, match=f"a{suffix}, {message}"):
        edited(tmp_path, suffix, lambda text: text.replace(old, new))


@pytest.mark.parametrize("suffix", [".pgen", ".pvar", ".psam"])
def test_an_absent_file_is_named(tmp_path, suffix):
    write_pgen(tmp_path / "a", CALLS).with_suffix(suffix).unlink()
    with pytest.raises(FileNotFoundError, match=f"a{suffix}"):
        read_plink(tmp_path / "a.pgen")


@pytest.mark.parametrize("form", ["--make-pgen", "--make-pgen vzs", "--make-bpgen"])
def test_what_plink2_writes(tmp_path, form):
    pytest.importorskip("pgenlib")
    plink2(tmp_path, "--dummy 50 20 0.1 acgt dosage-freq=0.5 --seed 1 --out a")
    plink2(tmp_path, "--pfile a --export A --out a")
    plink2(tmp_path, f"--pfile a {form} --out b")
    G = read_plink(tmp_path / "b", dosages=True)
    exported, table = pd.read_csv(tmp_path / "a.raw", sep="\t").iloc[:, 6:], G.variant_table()
    assert list(exported.columns) == list(table["id"] + "_" + table["allele2"])
    assert_allclose(values(G), filled(2 - exported, 2 - exported), atol=1e-3)


@pytest.mark.parametrize("form", ["", "vzs"])
def test_several_alt_alleles_count_together(tmp_path, form):
    pytest.importorskip("pgenlib")
    lines = [
        "##fileformat=VCFv4.2",
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT p q r",
        "1 5 a A C,T . . . GT 0/2 1/2 0/0",
        "1 6 b A G . . . GT 1/1 0|1 0/0",
    ]
    (tmp_path / "a.vcf").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    plink2(tmp_path, f"--vcf a.vcf --make-pgen {form} --out a")
    with pytest.warns(UserWarning, match="several ALT alleles for 'a',"):
        G = read_plink(tmp_path / "a")
    assert values(G).tolist() == [[1, 2], [2, 1], [0, 0]]
    assert list(G.variant_table()["allele1"]) == ["C,T", "G"]
    assert list(read_plink(tmp_path / "a", variants=["b"]).family_ids) == ["0"] * 3
