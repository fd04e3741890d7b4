"""A `.bed` file that changes after it was read."""

import copy
import os
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lassors
from calls import bed_bytes, draw_calls, imputed, write_plink
from lassors import hstack, read_plink

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows locks a mapped file")

# Several pages of memory, as only a read past the last page of a cut file is a fault.
CALLS = draw_calls(400, 200)
Y = imputed(CALLS)[:, 0]


def rewrite(bed):
    """Within one tick of the file system's clock."""
    before = bed.stat()
    bed.write_bytes(bed_bytes(CALLS[::-1]))
    os.utime(bed, ns=(before.st_atime_ns, before.st_mtime_ns))


def replace(bed):
    bed.with_suffix(".new").write_bytes(bed_bytes(CALLS[::-1]))
    bed.with_suffix(".new").replace(bed)


CHANGES = {
    "cut": lambda bed: os.truncate(bed, 100),
    "emptied": lambda bed: os.truncate(bed, 0),
    "longer": lambda bed: bed.write_bytes(bed.read_bytes() + b"\0"),
    "moved and cut": lambda bed: os.truncate(bed.rename(bed.with_suffix(".old")), 100),
    "rewritten": rewrite,
    "replaced": replace,
}


@pytest.fixture
def bed(tmp_path):
    return write_plink(tmp_path / "study", CALLS).with_suffix(".bed")


@pytest.mark.parametrize("change", CHANGES)
def test_every_use_names_the_file(bed, change):
    used = read_plink(bed)
    fit, model = lassors.fit(used, Y, 0.1), lassors.Lasso(0.1).fit(used, Y)
    matrices = [used, read_plink(bed), used[::-1], hstack([read_plink(bed)])]
    CHANGES[change](bed)
    uses = [
        lambda X: lassors.fit(X, Y, 0.1),
        lambda X: lassors.fit_cv(X, Y),
        lambda X: lassors.SparseRegressor().fit(X, Y),
        lambda X: fit.score(X, Y),
        lambda X: hstack([X, Y[:, None]]),
        lambda X: X[:5],
        *(fit.predict, model.predict, np.asarray, pickle.dumps, copy.deepcopy),
    ]
    for X in matrices:
        for use in uses:
            with pytest.raises(ValueError, match="study.bed has changed since read_plink"):
                use(X)


@pytest.mark.parametrize("step", ["PackedCalls", "solve", "predict"])
def test_a_change_while_the_core_reads_discards_the_result(bed, monkeypatch, step):
    G, core, original = read_plink(bed), getattr(lassors._lassors, step), bed.read_bytes()

    def disturbed(*arguments, **options):
        rewrite(bed)
        return core(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(lassors._lassors, step, disturbed)
        with pytest.raises(ValueError, match="study.bed has changed") as caught:
            lassors.fit(G, Y, 0.1).predict(G)
    assert ("predict" in [entry.name for entry in caught.traceback]) == (step == "predict")
    bed.write_bytes(original)
    assert_allclose(lassors.fit(G, Y, 0.1).coef, lassors.fit(imputed(CALLS), Y, 0.1).coef)


@pytest.mark.parametrize(
    "change",
    [os.remove, lambda bed: bed.chmod(0o400), lambda bed: bed.rename(bed.with_suffix(".old"))],
    ids=["deleted", "read-only", "moved"],
)
def test_what_leaves_the_calls_alone_is_no_change(bed, change):
    G = read_plink(bed)
    change(bed)
    assert_allclose(lassors.fit(G, Y, 0.1).coef, lassors.fit(imputed(CALLS), Y, 0.1).coef)


def test_a_pickle_knows_its_calls(bed):
    saved = pickle.dumps(read_plink(bed))
    rewrite(bed)
    with pytest.raises(ValueError, match="study.bed has changed since it was pickled"):
        pickle.loads(saved)


@pytest.mark.parametrize(
    ("suffix", "old", "new"), [(".fam", "f1 ", "g "), (".bim", "\t1\t", " 9 ")]
)
def test_a_pickle_knows_its_families_and_places(bed, suffix, old, new):
    saved, path = pickle.dumps(read_plink(bed)), bed.with_suffix(suffix)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match="study.bed has other variants or samples"):
        pickle.loads(saved)


def test_one_byte_of_a_large_file(tmp_path):
    bed = write_plink(tmp_path / "study", np.tile(CALLS, (5, 4))).with_suffix(".bed")
    os.utime(bed, (1e9, 1e9))
    G = read_plink(bed)
    saved = pickle.dumps(G)
    with bed.open("r+b") as file:
        file.seek(5000)  # between two of the stretches that are compared
        file.write(b"\x55")
    with pytest.raises(ValueError, match="study.bed has changed"):
        hstack([G])
    with pytest.warns(UserWarning, match="study.bed has another time"):
        assert pickle.loads(saved).shape == G.shape
