import os
import signal
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from lassors import _lassors

pytest.register_assert_rewrite("block_oracles", "oracles", "setups")
os.environ.setdefault("MPLBACKEND", "Agg")
# A shell starts a background job with Ctrl-C ignored, and a test that sends it would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def real_data():
    """Loads `X, y` as float64 from the folder that LASSORS_DATA names, or skips the test."""

    def load(name):
        path = Path(os.environ.get("LASSORS_DATA", "")) / f"{name}.npz"
        if "LASSORS_DATA" not in os.environ or not path.exists():
            pytest.skip(f"needs {name}.npz in the folder that LASSORS_DATA names")
        with np.load(path) as file:
            if "indptr" in file:
                parts = file["data"], file["indices"], file["indptr"]
                X = sparse.csc_array(parts, shape=tuple(file["shape"]))
            else:
                X = file["X"]
            y = np.column_stack([file["time"], file["event"]]) if "event" in file else file["y"]
            return X.astype(np.float64), y.astype(np.float64)

    return load


@pytest.fixture(params=_lassors.simd_levels())
def simd_level(request):
    """Runs a test on each set of kernels that this processor has."""
    levels = _lassors.simd_levels()
    _lassors.set_simd_level(request.param)
    yield request.param
    _lassors.set_simd_level(os.environ.get("LASSORS_SIMD") or levels[0])
