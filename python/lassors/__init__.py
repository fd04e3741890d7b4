"""Fast, certified sparse regression. Start with `fit`, `fit_path` or `fit_cv`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from lassors import terms
from lassors._fitting.convergence import ConvergenceWarning
from lassors._fitting.cv import fit_cv
from lassors._fitting.fit import fit, fit_path
from lassors._inference.infer import infer
from lassors._inference.intervals import Inference
from lassors._inference.stability import Stability
from lassors._inference.subsampling import stability_selection
from lassors._lassors import __version__ as __version__
from lassors._losses.formulas import Loss
from lassors._matrices.genotypes.packed import Genotypes
from lassors._matrices.genotypes.plink import read_plink
from lassors._matrices.hstack import hstack
from lassors._results.cv import CVFit
from lassors._results.fit import Fit
from lassors._results.path import PathFit

__all__ = [
    "CVFit",
    "ConvergenceWarning",
    "ElasticNet",
    "ElasticNetCV",
    "Fit",
    "Genotypes",
    "Inference",
    "Lasso",
    "LassoCV",
    "LogisticRegression",
    "LogisticRegressionCV",
    "Loss",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "PathFit",
    "QuantileRegressor",
    "SparseClassifier",
    "SparseClassifierCV",
    "SparseCox",
    "SparseCoxCV",
    "SparseRegressor",
    "SparseRegressorCV",
    "Stability",
    "datasets",
    "enet_path",
    "fit",
    "fit_cv",
    "fit_path",
    "hstack",
    "infer",
    "lasso_path",
    "minimize",
    "read_plink",
    "solvers",
    "stability_selection",
    "terms",
]

if _TYPE_CHECKING:
    from lassors import datasets, solvers
    from lassors._fitting.minimize import minimize
    from lassors.estimators import (
        ElasticNet,
        ElasticNetCV,
        Lasso,
        LassoCV,
        LogisticRegression,
        LogisticRegressionCV,
        MultiTaskElasticNet,
        MultiTaskElasticNetCV,
        MultiTaskLasso,
        MultiTaskLassoCV,
        QuantileRegressor,
        SparseClassifier,
        SparseClassifierCV,
        SparseCox,
        SparseCoxCV,
        SparseRegressor,
        SparseRegressorCV,
        enet_path,
        lasso_path,
    )
else:

    def __getattr__(name: str) -> object:
        """Imports on first use whatever needs SciPy or scikit-learn."""
        if name in ("datasets", "solvers"):
            return _import_module(f"lassors.{name}")
        if name not in __all__:
            raise AttributeError(f"module 'lassors' has no attribute {name!r}")
        home = "_fitting.minimize" if name == "minimize" else "estimators"
        return getattr(_import_module(f"lassors.{home}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
