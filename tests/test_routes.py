"""What the default engine's routes cost, in iterations and memory. Their answers are checked in
`test_conformance.py`, and the choice among them in `test_plan.py`."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import lassors
from oracles import Case, assert_truthful


def test_an_elastic_net_on_smooth_spectra_does_not_stall():
    rng = np.random.default_rng(0)
    places, widths = rng.random((25, 1)), rng.uniform(0.02, 0.08, (25, 1))
    peaks = np.exp(-0.5 * ((np.linspace(0, 1, 700) - places) / widths) ** 2)
    amounts = rng.random((120, 25))
    X = amounts @ peaks + 1e-4 * rng.normal(size=(120, 700))
    case = Case(X, amounts[:, :5].sum(axis=1) + 0.01 * rng.normal(size=120), l1_ratio=0.5)
    fit = lassors.fit(case.X, case.y, 1e-6, max_iter=2000, **case.options)
    assert fit.converged
    assert fit.objective - case.lower_bound(fit.coef, fit.intercept, 1e-6) < 1e-7
    assert_truthful(case, fit)


def test_a_lasso_that_nearly_interpolates_word_counts_does_not_stall():
    rng = np.random.default_rng(0)
    shares = 1 / np.arange(1, 4001)
    X = 1.0 * rng.multinomial(60, shares / shares.sum(), 800)
    case = Case(X, X @ (rng.normal(size=4000) * (rng.random(4000) < 0.02)) + rng.normal(size=800))
    fit = lassors.fit(sparse.csc_array(X), case.y, 1e-5)
    assert fit.converged
    assert fit.objective - case.lower_bound(fit.coef, fit.intercept, 1e-5) < 1e-7
    assert_truthful(case, fit)


MEASURE = """
import ctypes, json, re, sys
import numpy as np
from scipy import sparse
import lassors

def status(field):
    return 1024 * int(re.findall(field + r":\\s+(\\d+)", open("/proc/self/status").read())[0])

n, p, density, loss, l1_ratio, budget = json.loads(sys.argv[1])
rng = np.random.default_rng(0)
if density < 1:
    X = sparse.random_array((n, p), density=density, format="csc", rng=rng)
else:
    X = rng.standard_normal((p, n)).T
signal = X @ rng.normal(size=p)
y = signal / signal.std() + rng.normal(size=n)
y = y > np.median(y) if loss == "logistic" else y
ctypes.CDLL(None).malloc_trim(0)
open("/proc/self/clear_refs", "w").write("5")
before = status("VmRSS")
path = lassors.fit_path(X, y, loss=loss, l1_ratio=l1_ratio, alphas=12, memory_budget=budget)
assert path.converged.all()
print(status("VmHWM") - before)
"""
# Rows, columns, density, loss and l1_ratio.
LARGE = {
    "moments": (60_000, 200, 1, "squared", 0.5),
    "shared_passes": (50_000, 100, 1, "logistic", 1.0),
    "ridge_rows": (600, 20_000, 1, "squared", 0.0),
    "ridge_columns": (2500, 5000, 1, "squared", 0.0),
    "rotated": (500, 20_000, 1, "logistic", 0.0),
    "sweeps": (6000, 20_000, 0.002, "squared", 1.0),
    "newton_sweeps": (6000, 20_000, 0.002, "logistic", 0.5),
}
BUDGET = 70_000_000


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("route", LARGE)
def test_memory_stays_within_the_budget(route):
    command = [sys.executable, "-c", MEASURE, json.dumps([*LARGE[route], BUDGET])]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) <= BUDGET
