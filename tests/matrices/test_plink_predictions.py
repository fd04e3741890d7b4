"""Every kind of model predicts on other PLINK files."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lassors
from calls import draw_calls, imputed, turned, write_plink
from lassors import hstack, read_plink

N, P = 43, 7
CALLS, NEW = draw_calls(N, P), draw_calls(10, P, seed=1, missing=0.3)
Y = imputed(CALLS) @ np.arange(1, P + 1) + np.sin(np.arange(N))
IDS = np.array([f"rs{j}" for j in range(P)])


@pytest.fixture
def stem(tmp_path):
    return write_plink(tmp_path / "old", CALLS)


MODELS = {
    "fit": lambda X: lassors.fit(X, Y, 0.01),
    "path": lambda X: lassors.fit_path(X, Y, alphas=5),
    "responses": lambda X: lassors.fit_path(X, np.c_[Y, Y**2], alphas=5),
    "estimator": lambda X: lassors.SparseRegressorCV(alphas=5).fit(X, Y),
    "drop-in": lambda X: lassors.Lasso(0.01).fit(X, Y),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("ids", [IDS, np.full(P, "."), np.full(P, "rs")], ids=["ids", ".", "rs"])
def test_other_files_match_by_id_and_turn_their_alleles(tmp_path, ids, model):
    age = pd.DataFrame({"age": np.sin(np.arange(N))})
    G = read_plink(write_plink(tmp_path / "old", CALLS, ids))
    fitted = pickle.loads(pickle.dumps(MODELS[model](hstack([G, age]))))

    order, is_turned = np.array([4, 0, 6, 2, 1, 5, 3]), np.arange(P) % 2 == 0
    calls = np.c_[np.where(is_turned, turned(NEW[:, order]), NEW[:, order]), NEW[:, 0]]
    listed = [*ids[order], "extra"], [*np.where(is_turned, "GA", "AG"), "AG"], [*order + 1, 99]
    files = [
        read_plink(write_plink(tmp_path / name, calls[:, part], *(one[part] for one in listed)))
        for name, part in (("left", slice(3)), ("right", slice(3, None)))
    ]
    X, plain = hstack([files[0], age[:10], files[1]]), np.c_[imputed(NEW, CALLS), age[:10]]
    assert_allclose(fitted.predict(X), fitted.predict(plain))
    y = fitted.predict(plain)[..., -1] if model in ("path", "responses") else Y[:10]
    assert_allclose(fitted.score(X, y), fitted.score(plain, y), atol=1e-9)
    with pytest.raises(ValueError, match="missing: 'age'"):
        fitted.predict(hstack(files))


def test_only_the_variants_in_use_are_needed(stem, tmp_path):
    fit = lassors.fit(read_plink(stem), Y, 0.01, penalty_factor={"rs0": np.inf})
    fewer = read_plink(write_plink(tmp_path / "a", NEW[:, 1:], IDS[1:]))
    assert_allclose(fit.predict(fewer), fit.predict(imputed(NEW, CALLS)))
    with pytest.raises(ValueError, match="no variant with the ID 'rs6'"):
        fit.predict(read_plink(write_plink(tmp_path / "b", NEW[:, :-1])))
    with pytest.raises(ValueError, match="'rs0' has the alleles T/C in X, but had A/G"):
        lassors.fit(read_plink(stem), Y, 0.01).predict(
            read_plink(write_plink(tmp_path / "c", NEW, alleles=["TC"] * P))
        )


def test_an_allele_that_no_sample_has_and_an_id_that_is_repeated_later(stem, tmp_path):
    new = NEW.copy()
    new[:, 0], new[:, 1] = 0, 2
    calls = np.c_[new[:, 3], new[:, 0], turned(new[:, 1]), new[:, 2:]]
    alleles = ["TG", "0G", "0A", "ag", *["AG"] * 4]
    other = read_plink(write_plink(tmp_path / "a", calls, ["rs6", *IDS], alleles))
    fit = lassors.fit(read_plink(stem), Y, 0.01)
    assert_allclose(fit.predict(other), fit.predict(imputed(new, CALLS)))
