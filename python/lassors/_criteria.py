"""Information criteria along a path: each is `L + c k / n`, for a fit with k nonzeros."""

import math

import numpy as np

from lassors._scalars import choice
from lassors._types import Floats, Ints


def best_index(
    criterion: str, loss: str, mean_loss: Floats, n_nonzero: Ints, n: int, p: int
) -> int:
    """The position of the least value. Ties go to the larger alpha."""
    log_n, log_p = math.log(n), math.log(p)
    costs = {
        "aic": 2.0,
        "bic": log_n,
        "ebic": log_n + log_p,
        "hbic": math.log(log_n) * log_p if n > 1 else 0.0,
        "mbic": log_n * log_p,
    }
    cost = costs[choice("criterion", criterion, costs)]
    if criterion == "mbic":
        misfit = mean_loss
    elif loss in ("squared", "huber"):
        with np.errstate(divide="ignore"):
            misfit = np.log(2 * mean_loss)
    else:
        misfit = 2 * mean_loss
    # With more columns than rows the loss can be driven to 0, which says nothing of the model.
    most = n / log_p if n < p else p
    (competing,) = np.nonzero(n_nonzero <= most)
    if not len(competing):
        raise ValueError(
            f"no fit on this path has at most {int(most)} nonzero coefficients, as select needs; "
            "fit it with larger alphas"
        )
    return int(competing[np.argmin((misfit + cost * n_nonzero / n)[competing])])
