"""scikit-learn estimators on top of `fit`, `fit_path` and `fit_cv`. Import them from `lassors`."""

from lassors.estimators._classifier import SparseClassifier, SparseClassifierCV
from lassors.estimators._cox import SparseCox, SparseCoxCV
from lassors.estimators._lasso import ElasticNet, Lasso
from lassors.estimators._lasso_cv import ElasticNetCV, LassoCV
from lassors.estimators._logistic import LogisticRegression
from lassors.estimators._logistic_cv import LogisticRegressionCV
from lassors.estimators._multi_task import MultiTaskElasticNet, MultiTaskLasso
from lassors.estimators._multi_task_cv import MultiTaskElasticNetCV, MultiTaskLassoCV
from lassors.estimators._path_functions import enet_path, lasso_path
from lassors.estimators._quantile import QuantileRegressor
from lassors.estimators._regressor import SparseRegressor, SparseRegressorCV

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "Lasso",
    "LassoCV",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "QuantileRegressor",
    "SparseClassifier",
    "SparseClassifierCV",
    "SparseCox",
    "SparseCoxCV",
    "SparseRegressor",
    "SparseRegressorCV",
    "enet_path",
    "lasso_path",
]

# Pickles name the public place, so that these files can move.
for _name in __all__:
    globals()[_name].__module__ = "lassors"
