"""A polygenic score on other cohorts."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lassors
from calls import MISSING, draw_calls, imputed, plink2, turned, write_plink
from lassors import hstack, read_plink

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 60
CALLS, NEW = draw_calls(N, 4), draw_calls(11, 4, seed=1, missing=0.3)
AGE = pd.DataFrame({"age": np.sin(np.arange(N))})
FITTED = "1 a 5 A G, 1 b 6 A T, X c 7 C A, 2 d 8 AC A"


def cohort(stem, calls, variants):
    """Variants as `chromosome ID position a1 a2`, between commas."""
    write_plink(stem, calls).with_suffix(".bim").write_text(variants.replace(",", "\n"))
    return read_plink(stem)


def fitted_on(tmp_path, variants=FITTED):
    calls = CALLS[:, : variants.count(",") + 1]
    y = imputed(calls) @ np.arange(1.0, calls.shape[1] + 1) + AGE["age"]
    fit = lassors.fit(hstack([AGE, cohort(tmp_path / "old", calls, variants)]), y, 0.01)
    assert fit.coef.all()
    return pickle.loads(pickle.dumps(fit))


def columns(layout):
    """A digit is that fitted variant, with `-` if swapped, and `x` is another."""
    known = {str(j): NEW[:, j] for j in range(4)} | {f"-{j}": turned(NEW[:, j]) for j in range(4)}
    return np.column_stack([known.get(one, NEW[::-1, 0]) for one in layout.split()])


def expected(fit, absent=()):
    calls = np.where(np.isin(range(4), absent), MISSING, NEW)
    return imputed(calls, CALLS)[:, : len(fit.coef) - 1] @ fit.coef[1:]


COHORTS = {
    "the same": (FITTED, "0 1 2 3"),
    "swapped": ("2 d 8 A AC, 1 a 5 G A, 1 b 6 T A, 23 c 7 A C", "-3 -0 -1 -2"),
    "flipped": ("1 a 5 T C, 1 b 6 A T, chrX c 7 t g, 2 d 8 GT T", "0 1 -2 3"),
    "repeated": (FITTED + ", 1 a 5 C T, 1 a 5 A G, X c 7 C A", "0 1 2 3 -0 0 2"),
    "other alleles beside it": ("1 a 5 A C, X c 7 G A," + FITTED, "x x 0 1 2 3"),
    "its own strand first": ("1 a 5 T C," + FITTED, "x 0 1 2 3"),
}


@pytest.mark.parametrize("case", COHORTS)
@pytest.mark.parametrize("ids", ["kept", "renamed", "dots"])
def test_the_score_does_not_depend_on_the_cohorts_form(tmp_path, case, ids):
    fit, (variants, layout) = fitted_on(tmp_path), COHORTS[case]
    for name in "abcd" * (ids != "kept"):
        variants = variants.replace(f" {name} ", " . " if ids == "dots" else f" new_{name} ")
    G = cohort(tmp_path / "new", columns(layout), variants)
    assert_allclose(fit.polygenic_score(G, match="position"), expected(fit), rtol=1e-13)
    if ids == "kept":
        assert_allclose(fit.polygenic_score(G), expected(fit), rtol=1e-13)
    else:
        with pytest.raises(ValueError, match="lack 4 of the model's 4.*match='position'"):
            fit.polygenic_score(G)


@pytest.mark.parametrize(
    ("old", "new", "layout"),
    [
        ("1 a 5 A G, 1 b 5 A G", "1 p 5 T C, 1 q 5 G A", "0 -1"),
        ("1 a 5 A G, 1 b 5 A G", "1 b 5 A G, 1 a 5 A G", "1 0"),
        ("1 a 5 A G, 1 b 5 C G", "1 p 5 C G, 1 q 5 C T", "1 -0"),
        ("1 a 5 AT A, 1 b 5 A AT", "1 p 5 A AT, 1 q 5 AT A", "1 0"),
    ],
)
def test_variants_at_one_place(tmp_path, old, new, layout):
    fit, G = fitted_on(tmp_path, old), cohort(tmp_path / "new", columns(layout), new)
    assert_allclose(fit.polygenic_score(G, match="position"), expected(fit))


def test_fitted_copies_share_a_variant(tmp_path):
    fit = fitted_on(tmp_path, "1 a 5 A G, 1 b 5 A G")
    score = fit.polygenic_score(cohort(tmp_path / "n", NEW[:, :1], "1 p 5 A G"), match="position")
    assert_allclose(score, imputed(NEW[:, [0, 0]], CALLS[:, :2]) @ fit.coef[1:])


def test_another_fitted_variant_is_not_taken_for_the_other_strand(tmp_path):
    fit = fitted_on(tmp_path, "1 a 5 A C, 1 b 5 T G")
    G = cohort(tmp_path / "new", columns("1"), "1 q 5 T G")
    with pytest.warns(UserWarning, match="lack 1 of"):
        assert_allclose(fit.polygenic_score(G, match="position", absent="mean"), expected(fit, [0]))


@pytest.mark.parametrize("match", ["id", "position"])
def test_an_absent_variant_is_its_fitted_mean(tmp_path, match):
    fit = fitted_on(tmp_path)
    G = cohort(tmp_path / "new", columns("0 x 3"), "1 a 5 A G, 1 b 6 A C, 2 d 8 AC A")
    message = (
        "lack 2 of the model's 4 variants: 'b', 'c'.*'b' has the alleles A/C in X, but had A/T"
    )
    with pytest.raises(ValueError, match=f"{message}.*absent='mean'"):
        fit.polygenic_score(G, match=match)
    with pytest.warns(UserWarning, match=message) as caught:
        assert_allclose(fit.polygenic_score(G, absent="mean", match=match), expected(fit, [1, 2]))
    assert [one.filename for one in caught] == [__file__]


def test_copies_that_disagree_are_an_error(tmp_path):
    G = cohort(tmp_path / "new", columns("0 x"), "1 p 5 A G, 1 q 5 A G")
    with pytest.raises(ValueError, match="'a' is in doubt"):
        fitted_on(tmp_path, "1 a 5 A G").polygenic_score(G, absent="mean", match="position")


def test_several_files_arrays_and_covariates(tmp_path):
    fit, lines = fitted_on(tmp_path), FITTED.split(",")
    files = [cohort(tmp_path / f"c{j}", NEW[:, [j]], lines[j]) for j in range(4)]
    arrays = [lassors.Genotypes(part, missing=MISSING) for part in (NEW[:, :1], NEW[:, 1:])]
    for G in files, files[::-1], hstack([files[3], NEW * np.nan, *files[:3]]), arrays:
        assert_allclose(fit.polygenic_score(G), expected(fit))
    X = hstack([AGE[:11], *files])
    rest = fit.intercept + fit.coef[0] * AGE["age"][:11]
    assert_allclose(fit.polygenic_score(X) + rest, fit.decision_function(X))
    with pytest.raises(ValueError, match="has 3 variants, but the model was fitted on 4"):
        fit.polygenic_score(arrays[1])


def test_several_outputs_and_none_in_the_model(tmp_path):
    old, new = cohort(tmp_path / "old", CALLS, FITTED), cohort(tmp_path / "new", NEW, FITTED)
    fit = lassors.fit(old, pd.DataFrame(imputed(CALLS)[:, [0, 2]], columns=["p", "q"]), 0.1)
    assert_allclose(fit.polygenic_score(new), imputed(NEW, CALLS) @ fit.coef.T)
    weights = fit.variant_weights().set_index("id")
    assert_allclose(weights.loc[["a", "c"], ["weight[p]", "weight[q]"]], fit.coef.T[[0, 2]])
    empty = lassors.fit(old, AGE["age"], 9.0)
    assert empty.polygenic_score(new, match="position").tolist() == [0] * 11
    assert empty.variant_weights().shape == empty.variant_weights("polars").shape == (0, 8)


@pytest.mark.parametrize("backend", [None, "polars"])
def test_the_weights_are_the_fitted_table(tmp_path, backend):
    G = cohort(tmp_path / "old", CALLS, FITTED.replace(" c ", " . "))[10:]
    fit = lassors.fit(hstack([AGE[10:], G]), imputed(CALLS[10:])[:, 2] + AGE["age"][10:], 0.1)
    weights, table = fit.variant_weights(backend), G.variant_table()
    assert list(weights.columns) == [*table.columns, "weight"]
    assert [list(weights[name]) for name in weights.columns] == [
        [value] for value in (*table.iloc[2], fit.coef[3])
    ]
    assert list(weights["id"]) == ["X:7:C:A"]


def test_bad_arguments(tmp_path):
    fit, G = fitted_on(tmp_path), cohort(tmp_path / "new", NEW, FITTED)
    for options in {"absent": "zero"}, {"match": "name"}:
        with pytest.raises(ValueError, match="must be one of"):
            fit.polygenic_score(G, **options)
    for other in NEW, "new", hstack([AGE]):
        with pytest.raises(TypeError, match="what read_plink or Genotypes returns"):
            fit.polygenic_score(other)
    with pytest.raises(ValueError, match="variant_weights needs a model .* on genotypes"):
        lassors.fit(AGE, AGE["age"], 0.1).variant_weights()


def test_only_the_models_variants_are_read(tmp_path, monkeypatch):
    fit, tallied, core = fitted_on(tmp_path), [], lassors._lassors.PackedCalls
    others = "".join(f",3 r{j} {j + 1} A G" for j in range(500))
    G = cohort(tmp_path / "new", np.c_[NEW, draw_calls(11, 500)], FITTED + others)

    def counted(*arguments, tally, **options):
        calls = core(*arguments, tally=tally, **options)
        tallied.append(tally * calls.shape[1])
        return calls

    monkeypatch.setattr(lassors._lassors, "PackedCalls", counted)
    assert_allclose(fit.polygenic_score(G), expected(fit))
    fit.predict(hstack([AGE[:11], G]))
    assert tallied == [0, 0]


def test_an_older_model(tmp_path, monkeypatch):
    """It kept no share of missing calls, and no place but in a name."""
    saved = pickle.loads((Path(__file__).parents[1] / "fixtures/plink-2.pickle").read_bytes())
    monkeypatch.chdir(tmp_path)
    for suffix, content in saved["files"].items():
        Path(f"old.{suffix}").write_bytes(content)
    fit, G = saved["models"][0], read_plink("old")
    assert_allclose(fit.polygenic_score(G) + fit.intercept, saved["predictions"])
    weights = fit.variant_weights()
    assert_allclose(weights["frequency"], G.variant_table()["frequency"][fit.support])
    assert weights["missing"].isna().all()
    with pytest.raises(ValueError, match="saved by a lassors that did not keep them"):
        fit.polygenic_score(G, match="position")
    for X in pickle.loads(saved["matrices"]):
        if isinstance(X, lassors.Genotypes):
            assert len(X.variant_table()) == X.shape[1]
            assert (X.family_ids is None) == (X.sample_ids is None)


@pytest.mark.parametrize("form", ["bed", "pgen"])
def test_plink2_gives_the_same_scores(tmp_path, form):
    """On variants with no IDs."""
    has_dosages, file = form == "pgen", {"bed": "--bfile", "pgen": "--pfile"}[form]
    if has_dosages:
        pytest.importorskip("pgenlib")
    plink2(tmp_path, "--dummy 203 300 0.05 acgt dosage-freq=0.6 --seed 1 --out raw")
    pvar = pd.read_csv(tmp_path / "raw.pvar", sep="\t")
    pvar.assign(ID=".", POS=pvar.index + 1).to_csv(tmp_path / "raw.pvar", sep="\t", index=False)
    plink2(tmp_path, f"--pfile raw --make-{form} --out all")
    G = read_plink(tmp_path / "all", dosages=has_dosages)
    fit = lassors.fit(G[:150], np.sin(np.arange(150)), 0.01)
    fit.variant_weights().to_csv(tmp_path / "weights", sep="\t", index=False)
    keep = pd.DataFrame({"#FID": G.family_ids, "IID": G.sample_ids})[:150]
    keep.to_csv(tmp_path / "train", sep="\t", index=False)
    named = f"{file} all --set-missing-var-ids @:#:$a:$r"
    plink2(tmp_path, f"{named} --keep train --freq counts --out train")
    score = "--read-freq train.acount --score weights 2 4 8 header cols=scoresums"
    plink2(tmp_path, f"{named} {score} --out all")
    printed = pd.read_csv(tmp_path / "all.sscore", sep="\t")["SCORE1_SUM"]
    assert len(fit.support) > 50
    # It prints six digits. A missing dosage's mean is a float32 here.
    assert_allclose(fit.polygenic_score(G), printed, rtol=5e-6, atol=1e-7 * has_dosages)
