"""The table of a fit's effects, and the plot of one column's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lassors._checks.backends import Backend, DataFrame, make_frame
from lassors._checks.scalars import flag
from lassors._checks.types import Array, Floats
from lassors._matrices.names import listed
from lassors._matrices.tables.columns import Number
from lassors._matrices.tables.contrasts import Contrasts, check_reference, contrasts
from lassors._results.fields import FitFields
from lassors._results.plots import new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More labels than this cannot be read on one axis.
_MOST_LEVELS = 40
# Labels of more letters in all do not fit side by side.
_MOST_LETTERS = 50


def table(fit: FitFields, reference: object, exp: object, backend: Backend | None) -> DataFrame:
    schema, coef, has_ratios = fit._schema, np.atleast_2d(fit.coef), _has_ratios(fit, exp)
    reference = check_reference(schema, reference)
    intercept = np.array(fit.intercept, np.float64, ndmin=1)
    names: list[str] = ["intercept"]
    labels: list[str | None] = [None]
    shares, blocks = [1.0], [intercept[:, None]]
    for column in schema.columns:
        one = contrasts(schema, reference, column)
        effects, base = one.effects(coef)
        intercept += base
        names += [column.name] * len(one.labels)
        labels += one.labels
        shares += one.shares
        blocks.append(effects)
    rows, n_outputs = slice(0 if fit._loss.has_intercept else 1, None), fit._n_outputs
    values = np.hstack(blocks)[:, rows].T.ravel()
    columns: dict[str, Array] = {
        "column": np.array(names[rows], object).repeat(n_outputs),
        "level": np.array(labels[rows], object).repeat(n_outputs),
    }
    if n_outputs > 1:
        columns["output"] = np.tile(fit._output_labels, len(values) // n_outputs)
    columns["coef"] = values
    if has_ratios:
        columns["ratio"] = _exp(values)
    return make_frame(columns | {"weight": np.repeat(shares[rows], n_outputs)}, backend)


def plot(fit: FitFields, name: object, ax: Axes | None, reference: object, exp: object) -> Axes:
    schema, has_ratios = fit._schema, _has_ratios(fit, exp)
    column = next((one for one in schema.columns if one.name == str(name)), None)
    if column is None:
        known = listed([one.name for one in schema.columns], 10)
        raise ValueError(f"this fit has no column '{name}'; it has {known}")
    one = contrasts(schema, check_reference(schema, reference), column)
    effects = one.effects(np.atleast_2d(fit.coef))[0]
    ax = new_axes(ax)
    if isinstance(column, Number):
        _draw_number(ax, column, effects, has_ratios)
    else:
        _draw_levels(ax, one, effects, has_ratios)
    ax.axhline(float(has_ratios), color="0.4", linewidth=0.6, zorder=1)
    ax.set_ylabel("ratio" if has_ratios else "effect on the linear predictor")
    if fit._n_outputs > 1:
        legend = ax.legend(ax.lines[: fit._n_outputs], list(map(str, fit._output_labels)))
        for text in legend.get_texts():
            text.set_parse_math(False)
    return ax


def _has_ratios(fit: FitFields, exp: object) -> bool:
    """By default, under the log, logit and Cox links."""
    if exp is not None:
        return flag("exp", exp)
    return fit._loss.link in ("log", "logit", "softmax")


def _exp(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(values)


def _draw_levels(ax: Axes, one: Contrasts, effects: Floats, has_ratios: bool) -> None:
    """Of very many levels, those with the most weight."""
    shown = np.sort(np.argsort(-np.array(one.shares), kind="stable")[:_MOST_LEVELS])
    labels = [one.labels[k] or one.column.name for k in shown]
    ax.plot((_exp(effects) if has_ratios else effects)[:, shown].T, "o")
    is_crowded = len(labels) * max(map(len, labels)) > _MOST_LETTERS
    ax.set_xticks(range(len(shown)), labels, rotation=90 * is_crowded, parse_math=False)
    left_out = f": the {len(shown)} largest of {len(one.labels):,} levels"
    ax.set_xlabel(one.column.name + left_out * (len(shown) < len(one.labels)), parse_math=False)


def _draw_number(ax: Axes, column: Number, effects: Floats, has_ratios: bool) -> None:
    """A line starts from 0 at the least value. Missing rows are a cross at the value they get."""
    places = column.cuts or column.knots
    low, high = column.limits or (0.0, 1.0)
    low, high = min([low, *places]), max([high, *places])
    if column.cuts:
        # The last band needs some width, also where it holds one value.
        x = np.array([low, *places, high + (high - low) / 20 * (high == places[-1])])
        curves = effects[:, [*range(len(places) + 1), len(places)]]
        at_fill = effects[:, -1]
    else:

        def line(x: Floats) -> Floats:
            hinges = np.maximum(x - np.array([low, *places])[:, None], 0.0)
            return np.asarray(effects[:, : len(hinges)] @ hinges)

        x = np.union1d(np.linspace(low, high, 101), places)
        curves = line(x)
        at_fill = line(np.array([column.fill or 0.0]))[:, 0] + effects[:, -1]
    style = "steps-post" if column.cuts else "default"
    lines = ax.plot(x, (_exp(curves) if has_ratios else curves).T, drawstyle=style)
    label = column.name if column.limits else f"{column.name}, from 0 to 1"
    if column.has_indicator:
        for drawn, value in zip(lines, _exp(at_fill) if has_ratios else at_fill, strict=True):
            ax.plot([column.fill or 0.0], [value], "x", color=drawn.get_color())
        label += " (a cross marks the missing rows)"
    ax.set_xlabel(label, parse_math=False)
