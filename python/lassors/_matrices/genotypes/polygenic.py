"""The variants' part of a model: its table of weights, and its score on other files."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from lassors._checks.backends import Backend, DataFrame, make_frame
from lassors._checks.scalars import choice
from lassors._checks.types import Array, Floats, Ints
from lassors._checks.warn import warn
from lassors._matrices.assembled import Assembled
from lassors._matrices.design import Design
from lassors._matrices.genotypes.lookup import Rules, files_in, locate
from lassors._matrices.genotypes.packed import GenotypeDesign
from lassors._matrices.genotypes.variants import Variants, fitted_variants
from lassors._matrices.hstack import hstack
from lassors._matrices.matching import Encoding, schema_of
from lassors._matrices.names import is_named, listed
from lassors._matrices.tables.schema import Schema

Absent: TypeAlias = Literal["error", "mean"]
Match: TypeAlias = Literal["id", "position"]


class _Fitted(NamedTuple):
    """Every variant of the fitted X, in the model or not."""

    names: Array
    variants: Variants | None  # None unless all came from PLINK files
    means: Floats
    missing: Floats  # the share of the calls, or NaN in an older model
    weights: Floats  # (outputs, variants)

    @property
    def used(self) -> Ints:
        return np.flatnonzero(self.weights.any(axis=0))


class _Source(NamedTuple):
    """Where a fitted variant is in other genotypes, and whether they count its other allele."""

    design: GenotypeDesign
    number: int
    turned: bool = False


def variant_weights(
    coef: Floats,
    names: Array | None,
    encoding: Encoding | None,
    outputs: Array,
    backend: Backend | None,
) -> DataFrame:
    fitted = _read_fit(coef, names, encoding, "variant_weights")
    used, variants = fitted.used, fitted.variants
    names = fitted.names[used]
    described = Variants.unknown(names) if variants is None else variants.take(used, names)
    table = described.table(fitted.means[used], fitted.missing[used])
    headings = [f"weight[{label}]" for label in outputs]
    weights = zip(headings if coef.ndim > 1 else ["weight"], fitted.weights, strict=True)
    table |= {heading: values[used] for heading, values in weights}
    return make_frame(table, backend, "variant_weights")


def polygenic_score(
    coef: Floats,
    names: Array | None,
    encoding: Encoding | None,
    genotypes: Any,
    absent: Absent,
    match: Match,
) -> Floats:
    choice("absent", absent, get_args(Absent))
    choice("match", match, get_args(Match))
    fitted, design = (
        _read_fit(coef, names, encoding, "polygenic_score"),
        _check_genotypes(genotypes),
    )
    if fitted.variants is not None and any(files_in(design)):
        sources = _look_up(fitted, fitted.variants, design, absent, match)
    else:
        sources = _in_order(fitted, design)
    lacking = [j for j in fitted.used.tolist() if j not in sources]
    scores = np.tile(fitted.weights[:, lacking] @ fitted.means[lacking], (design.shape[0], 1))
    by_file: dict[GenotypeDesign, list[int]] = defaultdict(list)
    for j, source in sources.items():
        by_file[source.design].append(j)
    for file, here in by_file.items():
        picked = file.data._pick(np.array([sources[j].number for j in here], np.int64))
        turned = np.array([sources[j].turned for j in here])
        # Where x counts the other allele, w (2 - x) = 2 w - w x.
        weights, means = fitted.weights[:, here], fitted.means[here]
        filled = picked._design().filled(np.where(turned, 2 - means, means))
        scores += filled.times_dense(np.where(turned, -weights, weights)) + 2 * weights @ turned
    return scores if coef.ndim > 1 else scores[:, 0]


def _read_fit(coef: Floats, names: Array | None, encoding: Encoding | None, caller: str) -> _Fitted:
    encoding, variants = encoding or {}, None
    if "means" not in encoding:
        raise ValueError(
            f"{caller} needs a model that was fitted on genotypes, from read_plink or Genotypes"
        )
    columns = np.flatnonzero(~np.isnan(encoding["means"]))
    has_ids = "alleles" in encoding and is_named(encoding["alleles"][columns, 0]).all()
    if names is None:
        names = np.array([f"x{j}" for j in range(coef.shape[-1])], object)
    if has_ids:
        variants = fitted_variants(encoding, names, columns)
    _warn_of_interactions(coef, schema_of(len(names), names, encoding), encoding["means"], caller)
    missing = encoding.get("missing", np.full(len(names), np.nan))
    weights = np.atleast_2d(coef)[:, columns]
    return _Fitted(names[columns], variants, encoding["means"][columns], missing[columns], weights)


def _warn_of_interactions(coef: Floats, schema: Schema, means: Floats, caller: str) -> None:
    if left_out := [
        one.name
        for one in schema.interactions
        if coef[..., one.start : one.stop].any()
        and not all(np.isnan(means[member.start]) for member in schema.members(one))
    ]:
        warn(
            f"{caller} has one weight a variant, and leaves out the interactions "
            f"{listed(left_out)}; decision_function has them",
            UserWarning,
        )


def _check_genotypes(genotypes: Any) -> Design:
    if isinstance(genotypes, list | tuple) and all(isinstance(one, Assembled) for one in genotypes):
        genotypes = hstack(genotypes)
    if not isinstance(genotypes, Assembled) or not (design := genotypes._design()).has_calls:
        raise TypeError(
            "genotypes must be what read_plink or Genotypes returns, or a list or an hstack of "
            f"those; got {type(genotypes).__name__}"
        )
    return design


def _in_order(fitted: _Fitted, design: Design) -> dict[int, _Source]:
    parts = [part for part, _ in design.parts() if isinstance(part, GenotypeDesign)]
    starts = np.cumsum([0, *(part.shape[1] for part in parts)])
    if starts[-1] != len(fitted.names):
        raise ValueError(
            f"genotypes has {starts[-1]:,} variants, but the model was fitted on "
            f"{len(fitted.names):,}; those of an array have no IDs, and are matched in order"
        )
    owners = starts.searchsorted(fitted.used, "right") - 1
    pairs = zip(fitted.used.tolist(), owners, strict=True)
    return {j: _Source(parts[owner], j - starts[owner]) for j, owner in pairs}


def _look_up(
    fitted: _Fitted, variants: Variants, design: Design, absent: str, match: str
) -> dict[int, _Source]:
    """Of the variants in the model that the files have."""
    if match == "position" and "" in variants.chromosomes[fitted.used]:
        raise ValueError(
            "match='position' needs the positions of the model's variants, but it was saved by a "
            "lassors that did not keep them; match by ID, or fit it again"
        )
    files, rules = list(files_in(design)), Rules(match == "position", turns_strands=True)
    found, lacking, odd = locate(variants, fitted.names, fitted.used, files, rules)
    if lacking:
        what = (
            f"the genotypes lack {len(lacking):,} of the model's {len(fitted.used):,} variants: "
            f"{listed(lacking)}"
        )
        what += f". The alleles differ for {len(odd):,} of them: {odd[0]}" if odd else ""
        if 2 * (len(lacking) - len(odd)) > len(fitted.used):
            what += (
                ". If the files name their variants otherwise, pass match='position'"
                if match == "id"
                else ". The files may be of another genome build, or give no positions"
            )
        if absent == "error":
            raise ValueError(f"{what}. Pass absent='mean' to give each its fitted mean")
        warn(f"{what}. Each counts as its fitted mean", UserWarning)
    return {j: _Source(one.file.design, one.number, one.turned) for j, one in found.items()}
