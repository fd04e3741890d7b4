"""scikit-learn estimators on top of `fit`, `fit_path` and `fit_cv`. Import them from `lassors`."""

from lassors.estimators._classifier import SparseClassifier, SparseClassifierCV
from lassors.estimators._cox import SparseCox, SparseCoxCV
from lassors.estimators._lasso import ElasticNet, Lasso
from lassors.estimators._lasso_cv import ElasticNetCV, LassoCV
from lassors.estimators._regressor import SparseRegressor, SparseRegressorCV

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "Lasso",
    "LassoCV",
    "SparseClassifier",
    "SparseClassifierCV",
    "SparseCox",
    "SparseCoxCV",
    "SparseRegressor",
    "SparseRegressorCV",
]

# Pickles name the public place, so that these files can move.
for _name in __all__:
    globals()[_name].__module__ = "lassors"
