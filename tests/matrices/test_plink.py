"""Reading PLINK's files."""

import gzip
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lassors
from calls import MISSING, draw_calls, imputed, plink2, values, write_plink
from lassors import read_plink

N, P = 43, 7
CALLS = draw_calls(N, P)
Y = imputed(CALLS) @ np.arange(1, P + 1) + np.sin(np.arange(N))
IDS = np.array([f"rs{j}" for j in range(P)])


@pytest.fixture
def stem(tmp_path):
    return write_plink(tmp_path / "chr1.qc", CALLS)


def file(stem, suffix):
    return stem.with_name(f"{stem.name}.{suffix}")


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 43])
def test_values_and_names(n, tmp_path):
    calls = CALLS[:n].copy()
    calls[:, 1], calls[:, 2] = MISSING, 2
    stem = write_plink(tmp_path / "a.b", calls)
    for path in (stem, str(stem), file(stem, "bed")):
        G = read_plink(path)
        assert G.shape == (n, P)
        assert_allclose(values(G), imputed(calls))
        assert list(G.feature_names) == list(IDS)
        assert list(G.sample_ids) == [f"s{i}" for i in range(n)]


@pytest.mark.parametrize("samples", [[40, 2, 2, 17, -1], np.arange(N) % 3 == 0])
def test_samples(stem, samples):
    G = read_plink(stem, samples=samples)
    assert_allclose(values(G), imputed(CALLS[samples]))
    assert_array_equal(G.sample_ids, read_plink(stem).sample_ids[samples])


@pytest.mark.parametrize("samples", [[], [N], [True], ["s99"], [[1]], 3, np.zeros(N, bool)])
def test_bad_samples(stem, samples):
    with pytest.raises((TypeError, ValueError), match="samples"):
        read_plink(stem, samples=samples)


SPELLINGS = {
    "spaces": lambda text: text.replace("\t", "   ").replace("\n", " \n ").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.strip().encode(),
    "blank lines": lambda text: text.replace("\n", "\n\n").encode(),
    "a family with no ID": lambda text: text.replace("f3 ", "#N/A ").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "extra fields": lambda text: text.replace("\n", " 0.25 x\n").encode(),
    "extra fields on one line": lambda text: text.replace("\n", "\t7\n", 1).encode(),
    "no centimorgans": lambda text: text.replace("\t0\t", "\t").encode(),
    "empty centimorgans": lambda text: text.replace("\t0\t", "\t\t").encode(),
    "words for sex": lambda text: (
        text.replace("0 0 1", "a b unknown", 1).replace("0 0 1 -9", "0 0 other case", 9).encode()
    ),
    "# headers": lambda text: (
        ("#CHR SNP CM BP A1 A2\n" if "rs0" in text else "#FID IID PAT MAT SEX PHENO\n") + text
    ).encode(),
    "comments": lambda text: ("## by me\n# made on May 1 2020 1\n" + text + "#end\n").encode(),
    "a line commented out": lambda text: ("#" + text.partition("\n")[0] + "\n" + text).encode(),
    "PLINK 2's fields": lambda text: (
        "#CHROM POS ID REF ALT\n" + re.sub(r"(rs.)\t0\t(.)\tA\tG", r"\2 \1 G A", text)
        if "rs0" in text
        else "#IID SEX\n" + re.sub(r"f\d+ (s\d+).*", r"\1 1", text)
    ).encode(),
    "Latin-1": lambda text: text.replace("f3 ", "M\xfcller ").encode("latin-1"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "from DOS": lambda text: text.encode() + b"\x1a",
    "from R": lambda text: (
        text.replace("rs0\t0\t1", '"rs0" 0 1e+00').replace(" s0", ' "s0"').encode()
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.filterwarnings("error")
def test_spellings(stem, spelling):
    fit = lassors.fit(read_plink(stem), Y, 0.01)
    for path in file(stem, "bim"), file(stem, "fam"):
        path.write_bytes(SPELLINGS[spelling](path.read_text()))
    G = read_plink(stem)
    assert_allclose(values(G), imputed(CALLS))
    assert list(G.feature_names) == list(IDS)
    assert list(G.sample_ids) == [f"s{i}" for i in range(N)]
    assert_allclose(fit.predict(G), fit.predict(imputed(CALLS)))
    # Without IDs, the names show the other fields.
    file(stem, "bim").write_bytes(_without_ids(file(stem, "bim").read_bytes()))
    assert list(read_plink(stem).feature_names) == [f"1:{j + 1}:A:G" for j in range(P)]


def _without_ids(data):
    encoding = "utf-16" if b"\0" in data else "utf-8"
    return re.sub(r"rs\d", ".", data.decode(encoding)).encode(encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_ids_keep_their_letters(stem, encoding):
    name = "\u0160m\xeddov\xe0\xa0\u2026B"
    for path, old in (file(stem, "bim"), "rs3"), (file(stem, "fam"), "s3"):
        path.write_bytes(path.read_text().replace(old, name, 1).encode(encoding))
    G = read_plink(stem)
    assert G.feature_names[3] == G.sample_ids[3] == name


def test_a_negative_position_gets_a_warning(tmp_path):
    stem = write_plink(tmp_path / "a", CALLS, positions=[1, -2, 0, 4, -1, 6, 7])
    with pytest.warns(UserWarning, match="a.bim.*negative position to 'rs1', 'rs4'\\.") as caught:
        G = read_plink(stem)
    assert [one.filename for one in caught] == [__file__]
    assert_allclose(values(G), imputed(CALLS))


def test_a_lost_sample_that_the_size_hides_gets_a_warning(stem):
    file(stem, "fam").write_text(file(stem, "fam").read_text().replace("\n", "", 1))
    with pytest.warns(UserWarning, match="more samples than the 42"):
        read_plink(stem)


def test_repeated_and_absent_ids(tmp_path):
    ids, places = ["a", ".", "b", "b", ".", ".", "1:2:A:G#2"], [1, 2, 3, 4, 2, 2, 9]
    G = read_plink(write_plink(tmp_path / "a", CALLS, ids, positions=places))
    made = ["1:2:A:G", "1:3:A:G", "1:4:A:G", "1:2:A:G#3", "1:2:A:G#4"]
    assert list(G.feature_names) == ["a", *made, ids[-1]]
    fit = lassors.fit(G, Y, 0.01)
    assert_allclose(fit.predict(G), fit.predict(imputed(CALLS)))


@pytest.mark.parametrize(
    ("suffix", "change", "message"),
    [
        ("bed", lambda data: data[:-1], "truncated.*79 bytes.*7 variants of 43 samples take 80"),
        ("bed", lambda data: data + b"\0", "too long"),
        ("bed", lambda data: b"", "is empty"),
        ("bed", lambda data: data[:2] + b"\0" + data[3:], "sample-major"),
        ("bed", lambda data: b"chr1\t1\t9\n", "not a PLINK .bed"),
        ("bim", lambda data: b"", "bim lists no variants"),
        ("bim", lambda data: data[:-3], "bim, line 7: expected 6 fields"),
        ("bim", lambda data: b"CHR SNP CM BP A1 A2\n" + data, "line 1.*position.*no header"),
        ("bim", lambda data: gzip.compress(data), "bim is not text"),
        ("bim", lambda data: data.replace(b"\t0", b"", 1), "line 2: expected 5 fields"),
        ("bim", lambda data: b"1 rs0 0 100 A\n" + data, "line 1: allele 1 is '100'"),
        ("bim", lambda data: b"1 rs 0 0 100 A G\n" + data, "line 1: allele 1 is '100'"),
        ("bim", lambda data: data.replace(b"rs1", b"rs 1"), "line 2.*'rs 1' holds a space"),
        ("fam", lambda data: data.replace(b"s1 ", b'"s 1" '), "line 2.*s 1.* holds a space"),
        ("fam", lambda data: b"FID IID PAT MAT SEX Y AGE\n" + data, "line 1.*sex.*no header"),
        ("fam", lambda data: data.replace(b"f1 ", b'"f\t1" '), "line 2.*holds a space"),
        ("bim", lambda data: re.sub(rb"rs\d", b"", data), "line 1: field 2 is empty"),
        ("fam", lambda data: b"0 1 2 3 4 5\n" + data, "line 1.*sex.*no header"),
        ("fam", lambda data: data.replace(b" -9", b""), "line 1: expected 6 fields"),
        ("fam", lambda data: b"\n", "fam lists no samples"),
        ("fam", lambda data: data.replace(b" ", b","), "fam, line 1: expected 6 fields"),
        ("fam", lambda data: b"FID IID PAT MAT SEX PHENO\n" + data, "line 1.*sex.*no header"),
    ],
)
def test_faulty_files(stem, suffix, change, message):
    file(stem, suffix).write_bytes(change(file(stem, suffix).read_bytes()))
    with pytest.raises(ValueError, match=message):
        read_plink(stem)


@pytest.mark.parametrize("suffix", ["bed", "bim", "fam"])
def test_an_absent_file_is_named(stem, suffix):
    file(stem, suffix).unlink()
    with pytest.raises(FileNotFoundError, match=f"chr1.qc.{suffix}"):
        read_plink(stem)


def mutated(rng, data):
    pieces = [b"", b" ", b"\t", b"\n", b"\r", b"\0", b".", b"#", b"nan", b"1e999", b"\xff\xfe"]
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(data) + 1)
        stop, copied = start + rng.choice([0, 1, 1, 1, 5, 15, 999]), rng.integers(len(data) + 1)
        new = [rng.bytes(1), rng.bytes(1), pieces[rng.integers(len(pieces))], data[copied:][:15]]
        data = data[:start] + new[rng.integers(4)] + data[stop:]
    return data


def second_fields(data):
    lines = [line.split() for line in data.decode("cp1252", "replace").splitlines()]
    return [fields[1] for fields in lines if fields and fields[0][0] != "#"]


@pytest.mark.parametrize("suffix", ["bed", "bim", "fam"])
@pytest.mark.filterwarnings("ignore:.*(more samples|negative position)")
def test_fuzzed_files_are_read_rightly_or_refused(tmp_path, suffix):
    rng, n_read = np.random.default_rng(0), 0
    for trial in range(300):
        stem = write_plink(tmp_path / str(trial), CALLS[:6, :4])
        file(stem, suffix).write_bytes(mutated(rng, file(stem, suffix).read_bytes()))
        try:
            G = read_plink(stem)
        except ValueError as error:
            assert type(error) is ValueError
            assert str(error).startswith(str(stem))
            continue
        bed, bim, fam = (file(stem, one).read_bytes() for one in ("bed", "bim", "fam"))
        ids, samples = second_fields(bim), second_fields(fam)
        bits = np.unpackbits(np.frombuffer(bed[3:], np.uint8), bitorder="little")
        low, high = bits.reshape(len(ids), -1, 2)[:, : len(samples)].T
        assert_allclose(values(G), imputed(np.array([[2, 1], [MISSING, 0]])[low, high]))
        assert list(G.sample_ids) == samples
        for name, given in zip(G.feature_names, ids, strict=True):
            assert (name == given) == (given != "." and ids.count(given) == 1)
        n_read += 1
    assert 15 < n_read < 285


def test_it_pickles_as_its_path(tmp_path, monkeypatch):
    calls = draw_calls(400, 300)
    stem = write_plink(tmp_path / "a", calls)
    monkeypatch.chdir(tmp_path)
    saved = pickle.dumps(read_plink("a", samples=[5, 1, 9]))
    monkeypatch.chdir(tmp_path.parent)
    assert len(saved) < 1000
    assert_allclose(values(pickle.loads(saved)), imputed(calls[[5, 1, 9]]))
    write_plink(stem, calls, alleles=["GA"] * 300)
    with pytest.raises(ValueError, match="other variants or samples"):
        pickle.loads(saved)


def test_plink2_writes_what_we_read_and_scores_as_we_predict(tmp_path):
    def table(name):
        return pd.read_csv(tmp_path / name, sep="\t", dtype={"IID": str})

    plink2(tmp_path, "--dummy 203 300 0.05 acgt --seed 1 --make-bed --out all")
    plink2(tmp_path, "--bfile all --export A --out all")
    whole, raw = read_plink(tmp_path / "all"), table("all.raw")
    bim = pd.read_csv(tmp_path / "all.bim", sep="\t", header=None, index_col=1)
    exported = raw.iloc[:, 6:]
    is_first = exported.columns == bim.index + "_" + bim[4]
    counts = np.where(is_first, exported, 2 - exported)
    assert 0.02 < np.isnan(counts).mean() < 0.1
    assert_allclose(values(whole), np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts))
    assert list(whole.sample_ids) == list(raw["IID"])

    raw[["FID", "IID"]][:150].to_csv(tmp_path / "train", sep=" ", header=False, index=False)
    bim[4][::2].to_csv(tmp_path / "swap", sep=" ", header=False)
    plink2(tmp_path, "--bfile all --keep train --freq --out train")
    plink2(tmp_path, "--bfile all --remove train --ref-allele force swap 2 1 --make-bed --out test")
    train, test = whole[:150], read_plink(tmp_path / "test")
    assert not np.allclose(values(test), values(whole[150:]), atol=0.5)
    y = values(train)[:, :40] @ np.cos(np.arange(40))
    fit = lassors.fit(train, y, 0.02)
    weights = pd.DataFrame({"allele": bim[4], "coef": fit.coef}).iloc[fit.support]
    weights.to_csv(tmp_path / "weights", sep=" ", header=False)
    plink2(
        tmp_path, "--bfile test --read-freq train.afreq --score weights cols=scoresums --out test"
    )
    assert len(weights) > 30
    assert_allclose(
        table("test.sscore")["SCORE1_SUM"] + fit.intercept, fit.predict(test), atol=2e-5
    )
