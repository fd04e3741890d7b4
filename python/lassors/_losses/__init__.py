"""One class a loss. Nothing outside this folder asks for a loss by its name."""

from collections.abc import Mapping
from typing import Any

from lassors._losses.base import Loss
from lassors._losses.huber import Huber
from lassors._losses.logistic import Logistic
from lassors._losses.poisson import Poisson
from lassors._losses.squared import Squared

LOSSES: dict[str, type[Loss]] = {kind.name: kind for kind in (Squared, Logistic, Huber, Poisson)}


def make_loss(name: str, options: Mapping[str, Any]) -> Loss:
    """The loss of that name, with those of the options that are its own."""
    kind = LOSSES[name]
    return kind(**{option: options[option] for option in kind.option_names})
