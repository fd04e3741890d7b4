"""Double selection (Belloni, Chernozhukov and Hansen 2014). The core selects and refits.

With v the column's residual on the union U of the two supports, and e the final residual,
`se^2 = n / (n - |U| - 1) * sum(v^2 e^2) / sum(v^2)^2`.
"""

from __future__ import annotations

import numpy as np

import lassors._lassors as _lassors
from lassors._fitting import calls
from lassors._fitting.plugin import prepare_plugin
from lassors._inference.estimates import DETERMINED, Estimates, Question
from lassors._inference.local import ROUNDING


def double_selection(question: Question) -> Estimates:
    problem, columns = question.problem, question.columns
    weights, n = calls.row_weights(problem), problem.rows.n_weighted
    plugin = prepare_plugin(problem, np.sign(weights), n_left_out=1)
    arguments = plugin, question.clusters, columns
    table = calls.call(_lassors.double_selection, problem, *arguments, progress=question.progress)
    estimate, information, sandwich, noise, rank = table.T

    is_identified = information > DETERMINED * plugin.spread[columns] ** 2
    has_noise = noise > ROUNDING**2 * (calls.shares_of(weights) @ problem.rows.y**2)
    freedom = np.where(has_noise & (n - rank > 1), n - rank - 1, np.nan)
    variance = question.robust_variance(sandwich, information * noise / n) * n / freedom
    se = np.sqrt(variance) / np.where(is_identified, information, np.nan)
    return Estimates(np.where(is_identified, estimate, np.nan), se)
