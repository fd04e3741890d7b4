"""Random whole problems on genotypes and stacks, judged on their plain arrays."""

from dataclasses import dataclass

import pytest
from hypothesis import strategies as st

from calls import assembled, stacked
from oracles import ALL_LOSSES, AMOUNTS
from test_properties import (
    Recipe,
    block_recipes,
    check_cases,
    is_certified_or_says_so,
    recipes,
    refusal,
)


@dataclass(frozen=True)
class Assembled:
    """A recipe with X in another kind of matrix. `"parts"` keeps all its values."""

    recipe: Recipe
    kind: str

    def __getattr__(self, name):
        return getattr(self.recipe, name)

    def build(self):
        case, _, alpha = self.recipe.build()
        if self.kind == "parts":
            return case, stacked(case.X), alpha
        X, plain = assembled(self.kind, case.X, self.recipe.seed)
        case = case.but(X=plain)
        return case, X, 1.0 if refusal(case) else self.alpha_share * (case.alpha_scale or 1.0)


@pytest.mark.usefixtures("simd_level")
@pytest.mark.parametrize("has_blocks", [False, True], ids=["single", "blocks"])
def test_a_fit_is_certified_truly_or_says_that_it_is_not(has_blocks):
    plain = block_recipes() if has_blocks else recipes(loss=st.sampled_from(ALL_LOSSES + AMOUNTS))
    cases = st.builds(Assembled, plain, st.sampled_from(["genotypes", "stack", "parts"]))
    limits = st.sampled_from([None] * 4 + [1, 3])
    share = 0.03 if has_blocks else 0.08
    check_cases(share, is_certified_or_says_so, cases, st.just("auto"), st.booleans(), limits)
