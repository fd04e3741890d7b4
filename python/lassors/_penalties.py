"""One class a penalty. Nothing outside this file asks for a penalty by its name."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from lassors._checks.scalars import choice, is_list, real, refuse_list, to_float

PenaltyName: TypeAlias = Literal["l1", "mcp", "scad"]


@dataclass(frozen=True)
class Penalty:
    """A penalty, with the values of its options."""

    name: ClassVar[str]
    # The default of `gamma`, or None where it has no effect, and the value that it must exceed.
    default_gamma: ClassVar[float | None] = None
    least_gamma: ClassVar[float] = 0.0
    # The default of `standardize`.
    standardizes: ClassVar[bool] = False

    l1_ratio: float = 1.0
    within_ratio: float = 0.0
    gamma: float | None = None

    @property
    def is_l1(self) -> bool:
        """Whether it is convex, and fits have a gap. So are MCP and SCAD at an infinite `gamma`."""
        return self.gamma is None or self.gamma == math.inf

    @property
    def has_ridge(self) -> bool:
        return self.l1_ratio < 1

    @property
    def is_ridge(self) -> bool:
        """Whether it is a ridge term alone, which sets no coefficient to 0."""
        return self.l1_ratio == 0

    def options(self, *, has_blocks: bool) -> dict[str, Any]:
        """The keywords of `fit` that make it."""
        within = {"within_ratio": self.within_ratio} if has_blocks else {}
        return {"penalty": self.name, "gamma": self.gamma, "l1_ratio": self.l1_ratio, **within}

    @classmethod
    def check_gamma(cls, value: object) -> float | None:
        if value is None:
            return cls.default_gamma
        refuse_list("gamma", value)
        gamma = to_float("gamma", value)
        if not gamma > cls.least_gamma:
            raise ValueError(
                f"gamma must be over {cls.least_gamma:g}, or np.inf for the Lasso; got {gamma!r}"
            )
        return None if cls.default_gamma is None else gamma


class L1(Penalty):
    name = "l1"


class Mcp(Penalty):
    name = "mcp"
    default_gamma, least_gamma = 3.0, 1.0
    standardizes = True


class Scad(Penalty):
    name = "scad"
    default_gamma, least_gamma = 3.7, 2.0
    standardizes = True


PENALTIES: dict[str, type[Penalty]] = {kind.name: kind for kind in (L1, Mcp, Scad)}


def check_penalty(given: Mapping[str, Any]) -> Penalty:
    """From the arguments of one of the three functions, by name."""
    kind = PENALTIES[choice("penalty", given["penalty"], PENALTIES)]
    gamma = kind.check_gamma(given["gamma"])
    l1_ratio = real("l1_ratio", given["l1_ratio"], 0.0, 1.0)
    penalty = kind(l1_ratio, real("within_ratio", given["within_ratio"], 0.0, 1.0), gamma)
    if penalty.within_ratio and not penalty.is_l1:
        raise ValueError(f"within_ratio needs penalty='l1'; got penalty={kind.name!r}")
    return penalty


def penalties_to_try(given: Mapping[str, Any], l1_ratios: Sequence[float]) -> list[dict[str, Any]]:
    """The arguments that differ in a search: each l1_ratio, with each gamma from the largest."""
    kind, value = PENALTIES[choice("penalty", given["penalty"], PENALTIES)], given["gamma"]
    gammas = [value]
    if is_list(value):
        if kind.default_gamma is None:
            raise ValueError("a list for gamma needs penalty='mcp' or 'scad'; got penalty='l1'")
        checked: set[Any] = {kind.check_gamma(one) for one in np.asarray(value, dtype=object)}
        if not (gammas := sorted(checked, reverse=True)):
            raise ValueError("gamma is empty; give a number, or a list of them")
    return [{"l1_ratio": ratio, "gamma": gamma} for ratio in l1_ratios for gamma in gammas]
