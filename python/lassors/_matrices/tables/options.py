"""The arguments `missing`, `terms`, `interactions` and `unknown`."""

import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

from lassors._checks.scalars import choice
from lassors.terms import Hinges, Steps

Missing: TypeAlias = Literal["error", "impute"]
Unknown: TypeAlias = Literal["warn", "error", "ignore"]
TermsLike: TypeAlias = Mapping[Any, Steps | Hinges]
InteractionsLike: TypeAlias = Iterable[tuple[Any, Any]]

_UNKNOWN = get_args(Unknown)


class TableOptions(NamedTuple):
    imputes: bool
    terms: dict[str, Steps | Hinges]
    interactions: list[tuple[str, str]]

    def keywords(self) -> dict[str, Any]:
        """Those that differ from their defaults, for a result's `options`."""
        values = "impute" if self.imputes else None, self.terms, self.interactions
        pairs = zip(("missing", "terms", "interactions"), values, strict=True)
        return {name: value for name, value in pairs if value}

    def check_names(self, names: Collection[str] | None) -> None:
        """Against those of the raw columns."""
        paired = [name for pair in self.interactions for name in pair]
        for argument, used in ("terms", self.terms), ("interactions", paired):
            if used and names is None:
                raise ValueError(
                    f"{argument} names columns, but X has no names; pass feature_names"
                )
            for name in used:
                if name not in (names or ()):
                    raise ValueError(f"{argument} names '{name}', which is not a column of X")


def check_options(arguments: Mapping[str, Any]) -> TableOptions:
    """From the arguments of a fit, by name. Any that it lacks has its default."""
    missing = choice("missing", arguments.get("missing", "error"), get_args(Missing))
    terms, pairs = arguments.get("terms"), arguments.get("interactions")
    return TableOptions(
        missing == "impute",
        {} if terms is None else _check_terms(terms),
        [] if pairs is None else _check_interactions(pairs),
    )


def check_unknown(value: object) -> str:
    return choice("unknown", value, _UNKNOWN)


def _check_terms(value: object) -> dict[str, Steps | Hinges]:
    if not isinstance(value, Mapping):
        raise TypeError(
            "terms must be a dict from a column's name to Steps or Hinges of lassors.terms; got "
            f"{reprlib.repr(value)}"
        )
    terms = {}
    for name, given in value.items():
        term = given() if given is Steps or given is Hinges else given
        if not isinstance(term, Steps | Hinges):
            raise TypeError(
                f"terms[{name!r}] must be Steps or Hinges of lassors.terms; got "
                f"{reprlib.repr(term)}"
            )
        terms[str(name)] = term
    return terms


def _check_interactions(value: object) -> list[tuple[str, str]]:
    expected = "interactions must be a list of pairs of column names, such as [('age', 'sex')]"
    if isinstance(value, str | Mapping | set) or not isinstance(value, Iterable):
        raise TypeError(f"{expected}; got {reprlib.repr(value)}")
    pairs: dict[frozenset[str], tuple[str, str]] = {}
    for pair in value:
        if isinstance(pair, str | set) or not isinstance(pair, Collection) or len(pair) != 2:
            raise TypeError(f"{expected}; it has {reprlib.repr(pair)}")
        first, second = map(str, pair)
        if (key := frozenset((first, second))) in pairs:
            raise ValueError(f"interactions has the pair of '{first}' and '{second}' twice")
        pairs[key] = first, second
    return list(pairs.values())
