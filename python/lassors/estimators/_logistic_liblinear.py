"""Warns where liblinear's model would predict otherwise than ours.

liblinear penalizes the intercept, as the coefficient of a column of `intercept_scaling`, and fits
each class against the rest. Unless the fit in hand shows that this changes little, its objective is
solved here too.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, log_expit, softmax

from lassors._checks.types import Floats
from lassors._checks.warn import warn
from lassors._matrices.dense import DenseDesign
from lassors._matrices.design import Design, Part
from lassors._matrices.stack import MOST_PARTS, Stack
from lassors.estimators._logistic_fits import Solver
from lassors.estimators._logistic_intercept import BinaryFit
from lassors.estimators._logistic_sample import Sample

# A change of probability that is worth a warning. Less is within the sampling error of most fits,
# and the penalized intercept of standardized columns seldom does more.
_REAL_DIFFERENCE = 0.05
# A first-order estimate settles the matter under this, which leaves room for columns that enter.
_CLEARLY_LESS = _REAL_DIFFERENCE / 2


def compare_with_liblinear(
    solver: Solver,
    parts: Sequence[Sample],
    penalties: Sequence[tuple[float, float]],
    starts: Sequence[Floats],
    intercepts: Sequence[Floats] | None,
    scaling: float,
) -> None:
    """Each part is fitted separately, and has its C and l1_ratio, and coefficients to start at.
    With `intercepts`, those are its solution."""
    design, has_intercept = parts[0].design, solver.options["fit_intercept"]
    is_multinomial = len(parts[0].classes) > 2
    differences = {}
    if has_intercept:
        differences["penalizes the intercept"] = "centre the columns or raise intercept_scaling"
    if is_multinomial:
        differences["fits each class against the rest"] = "set multi_class='ovr'"
    if not differences or solver.options["max_iter"] == 0:
        return

    if has_intercept and not _can_be_widened(design):
        effect = "Its probabilities may differ from these"
    else:
        quiet = solver._replace(options=solver.options | {"progress": False, "max_iter": None})
        ours, theirs = [], []
        for k, (part, (C, l1_ratio), coef) in enumerate(zip(parts, penalties, starts, strict=True)):
            if intercepts is None:
                fits = quiet.one(part, C, l1_ratio, coef)
                coef, intercept = fits.coef[0], fits.intercept[0]
            else:
                intercept = intercepts[k]
            ours.append(_predictor(design, coef, quiet) + intercept)
            start = None
            if not (is_multinomial or solver.is_symmetric):
                fit = BinaryFit(part, C, l1_ratio, coef[0], float(intercept[0]))
                if len(parts) == 1 and _moves_little(fit, scaling, ours[0][:, 0]):
                    return
                start = np.c_[coef, intercept / scaling]
            theirs += _liblinear_predictors(quiet, part, (C, l1_ratio), scaling, start)
        eta = np.hstack(ours) * (2 if solver.is_symmetric and not is_multinomial else 1)
        proba = softmax(eta, axis=1) if is_multinomial else _against_rest(eta)
        changes = np.abs(proba - _against_rest(np.hstack(theirs))).max(axis=1)
        weights = parts[0].weights
        change = (changes if weights is None else changes[weights > 0]).max()
        if change <= _REAL_DIFFERENCE:
            return
        effect = f"On the training rows its probabilities differ from these by up to {change:.2f}"
    warn(
        f"solver='liblinear' does not give liblinear's model here: liblinear "
        f"{' and '.join(differences)}, and lassors does not. {effect}. To bring the two together, "
        f"{', and '.join(differences.values())}. To keep this model with no warning, leave solver "
        "at its default.",
        UserWarning,
    )


def _moves_little(fit: BinaryFit, scaling: float, eta: Floats) -> bool:
    return fit.bound(scaling) <= _REAL_DIFFERENCE or fit.estimate(scaling, eta) <= _CLEARLY_LESS


def _liblinear_predictors(
    solver: Solver,
    sample: Sample,
    penalty: tuple[float, float],
    scaling: float,
    start: Floats | None,
) -> list[Floats]:
    """A column for the later of two classes, or else for each class."""
    if solver.options["fit_intercept"]:
        sample = sample._replace(design=_with_constant(sample.design, scaling))
    solver = Solver(solver.options | {"fit_intercept": False}, is_symmetric=False)
    return [
        _predictor(sample.design, solver.one(part, *penalty, start).coef[0], solver)
        for part in sample.each_against_rest()
    ]


def _can_be_widened(design: Design) -> bool:
    return design.kind not in ("operator", "dask") and len(design.parts()) < MOST_PARTS


def _with_constant(design: Design, value: float) -> Design:
    """X, which is not copied, and then a column of this value."""
    n_rows, n_columns = design.shape
    constant = Part(DenseDesign(np.full((n_rows, 1), value)), np.array([n_columns]))
    return Stack([*design.parts(), constant], None, ())._design()


def _predictor(design: Design, coef: Floats, solver: Solver) -> Floats:
    return design.times_dense(coef, solver.options["n_threads"])


def _against_rest(eta: Floats) -> Floats:
    """Probabilities from binary fits. Those of several fits are scaled to sum to 1."""
    return expit(eta) if eta.shape[1] == 1 else softmax(log_expit(eta), axis=1)
