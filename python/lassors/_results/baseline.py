"""The baseline hazard of a Cox fit, and the survival curves that follow from it."""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from lassors._checks.resources import require_memory
from lassors._checks.survival import check_times
from lassors._checks.types import Array, Floats, Ints
from lassors._checks.vectors import check_labels, distinct
from lassors._losses.follow_up import FollowUp


class Baseline(TypedDict):
    """A plain dict, as it is saved with its result.

    `log_hazard` is the log of the cumulative hazard of a row whose linear predictor is 0. The
    hazard itself would overflow where X is far from 0.
    """

    strata: Array | None  # the sorted labels
    stratum_starts: Ints  # where each stratum's times begin, and where the last one's end
    times: Floats  # the distinct event times, increasing within a stratum
    log_hazard: Floats  # (times,), or (alphas, times) for a path


def make_baseline(follow_up: FollowUp, log_hazard: Floats) -> Baseline:
    return {
        "strata": None if follow_up.strata is None else follow_up.strata.labels,
        "stratum_starts": follow_up.risk_sets.stratum_starts,
        "times": follow_up.risk_sets.times,
        "log_hazard": log_hazard,
    }


def at_alpha(baseline: Baseline, index: int) -> Baseline:
    """Of one fit of a path."""
    return {**baseline, "log_hazard": baseline["log_hazard"][index].copy()}


def require_strata(baseline: Baseline | None, strata: object) -> None:
    """Rows of different strata cannot be compared, so leaving the labels out is a mistake."""
    if strata is None and baseline is not None and baseline["strata"] is not None:
        raise ValueError("this model was fitted with strata: pass strata=, a label for each row")


def survival(baseline: Baseline, eta: Floats, times: object, strata: object) -> Floats:
    """`exp(-cumulative_hazard)`."""
    curves = cumulative_hazard(baseline, eta, times, strata)
    return np.exp(np.negative(curves, out=curves), out=curves)


def cumulative_hazard(baseline: Baseline, eta: Floats, times: object, strata: object) -> Floats:
    """`exp(log_hazard + eta)`, by row, by time and, for a path, by alpha."""
    at = check_times(times)
    require_memory(8 * eta.size * len(at), "a survival curve for every row at these times")
    present, stratum_of = np.unique(_codes(baseline, strata, len(eta)), return_inverse=True)
    curves = np.stack([_log_hazard(baseline, code, at) for code in present])[stratum_of]
    curves += eta[:, None]
    with np.errstate(over="ignore"):  # an infinite hazard is a survival of 0
        np.exp(curves, out=curves)
    return curves


def _log_hazard(baseline: Baseline, code: int, at: Floats) -> Floats:
    """That of one stratum at those times. It steps at each event time, and starts from -inf."""
    begin, end = baseline["stratum_starts"][code : code + 2]
    steps = baseline["log_hazard"].T[begin:end]
    n_passed = np.searchsorted(baseline["times"][begin:end], at, side="right")
    values = np.full((len(at), *steps.shape[1:]), -np.inf)
    values[n_passed > 0] = steps[n_passed[n_passed > 0] - 1]
    return values


def _codes(baseline: Baseline, strata: object, n_rows: int) -> Ints:
    """Each row's position among the fitted strata."""
    require_strata(baseline, strata)
    if (fitted := baseline["strata"]) is None:
        if strata is not None:
            raise ValueError("this model was fitted without strata: leave strata= out")
        return np.zeros(n_rows, np.int64)
    given = check_labels("strata", strata, n_rows)
    labels = distinct("strata", given)
    # A dict matches by value, whatever the two dtypes.
    code_of = {label: code for code, label in enumerate(fitted)}
    known = np.array([code_of.get(label, -1) for label in labels], np.int64)
    codes: Ints = known[np.searchsorted(labels, given)]
    if codes.min() < 0:
        row = int(codes.argmin())
        raise ValueError(
            f"strata has the label {given.tolist()[row]!r} at row {row}, a stratum that the fit "
            "did not see, so it has no baseline hazard"
        )
    return codes
