"""One class a loss. Nothing outside this folder asks for a loss by its name."""

from collections.abc import Collection, Mapping
from typing import Any, Literal, TypeAlias

from lassors._checks.scalars import choice
from lassors._losses.base import Loss
from lassors._losses.binomial import Binomial
from lassors._losses.cloglog import Cloglog
from lassors._losses.cox import Cox
from lassors._losses.custom import Custom
from lassors._losses.formulas import METHODS
from lassors._losses.gamma import Gamma
from lassors._losses.huber import Huber
from lassors._losses.logistic import Logistic
from lassors._losses.multinomial import Multinomial
from lassors._losses.negative_binomial import NegativeBinomial
from lassors._losses.poisson import Poisson
from lassors._losses.probit import Probit
from lassors._losses.quantile import Quantile
from lassors._losses.squared import Squared
from lassors._losses.tweedie import Tweedie

BinomialLoss: TypeAlias = Literal["logistic", "probit", "cloglog"]
RegressionLoss: TypeAlias = Literal[
    "squared", BinomialLoss, "huber", "poisson", "negative_binomial", "gamma", "tweedie", "quantile"
]
LossName: TypeAlias = Literal[RegressionLoss, "multinomial", "cox"]
MultiClass: TypeAlias = Literal["ovr", "multinomial"]

_KINDS: list[type[Loss]] = [Squared, Logistic, Huber, Poisson, Gamma, Tweedie, Cox, Multinomial]
_KINDS += [Probit, Cloglog, NegativeBinomial, Quantile]
LOSSES = {kind.name: kind for kind in _KINDS}
BINOMIAL_LOSSES = [name for name, kind in LOSSES.items() if issubclass(kind, Binomial)]
_OPTION_CHECKS = [pair for kind in LOSSES.values() for pair in kind.option_checks.items()]

# glmnet's families that have another name here.
_FAMILIES: dict[str, type[Loss]] = {
    "gaussian": Squared,
    "mgaussian": Squared,
    "binomial": Logistic,
    "negative.binomial": NegativeBinomial,
    "Gamma": Gamma,
}


def check_loss(value: object, valid: Collection[str] = LOSSES) -> str:
    """Its name. A loss of the user's takes numbers, so it is valid wherever the squared loss is."""
    if (
        Squared.name in valid
        and not isinstance(value, str)
        and any(hasattr(value, method) for method in METHODS)
    ):
        return Custom.name
    try:
        return choice("loss", value, valid)
    except ValueError as error:
        if isinstance(value, str) and (kind := _FAMILIES.get(value)) and kind.name in valid:
            raise ValueError(f"{error}, which here is loss={kind.name!r}") from None
        if Squared.name in valid and not isinstance(value, str):
            methods = ", ".join(METHODS)
            raise ValueError(f"{error}. A loss of your own has the methods {methods}") from None
        raise


def read_loss(given: Mapping[str, Any]) -> Loss:
    """From the arguments of one of the three functions. A bad option of any loss is refused."""
    chosen = check_loss(given["loss"])
    options = {name: check(given.get(name)) for name, check in _OPTION_CHECKS}
    if chosen == Custom.name:
        return Custom(given["loss"])
    kind = LOSSES[chosen]
    return kind(**{name: options[name] for name in kind.option_checks})


def make_loss(name: str, result: Any) -> Loss:
    """The loss of a result. Each of its options is a field of the result, or is in `options`."""
    if name == Custom.name:
        return Custom(result.options["loss"])
    kind, stored = LOSSES[name], {**(result.options or {}), **vars(result)}
    return kind(**{option: stored[option] for option in kind.option_checks})
