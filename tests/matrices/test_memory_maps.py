"""Memory maps and 8-bit matrices are used as they are stored, with the sketch or without."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lassors
from oracles import LOSSES, Case, assert_truthful, draw_response


def mapped(path, X, order):
    np.save(path / "X.npy", np.asarray(X, order=order))
    return np.load(path / "X.npy", mmap_mode="r")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("dtype", "loss"), list(zip(["i1", "u1", "f4", "f8"], LOSSES, strict=True))
)
def test_a_map_gives_the_same_path_without_the_sketch(tmp_path, order, dtype, loss):
    rng = np.random.default_rng(0)
    X = rng.integers(256, size=(300, 5000)) - (0 if dtype == "u1" else 128)
    case = Case(
        1.0 * X, draw_response(rng, loss, (X[:, :3] - X.mean()) @ [0.02, -0.02, 0.01]), loss
    )
    options = case.options | {"alphas": 30, "eps": 0.2, "tol": 1e-10}
    expected = lassors.fit_path(case.X, case.y, **options)
    file = mapped(tmp_path, X.astype(dtype), order)
    # The sketch takes at least a byte a value.
    for budget in (None, X.size - 1):
        path = lassors.fit_path(file, case.y, memory_budget=budget, **options)
        assert_allclose(path.coef, expected.coef, atol=1e-6)
        assert_truthful(case, path[-1], 1e-10)
    assert_allclose(path.decision_function(file), path.decision_function(case.X), atol=1e-10)


LIMITED = """
import re, resource, sys
import numpy as np
import lassors

X = np.load(sys.argv[1], mmap_mode="r")
y = X[:, :3] @ [1.0, -1.0, 1.0]
used = 1024 * int(re.findall(r"VmData:\\s+(\\d+)", open("/proc/self/status").read())[0])
resource.setrlimit(resource.RLIMIT_DATA, (used + X.nbytes * 3 // 4,) * 2)
path = lassors.fit_path(X, y, alphas=10, eps=0.1, n_threads=1, memory_budget=2e7)
print(path[-1].support.tolist())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Linux leaves file maps out of RLIMIT_DATA")
@pytest.mark.parametrize("order", "CF")
def test_a_map_is_fitted_where_no_copy_would_fit(tmp_path, order):
    values = np.frombuffer(np.random.default_rng(0).bytes(128_000_000), np.int8) & 3
    mapped(tmp_path, values.reshape((2000, -1), order=order), order)
    command = [sys.executable, "-c", LIMITED, tmp_path / "X.npy"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    (tmp_path / "X.npy").unlink()
    assert done.stdout.strip() == "[0, 1, 2]", done.stderr
