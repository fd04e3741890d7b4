"""The ways to reach a fit: entry point, loss, penalty, solver and kind of matrix.

`SETUPS` has every loss with every kind of matrix and, but for `AMOUNTS`, with every penalty, entry
point and solver. With LASSORS_CASES set, as in `make soak`, it has every combination.
"""

import dataclasses
import itertools
import os
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import lassors
import lassors.estimators
from families import LINKS
from lassors._losses import read_loss
from lassors._penalties import check_penalty
from oracles import AMOUNTS, LOSSES, PENALTIES, make_case, name_of_loss

FUNCTIONS = ("fit", "fit_path", "fit_cv")
ENTRIES = (*FUNCTIONS, "estimator", "estimator_cv")
DROP_INS = ("Lasso", "ElasticNet", "LassoCV", "ElasticNetCV")
ESTIMATORS = [name for name in lassors.estimators.__all__ if name[0].isupper()]
# Those that take an alpha and `positive`, and whose y is a vector: not a survival table or several
# targets.
VECTOR_ESTIMATORS = [
    name
    for name in ESTIMATORS
    if not any(word in name for word in ("Cox", "Logistic", "Multi", "Quantile"))
]
OWN_ESTIMATORS = {"logistic": "SparseClassifier", "cox": "SparseCox"}
OWN_ESTIMATORS |= dict.fromkeys(LINKS, "SparseClassifier")
TOL = 1e-10

SOLVERS = [
    kind()
    for kind in (getattr(lassors.solvers, name) for name in lassors.solvers.__all__)
    if dataclasses.is_dataclass(kind)
]


def covers(
    solver, loss, penalty, l1_ratio=1.0, positive=False, matrix_kind="dense", bounds=None, **_
):
    """Whether the solver takes the problem, and aims at its solution."""
    given = lassors.fit.__kwdefaults__ | {"penalty": penalty, "l1_ratio": l1_ratio}
    asked = {"loss": read_loss(given | {"loss": name_of_loss(loss)})}
    asked |= {"penalty": check_penalty(given), "extras": () if bounds is None else ["bounds"]}
    try:
        resolved = lassors.solvers._resolve(solver, matrix_kind=matrix_kind, **asked)
    except ValueError:
        return False
    return resolved is None or resolved._exact


def name_of(solver):
    return solver if isinstance(solver, str) else type(solver).__name__


def store(X, kind):
    if kind == "dask":
        import dask.array

        return dask.array.from_array(X, chunks=(max(len(X) // 2, 1), 5))
    return {"dense": np.asarray, "sparse": sparse.csc_array, "operator": aslinearoperator}[kind](X)


@dataclass(frozen=True)
class Setup:
    entry: str
    loss: str = "squared"
    penalty: str = "l1"
    solver: object = "auto"
    kind: str = "dense"

    def __str__(self):
        return "-".join([self.entry, self.loss, self.penalty, name_of(self.solver), self.kind])

    def case(self, **options):
        standardize = self.penalty != "l1" and self.kind != "operator"
        return make_case(self.loss, penalty=self.penalty, **{"standardize": standardize} | options)

    def covers(self, **options):
        return covers(self.solver, self.loss, self.penalty, matrix_kind=self.kind, **options)

    def solve(self, case, alpha=0.05, **changes):
        """The `Fit` at alpha of the case, with X stored as this setup's kind."""
        return self.run(store(case.X, self.kind), case.y, alpha, **case.options | changes)

    def run(self, X, y, alpha=0.05, **options):
        """The `Fit` at alpha of X and y as they are."""
        result = self.call(X, y, alpha, **options)
        if self.entry in DROP_INS:
            return result
        result = getattr(result, "result_", result)
        result = getattr(result, "path", result)
        return result if isinstance(result, lassors.Fit) else result[-1]

    def call(self, X, y, alpha=0.05, **options):
        """What the entry point returns."""
        if self.entry in DROP_INS:
            return self._call_drop_in(X, y, alpha, options.get("sample_weight"))
        own = {
            "loss": name_of_loss(self.loss),
            "penalty": self.penalty,
            "solver": self.solver,
            "tol": TOL,
        }
        options = own | options
        if self.entry in ("fit", "estimator"):
            options["alpha"] = alpha
        else:
            options.setdefault("alphas", [4 * alpha, 2 * alpha, alpha])
        if self.entry.endswith("cv"):
            options.setdefault("cv", 3)
        if self.entry in FUNCTIONS:
            return getattr(lassors, self.entry)(X, y, **options)
        of_rows = ("sample_weight", "offset", "strata")
        rows = {name: options.pop(name) for name in of_rows if name in options}
        name = OWN_ESTIMATORS.get(self.loss, "SparseRegressor")
        if self.loss in OWN_ESTIMATORS:
            options.pop("huber_delta", None)
        if self.loss == "cox":
            del options["loss"]
            options.pop("fit_intercept", None)
        return getattr(lassors, name + "CV" * self.entry.endswith("cv"))(**options).fit(
            X, y, **rows
        )

    def _call_drop_in(self, X, y, alpha, sample_weight):
        strength = {"alphas": [alpha], "cv": 3} if self.entry.endswith("CV") else {"alpha": alpha}
        model = getattr(lassors, self.entry)(tol=TOL, **strength)
        return model.fit(X, y, sample_weight=sample_weight)


def _setups(losses, *, is_brief=False):
    """Where it `is_brief`, each loss meets the default solver alone, on each kind of matrix."""
    solvers, kinds = ["auto", *SOLVERS], ("dense", "sparse", "operator", "dask")
    every = [
        setup
        for parts in itertools.product(ENTRIES, losses, PENALTIES, solvers, kinds)
        if (setup := Setup(*parts)).covers()
        and (setup.kind in ("dense", "sparse") or setup.entry in FUNCTIONS)
    ]
    if "LASSORS_CASES" in os.environ:
        return every
    chosen, seen = [], set()
    for index in np.random.RandomState(0).permutation(len(every)):
        setup = every[index]
        solver = name_of(setup.solver)
        traits = {(solver, setup.loss), (solver, setup.penalty), (solver, setup.kind)}
        if solver == "auto":
            traits |= {(setup.loss, trait) for trait in (setup.penalty, setup.entry, setup.kind)}
        if is_brief:
            traits = {(setup.loss, setup.kind), setup.entry} if solver == "auto" else set()
        if traits - seen:
            chosen.append(setup)
            seen |= traits
    return sorted(chosen, key=str)


SETUPS = _setups(LOSSES) + _setups(["cox"]) + _setups(AMOUNTS, is_brief=True)
SETUPS += [
    Setup("fit_cv", "negative_binomial", kind="sparse"),
    Setup("estimator", "probit"),
    Setup("fit_path", "cloglog", "mcp"),
    Setup("fit", "own_robust"),
]


def each_setup(condition=lambda setup: True, drop_ins=False):
    """Runs a test that takes `setup` on those that meet the condition."""
    setups = SETUPS + [Setup(name) for name in DROP_INS if drop_ins]
    return pytest.mark.parametrize("setup", list(filter(condition, setups)), ids=str)


def coefficients(result):
    """Of a `Fit` or a drop-in estimator, with the intercept last."""
    if isinstance(result, lassors.Fit):
        return np.append(result.coef, result.intercept)
    return np.append(result.coef_, result.intercept_)


def assert_same(result, expected, atol=1e-4, label=""):
    """The default `atol` is what a gap of `TOL` leaves on a well-posed problem."""
    assert coefficients(expected)[:-1].any()
    np.testing.assert_allclose(
        coefficients(result), coefficients(expected), rtol=0, atol=atol, err_msg=label
    )
