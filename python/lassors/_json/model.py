"""From the fields of a `Fit` to JSON, and back."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from lassors._checks.types import Array
from lassors._json.document import check_unedited, read_document, write_document
from lassors._json.fields import Field, write_float
from lassors._json.labels import read_label, read_labels, write_label, write_labels
from lassors._json.predictor import read_predictor, write_predictor
from lassors._losses import LOSSES
from lassors._losses.base import Loss
from lassors._penalties import PENALTIES

# `read_model` makes the state of a pickle of this format, and `_upgrade` adds any later field.
_PICKLE_FORMAT = 2
# The options of losses that are also fields of a `Fit`.
_OPTION_FIELDS = "huber_delta", "tweedie_power", "ties"
# The options that summaries read as numbers.
_NUMERIC_OPTIONS = "l1_ratio", "within_ratio", "relax", "gamma"
_CERTIFICATE = "objective", "gap", "kkt"


def write_model(fit: Mapping[str, Any], loss: Loss, active_groups: Array | None) -> str:
    if loss.link is None:
        raise TypeError(
            "a model with a loss of your own cannot be written as JSON, which holds no code; "
            "pickle it"
        )
    return write_document(
        {
            "loss": loss.name,
            "loss_options": _write_options(loss.options),
            "link": loss.link,
            "classes": write_labels(fit["classes"], "classes"),
            "responses": write_labels(fit["_response_names"], "responses"),
            "needs_offset": bool(fit["_needs_offset"]),
            "intercept": np.atleast_1d(fit["intercept"]).tolist(),
            **write_predictor(np.atleast_2d(fit["coef"]), fit["feature_names"], fit["_encoding"]),
            "baseline": _write_baseline(fit["_baseline"]),
            "fit": {
                "alpha": float(fit["alpha"]),
                "penalty": fit["penalty"],
                "options": None if fit["options"] is None else _write_options(fit["options"]),
                "active_groups": None
                if active_groups is None
                else [*map(_write_group, active_groups)],
                **{name: write_float(fit[name]) for name in _CERTIFICATE},
                "converged": bool(fit["converged"]),
                "n_iter": int(fit["n_iter"]),
            },
        }
    )


def read_model(text: object) -> dict[str, Any]:
    """The argument of `Fit.__setstate__`."""
    root = read_document(text)
    loss = _read_loss(root)
    is_softmax = loss.link == "softmax"
    intercept = [
        item.number()
        for item in root["intercept"].items(
            None if loss.takes_responses or is_softmax else 1, least=1 + is_softmax
        )
    ]
    coef, names, encoding = read_predictor(root, len(intercept))
    state = {
        "format_version": _PICKLE_FORMAT,
        "loss": loss.name,
        **{name: loss.options.get(name) for name in _OPTION_FIELDS},
        "classes": read_labels(root["classes"], len(intercept) if is_softmax else 2),
        "_response_names": read_labels(root["responses"], len(intercept)),
        "_needs_offset": root["needs_offset"].flag(),
        "intercept": np.array(intercept) if len(intercept) > 1 else intercept[0],
        "coef": coef if len(intercept) > 1 else coef[0],
        "support": np.flatnonzero(coef.any(axis=0)).astype(np.int64),
        "feature_names": names,
        "_encoding": encoding,
        "_baseline": _read_baseline(root["baseline"], loss),
        "_groups": None,
        "trace": None,
        **_read_record(root["fit"], loss),
    }
    if state["classes"] is None and is_softmax:
        raise root["classes"].wrong("a label for each output")
    if state["classes"] is not None and not loss.has_classes:
        raise root["classes"].wrong(f"null under the {loss.name} loss")
    check_unedited(root)
    return state


def _write_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are one value. The others go by column, and no prediction needs them."""
    plain = {
        name: one.item() if isinstance(one, np.generic) else one for name, one in options.items()
    }
    return {
        name: write_float(value) if isinstance(value, float) else value
        for name, value in sorted(plain.items())
        if isinstance(value, bool | int | float | str | None)
    }


def _read_loss(root: Field) -> Loss:
    kind, given, options = LOSSES[root["loss"].choice(LOSSES)], root["loss_options"], {}
    for name, check in kind.option_checks.items():
        field = given[name]
        try:
            options[name] = check(field.value)
        except (ValueError, TypeError) as error:
            raise field.fault(f"is wrong: {error}") from None
        if options[name] is None:
            raise field.wrong("the value that the fit used")
    for name in given.entries().keys() - options.keys():
        raise given[name].fault(f"is no option of the {kind.name} loss")
    loss = kind(**options)
    if root["link"].value != loss.link:
        raise root["link"].wrong(f"{loss.link!r} under the {kind.name} loss")
    return loss


def _read_record(field: Field, loss: Loss) -> dict[str, Any]:
    """How the model was fitted. A `Fit` from before `options` were kept has none."""
    has_options = field["options"].value is not None or loss.options.keys() - _OPTION_FIELDS
    record = {
        "alpha": field["alpha"].number(),
        "penalty": field["penalty"].choice(PENALTIES),
        "options": _read_options(field["options"]) | loss.options if has_options else None,
        "_active_groups": _read_groups(field["active_groups"]),
        **{name: field[name].any_float() for name in _CERTIFICATE},
        "converged": field["converged"].flag(),
        "n_iter": field["n_iter"].integer(),
    }
    field.refuse_others()
    return record


def _read_options(field: Field) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name, option in field.entries().items():
        if isinstance(option.value, list | dict):
            raise option.wrong("one value")
        is_number = name in _NUMERIC_OPTIONS and (name, option.value) != ("gamma", None)
        options[name] = (
            option.any_float() if is_number or isinstance(option.value, float) else option.value
        )
    for name in ("l1_ratio", "within_ratio")[: 1 + bool(options.get("joint"))]:
        field[name].number(0, 1)
    return options


def _write_group(name: object) -> Any:
    """No prediction compares a group's name, so its text will do for any type."""
    try:
        return write_label(name, "groups")
    except TypeError:
        return str(name)


def _read_groups(field: Field) -> Array | None:
    return None if field.value is None else np.fromiter(map(read_label, field.items()), object)


def _write_baseline(baseline: Mapping[str, Any] | None) -> dict[str, Any] | None:
    if baseline is None:
        return None
    spans = [slice(*ends) for ends in pairwise(baseline["stratum_starts"])]
    return {
        "strata": write_labels(baseline["strata"], "strata"),
        "times": [baseline["times"][span].tolist() for span in spans],
        "log_hazard": [list(map(write_float, baseline["log_hazard"][span])) for span in spans],
    }


def _read_baseline(field: Field, loss: Loss) -> dict[str, Any] | None:
    if not loss.has_times:
        if field.value is not None:
            raise field.wrong(f"null under the {loss.name} loss")
        return None
    strata = read_labels(field["strata"])
    n_strata = 1 if strata is None else len(strata)
    times = [one.increasing() for one in field["times"].items(n_strata)]
    log_hazard = []
    for own, curve in zip(times, field["log_hazard"].items(n_strata), strict=True):
        log_hazard += (steps := [step.any_float() for step in curve.items(len(own))])
        if np.isnan(steps).any():
            raise curve.wrong("without NaN")
    field.refuse_others()
    return {
        "strata": strata,
        "stratum_starts": np.cumsum([0, *map(len, times)], dtype=np.int64),
        "times": np.concatenate(times, dtype=np.float64),
        "log_hazard": np.array(log_hazard, np.float64),
    }
