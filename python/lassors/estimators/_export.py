"""`to_sklearn`: a drop-in as scikit-learn's own class, for tools that go by an object's type."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
from sklearn import linear_model
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import LabelBinarizer
from sklearn.utils.validation import check_is_fitted

from lassors._checks.numbers import is_sparse
from lassors._losses.multinomial import Multinomial
from lassors.estimators._base import LinearEstimator
from lassors.estimators._logistic_penalty import is_deprecated, read_strength, read_strengths

# The defaults of parameters that scikit-learn is changing. Its other versions refuse them.
_RETIRED = "deprecated", "warn"


class ExportsToSklearn(LinearEstimator):
    def to_sklearn(self) -> Any:
        """A fitted object of scikit-learn's class of this name, with copies of the attributes.

        It predicts the same, and needs no lassors, so skl2onnx, m2cgen and MLflow take it. It reads
        plain numbers: after a fit on `Genotypes` or an `hstack`, one column for each coefficient.

        Returns
        -------
        estimator
            A logistic model of three classes or more under `multi_class="ovr"` becomes a
            `OneVsRestClassifier`, as scikit-learn has retired that option.
        """
        check_is_fitted(self)
        # The user's subclass stands for the drop-in that it comes from.
        name = next(kind.__name__ for kind in type(self).__mro__ if kind.__module__ == "lassors")
        theirs = getattr(linear_model, name)()
        ours, taken = self.get_params(deep=False), theirs.get_params(deep=False)
        if is_logistic := hasattr(self, "classes_"):
            ours = _logistic_parameters(ours, taken, len(self.classes_))
        elif "n_alphas" in taken and np.ndim(ours["alphas"]) == 0 and taken["alphas"] is None:
            ours["n_alphas"] = ours.pop("alphas")  # before scikit-learn 1.7
        shared = {key: ours[key] for key in taken if key in ours and _is_set(key, ours[key])}
        vars(theirs.set_params(**shared)).update(_fitted_attributes(self))
        if is_sparse(theirs.coef_):
            theirs.densify()
        theirs.n_features_in_ = np.shape(theirs.coef_)[-1]
        return _with_same_probabilities(theirs, self.multi_class) if is_logistic else theirs


def _fitted_attributes(model: LinearEstimator) -> dict[str, Any]:
    """Copies. An array may be of a subclass of ours, and becomes a plain one."""
    return {
        name: np.array(value) if isinstance(value, np.ndarray) else deepcopy(value)
        for name, value in vars(model).items()
        if name.endswith("_") and not name.startswith("_")
    }


def _is_set(name: str, value: object) -> bool:
    is_retired = isinstance(value, str) and value in _RETIRED
    return not (is_retired or (name == "max_iter" and value is None))


def _logistic_parameters(
    ours: dict[str, Any], taken: dict[str, Any], n_classes: int
) -> dict[str, Any]:
    """Those under which this version of scikit-learn would fit the same model."""
    given = {name: value for name, value in ours.items() if name != "multi_class"}
    if "C" in ours:
        ratios = ours["l1_ratio"] or 0
        if "alpha" not in taken:
            given["C"] = read_strength(ours["C"], ours["alpha"])
    else:
        ratios = ours["l1_ratios"] if np.ndim(ours["l1_ratios"]) else 0
        if (
            "alphas" not in taken
            and (tried := read_strengths(ours["Cs"], ours["alphas"])).is_by_alpha
        ):
            given["Cs"] = tried.Cs
    has_ratio = is_deprecated(ours["penalty"]) and bool(np.any(ratios))
    if has_ratio and not is_deprecated(taken.get("penalty", "deprecated")):
        given["penalty"] = "elasticnet"  # before scikit-learn 1.8
    # Here every solver fits every model. There, only saga does.
    if ours["solver"] == "liblinear":
        needs_saga = n_classes > 2 and ours["multi_class"] != "ovr"
        needs_saga |= given["penalty"] in ("elasticnet", None) or not np.isin(ratios, (0, 1)).all()
    else:
        needs_saga = has_ratio or ours["penalty"] in ("l1", "elasticnet")
    return given | {"solver": "saga"} if needs_saga else given


def _with_same_probabilities(model: Any, multi_class: str) -> Any:
    """scikit-learn's are the logistic function's for two classes, and the softmax's for more."""
    if len(model.classes_) == 2 and multi_class == Multinomial.name:
        # The predictors were -eta and eta, so the log odds are 2 eta.
        model.coef_, model.intercept_ = 2 * model.coef_, 2 * model.intercept_
    if len(model.classes_) == 2 or multi_class != "ovr":
        return model
    inputs = {name: value for name, value in vars(model).items() if name.endswith("_in_")}
    whole = OneVsRestClassifier(type(model)(**model.get_params(deep=False)))
    vars(whole).update(inputs, classes_=model.classes_, estimators_=[])
    whole.label_binarizer_ = LabelBinarizer(sparse_output=True).fit(model.classes_)
    for coef, intercept in zip(model.coef_, model.intercept_, strict=True):
        one = type(model)(**model.get_params(deep=False))
        vars(one).update(
            inputs, classes_=np.arange(2), coef_=coef[None], intercept_=intercept[None]
        )
        whole.estimators_.append(one)
    return whole
