"""A pickle with terms, gaps and interactions opens in every later version.

`PYTHONPATH=tests python tests/tables/test_saved_tables.py` writes the fixture of a new format.
"""

import pickle
import pickletools
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import lassors
from lassors._checks.saving import FORMAT_VERSION
from raw_tables import MODEL, TABLE, TARGETS, draw

FIXTURES = Path(__file__).parents[1] / "fixtures"


def search():
    return lassors.fit_cv(TABLE, TARGETS["poisson"][0], loss="poisson", alphas=5, eps=0.05, **MODEL)


def test_a_pickle_names_only_public_classes():
    operations = pickletools.genops(pickle.dumps(search(), 2))
    classes = {name for operation, name, _ in operations if operation.name == "GLOBAL"}
    ours = {name for name in classes if not name.startswith(("numpy", "_codecs", "__builtin__"))}
    results = {"lassors CVFit", "lassors PathFit", "lassors Fit"}
    assert ours == results | {"lassors.terms Steps", "lassors.terms Hinges"}


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_a_saved_model_rebuilds_its_columns(version):
    saved = pickle.loads((FIXTURES / f"terms-{version}.pickle").read_bytes())
    path = saved["cv"].path
    assert_allclose(path.predict(saved["records"]), saved["predictions"], rtol=1e-12)
    effects = path[-1].effects("largest", backend="polars").to_dict(as_series=False)
    assert effects["level"] == saved["effects"]["level"]
    for name in "ratio", "weight":
        assert_allclose(effects[name], saved["effects"][name], rtol=1e-12)
    assert {name: path.options[name] for name in MODEL} == MODEL


if __name__ == "__main__" and not (file := FIXTURES / f"terms-{FORMAT_VERSION}.pickle").exists():
    cv, rows = search(), draw(12, seed=2)
    saved = {
        "cv": cv,
        "records": rows.to_dict("records"),
        "predictions": cv.path.predict(rows),
        "effects": cv.path[-1].effects("largest", backend="polars").to_dict(as_series=False),
    }
    file.write_bytes(pickle.dumps(saved, protocol=4))
