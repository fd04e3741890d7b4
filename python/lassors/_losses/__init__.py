"""One class a loss. Nothing outside this folder asks for a loss by its name."""

from lassors._losses.base import Loss
from lassors._losses.cox import Cox
from lassors._losses.gamma import Gamma
from lassors._losses.huber import Huber
from lassors._losses.logistic import Logistic
from lassors._losses.multinomial import Multinomial
from lassors._losses.poisson import Poisson
from lassors._losses.squared import Squared
from lassors._losses.tweedie import Tweedie

LOSSES: dict[str, type[Loss]] = {
    kind.name: kind
    for kind in (Squared, Logistic, Huber, Poisson, Gamma, Tweedie, Cox, Multinomial)
}


def make_loss(name: str, source: object) -> Loss:
    """The loss of that name. Its own options are attributes of `source`: settings, or a result."""
    kind = LOSSES[name]
    return kind(*[getattr(source, option) for option in kind.option_names])
