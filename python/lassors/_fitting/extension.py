"""Lengthens an automatic grid whose best alpha may lie beyond one of its ends.

Further alphas are laid out a range at a time, solved a few at a time while the error falls, and
kept only if they turn out clearly better. The deviance is watched beside the user's metric, which
may be flat or have any origin.
"""

import math
from typing import NamedTuple

import numpy as np

from lassors._checks.types import Array, Floats
from lassors._fitting import paths, scouting
from lassors._fitting.patience import is_overfit
from lassors._fitting.problem import Grid
from lassors._fitting.validation import Curve, Validation
from lassors._results.criteria import position_above

_MOST_ADDED = 200
# Alphas in one range, downwards and upwards. A wider range has longer steps.
_RANGE_LENGTH = 40
_UPWARD_LENGTH = 80
# The widths of the ranges, in powers of 10. They start narrow, as the best alpha is most often
# near. A ridge term acts over a wider range than a threshold.
_FIRST_WIDTH, _FIRST_RIDGE_WIDTH, _WIDTH_AFTER_SCOUT, _LARGEST_WIDTH = 1.0, 2.0, 3.0, 8.0
# One call of the core solves at least this many alphas of a range, as it sets the solvers up anew.
# It goes down by the first factor, or by the second while the deviance falls steeply: by this share
# as alpha halves. Fits soon grow costly as alpha falls, and those past the best are wasted.
_LEAST_PIECE, _PIECE, _STEEP_PIECE, _STEEP = 3, 1.25, 2.0, 0.2
# An error that has risen at this many alphas in a row is past its least.
_RISES = 3
# Errors differ clearly when they differ by this share.
_CLEAR = 1e-3
# The grid is kept to this factor past a choice, so that a plot shows the error turning.
_MARGIN = 3.0
# Under this l1_ratio a grid starts below the alpha that keeps every coefficient at 0.
_RIDGE_ALONE = 1e-3


def extended(validation: Validation, grid: Grid, curve: Curve) -> Curve:
    """The curve of the automatic `grid`, with whatever further alphas do clearly better."""
    if not curve.paths[0]["null_loss"] > 0:
        return curve
    extension = _Extension(validation, grid, curve.alphas[0])
    longer = curve
    if extension.is_ridge:
        longer = extension.upwards(curve)
    return extension.downwards(longer, _MOST_ADDED - len(longer.alphas) + len(curve.alphas))


class _Top(NamedTuple):
    """Where the next range starts."""

    alpha: float
    is_scouted: bool


class _Extension:
    def __init__(self, validation: Validation, grid: Grid, start: float) -> None:
        self._validation, self._problem = validation, validation.problem
        self._grid, self._start = grid, start
        self.is_ridge = self._problem.settings.penalty.l1_ratio < _RIDGE_ALONE
        assert isinstance(grid.alphas, int)
        self._step = -math.log10(grid.eps) / max(grid.alphas - 1, 1)

    def upwards(self, curve: Curve) -> Curve:
        old = self._validation.choose(curve)
        is_in_reach = old.mean[0] <= old.mean[old.one_se] + _CLEAR * abs(self._errors(curve)[0][0])
        if not (is_in_reach and paths.deviance_ratio(curve.paths[0])[0] > _CLEAR):
            return curve
        changing = scouting.changes_above(self._problem, self._start, self._grid)
        if changing is None:
            return curve
        width = math.log10(changing.high) - math.log10(changing.low)
        alphas = np.geomspace(*changing, self._count(width, _UPWARD_LENGTH) + 1)[:-1]
        added = self._validation.measure(self._grid._replace(alphas=alphas))
        if len(added.alphas) < len(alphas):
            return curve
        whole = added.join(curve)
        new, errors = self._validation.choose(whole), self._errors(whole)[0]
        moves_one_se = abs(errors[new.one_se] - errors[len(alphas) + old.one_se]) > _clear(errors)
        if new.one_se >= len(alphas) or not (moves_one_se or self._is_better(whole, curve)):
            return curve
        return whole.cut(position_above(whole.alphas, new.one_se, _MARGIN), len(whole.alphas))

    def downwards(self, curve: Curve, room: int) -> Curve:
        whole, most = curve, len(curve.alphas) + room
        width = _FIRST_RIDGE_WIDTH if self.is_ridge else _FIRST_WIDTH
        while room and (top := self._resume_at(whole)):
            if top.is_scouted:
                width = max(width, _WIDTH_AFTER_SCOUT)
            count = self._count(width, min(_RANGE_LENGTH, room))
            whole = self._descend(whole, top, top.alpha * np.logspace(0, -width, count + 1)[1:])
            room, width = most - len(whole.alphas), min(2 * width, _LARGEST_WIDTH)
        # Past the floor, rounding error or chance would choose among the fits.
        (negligible,) = np.nonzero(self._errors(whole)[1] <= self._floor(whole))
        if len(negligible):
            whole = _ended(whole, max(negligible[0] + 1, len(curve.alphas)))
        (unresolved,) = np.nonzero(self._is_unresolved(whole)[len(curve.alphas) :])
        if len(unresolved):
            whole = _ended(whole, len(curve.alphas) + unresolved[0])
        if not self._is_better(whole, curve):
            return curve
        # Fits that would bring a warning are kept only if they are worth it.
        (flawed,) = np.nonzero(self._is_flawed(whole)[len(curve.alphas) :])
        if len(flawed):
            sound = _ended(whole, len(curve.alphas) + flawed[0])
            if not self._is_better(whole, sound):
                whole = sound
        best = self._validation.choose(whole).best
        if best < len(curve.alphas):
            return curve
        end = int(np.count_nonzero(whole.alphas >= whole.alphas[best] / _MARGIN))
        return _ended(whole, max(end, best + 2))

    def _resume_at(self, curve: Curve) -> _Top | None:
        """The alpha below which to go on, or None where the grid should end."""
        path, last = curve.paths[0], curve.alphas[-1]
        if self._must_end(curve) or math.log10(last) < _LARGEST_WIDTH - scouting.MOST_DECADES:
            return None
        deviance = self._errors(curve)[1]
        is_level = self._fall(curve, deviance) <= _CLEAR * deviance[-1]
        is_level = is_level and not self._has_turned_up(curve.deviance)
        if is_level and scouting.may_change_below(self._problem, path):
            change = scouting.next_change_below(self._problem, path, self._grid, self._start)
            if change is not None:
                return _Top(min(10 * change, last), is_scouted=True)
        return _Top(last, is_scouted=False) if self._is_falling(curve) else None

    def _must_end(self, curve: Curve) -> bool:
        """Whatever the errors of further fits might be."""
        return bool(
            curve.paths[0]["stop_reason"] == "max_features"
            or not self._converged(curve)[-1]
            or not self._errors(curve)[1][-1] > self._floor(curve)
            or self._is_unresolved(curve)[-1]
            or is_overfit(self._validation, curve)
        )

    def _is_falling(self, curve: Curve) -> bool:
        """Whether the deviance or the metric still falls clearly."""
        errors, deviance = self._errors(curve)
        least = max(_clear(deviance), _rounding(curve))
        if not self._has_turned_up(curve.deviance) and self._fall(curve, deviance) > least:
            return True
        if self._is_deviance or self._has_turned_up(curve.robust_scores):
            return False
        return self._fall(curve, errors) > _clear(errors)

    def _fall(self, curve: Curve, errors: Floats) -> float:
        """Since alpha was twice its last. Once the fall slows, that is about all that is left of
        it. None is left where a smooth curve has begun to rise."""
        settings, last = self._problem.settings, errors[-1 - _RISES :]
        is_smooth = settings.penalty.is_l1 and not settings.relax
        fall = float(errors[position_above(curve.alphas, -1, 2)]) - float(errors[-1])
        is_rising = is_smooth and len(last) > _RISES and (last[1:] > last[:-1]).all()
        return min(fall, 0.0) if is_rising else fall

    def _has_turned_up(self, scores: Floats) -> bool:
        """Whether the last mean is over the least by more than chance."""
        mean = self._validation.shares @ scores
        if not np.isfinite(mean[-1]):
            return True
        chance = self._validation.standard_error(scores)[mean.argmin()]
        return bool(mean[-1] > mean.min() + _CLEAR * abs(mean.min()) + chance)

    def _descend(self, curve: Curve, top: _Top, alphas: Floats) -> Curve:
        """The curve with as many of these alphas as it takes to see its error stop falling."""
        # The fit changes within a power of 10 under a scouted top, and the error within the next.
        # Under a ridge term alone, the alphas of one call share most of their work.
        lowest = 0.0 if self.is_ridge else top.alpha / 100 if top.is_scouted else top.alpha
        while len(alphas):
            deviance = self._errors(curve)[1]
            factor = _STEEP_PIECE if self._fall(curve, deviance) > _STEEP * deviance[-1] else _PIECE
            lowest = min(lowest, curve.alphas[-1] / factor)
            count = max(int(np.count_nonzero(alphas >= lowest)), _LEAST_PIECE)
            left = min(deviance[-1] / (2 * curve.paths[0]["null_loss"]), 1.0)
            grid = self._grid._replace(alphas=alphas[:count], tol_share=left)
            curve, alphas = curve.join(self._validation.measure(grid, curve.paths)), alphas[count:]
            if self._must_end(curve) or not self._is_falling(curve):
                break
        return curve

    def _count(self, width: float, most: int) -> int:
        """The alphas for a range, in steps no shorter than the grid's own."""
        return most if most * self._step <= width else math.ceil(width / self._step)

    def _errors(self, curve: Curve) -> tuple[Floats, Floats]:
        """The mean of the metric, and of the deviance."""
        shares = self._validation.shares
        return shares @ curve.robust_scores, shares @ curve.deviance

    def _floor(self, curve: Curve) -> float:
        """The deviance under which there is nothing left to gain."""
        return max(_rounding(curve), self._problem.loss.separated * 2 * curve.paths[0]["null_loss"])

    def _is_unresolved(self, curve: Curve) -> Array:
        """For each alpha: whether the whole objective is within the tolerance, in any fold.

        Any fit that all but interpolates then passes as converged, however far from the solution.
        Where the loss cannot fall for ever, fits aim at `tol` of the test loss, if that is less.
        """
        scale = np.array([[path["null_loss"]] for path in curve.paths])
        if not self._problem.loss.separated:
            scale = np.minimum(scale, self._errors(curve)[1] / 2)
        objectives = np.array([path["objective"] for path in curve.paths])
        unresolved: Array = np.any(objectives < self._problem.settings.tol * scale, axis=0)
        return unresolved

    def _is_better(self, longer: Curve, shorter: Curve) -> bool:
        shares = self._validation.shares
        if not (shares @ longer.scores).min() < (shares @ shorter.scores).min():
            return False
        (errors, deviance), (old_errors, old_deviance) = self._errors(longer), self._errors(shorter)
        if old_deviance.min() - deviance.min() > max(_clear(deviance), _rounding(longer)):
            return True
        return not self._is_deviance and old_errors.min() - errors.min() > _clear(errors)

    @property
    def _is_deviance(self) -> bool:
        return getattr(self._validation.metric, "is_deviance", False)

    def _converged(self, curve: Curve) -> Array:
        """For each alpha, in all folds. A solver that does not aim to counts as if it had."""
        converged: Array = np.all([path["converged"] for path in curve.paths], axis=0)
        return converged | (not self._problem.settings.is_exact)

    def _is_flawed(self, curve: Curve) -> Array:
        flawed: Array = ~self._converged(curve) | ~paths.has_minimizer(
            self._problem, curve.paths[0]
        )
        if self._problem.settings.relax:
            flawed |= np.any([path["short_refit"] for path in curve.paths], axis=0)
        return flawed


def _clear(errors: Floats) -> float:
    """The least clear gain: a share of the error, or of all that fitting gains if that is less."""
    finite = errors[np.isfinite(errors)]
    return float(_CLEAR * min(abs(finite.min()), np.ptp(finite))) if len(finite) else math.inf


def _rounding(curve: Curve) -> float:
    return scouting.ROUNDING * 2 * curve.paths[0]["null_loss"]


def _ended(curve: Curve, length: int) -> Curve:
    """The curve as if its grid had been that long."""
    if length >= len(curve.alphas):
        return curve
    shorter = curve.cut(0, length)
    shorter.paths[0]["stop_reason"] = "completed"
    return shorter
