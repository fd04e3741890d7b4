"""glmnet's names for arguments, turned into errors that say which argument to use."""

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class _Advice(NamedTuple):
    argument: str
    detail: str = ""
    home: str = "fit_path and fit_cv"  # the functions that take it, if not all do


_MIX = "; glmnet's alpha, the share of the L1 term, is l1_ratio"
_STRENGTHS = _Advice("alphas", f", for the strengths of the penalty{_MIX}")
# R's dots are written as underscores.
_ADVICE = {
    "family": _Advice("loss", ": 'gaussian' is 'squared', and 'binomial' is 'logistic'"),
    "alpha": _STRENGTHS,
    "lambda": _STRENGTHS,
    "lambdas": _STRENGTHS,
    "lam": _STRENGTHS,
    "nlambda": _Advice("alphas", ", which also takes a count"),
    "lambda_min_ratio": _Advice("eps"),
    "dfmax": _Advice("max_features"),
    "pmax": _Advice("max_features"),
    "nfolds": _Advice("cv", ", the number of folds", "fit_cv"),
    "foldid": _Advice("cv", ", which also takes each row's fold", "fit_cv"),
    "type_measure": _Advice("metric", home="fit_cv"),
    "weights": _Advice("sample_weight"),
    "intercept": _Advice("fit_intercept"),
    "penalty_factor": _Advice("penalty_factor"),  # as "penalty.factor"
    "exclude": _Advice("penalty_factor", ", with np.inf for a column to leave out"),
    "lower_limits": _Advice("bounds", ", a pair (lower, upper)"),
    "upper_limits": _Advice("bounds", ", a pair (lower, upper)"),
    "type_multinomial": _Advice("joint", ", where True is 'grouped'"),
    "cox_ties": _Advice("ties"),
    "thresh": _Advice("tol"),
    "maxit": _Advice("max_iter"),
    "parallel": _Advice("n_threads"),
    "trace_it": _Advice("progress"),
}


def explains_habits(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """The signature stays as it is, so a type checker still refuses an unknown keyword."""

    @wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        try:
            return function(*args, **kwargs)
        except TypeError:
            taken = inspect.signature(function).parameters
            for name in kwargs:
                if name not in taken and (advice := _advise(name, taken)):
                    message = f"{function.__name__}() has no argument {name!r}: {advice}"
                    raise TypeError(message) from None
            raise

    # The estimators read these.
    call.__kwdefaults__ = function.__kwdefaults__  # type: ignore[attr-defined]
    return call


def _advise(name: str, taken: Collection[str]) -> str | None:
    advice = _ADVICE.get(name.replace(".", "_").rstrip("_"))
    if advice is None:
        return None
    if advice is _STRENGTHS and "alpha" in taken:
        return f"use alpha, for the strength of the penalty{_MIX}"
    place = "" if advice.argument in taken else f" in {advice.home}"
    return f"use {advice.argument}{place}{advice.detail}"
