"""A problem as the benchmarks state it, and a judge of accuracy that trusts no solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import huber, logit, logsumexp, xlogy

ACCURACY = 1e-6  # how far an objective may be over the best, as a share of the null model's
STATIONARITY = 1e-2  # how far an MCP fit may be from stationary, as a share of alpha
GAMMAS = {"mcp": 3.0, "scad": 3.7}  # the defaults of lassors
ALPHAS_AT_ONCE = 20  # fewer read X more often; more hold more predictions in memory


def spreads(X: Any) -> np.ndarray:
    """Each column's standard deviation, or 1 for a constant column."""
    if sparse.issparse(X):
        variance = np.ravel(X.power(2).mean(axis=0)) - np.ravel(X.mean(axis=0)) ** 2
    else:
        variance = X.var(axis=0)
    return np.sqrt(np.where(variance > 1e-14, variance, 1))


def breslow_loss(times: np.ndarray, events: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """Half the Cox deviance over the number of rows, for each column of linear predictors."""
    distinct, deaths = np.unique(times[events > 0], return_counts=True)
    at_risk = len(times) - np.searchsorted(np.sort(times), distinct)
    eta = eta - eta.max(axis=0)  # a shift leaves the loss as it is, and exp cannot then overflow
    risks = np.exp(eta[np.argsort(-times)]).cumsum(axis=0)[at_risk - 1]
    return (deaths @ np.log(risks / deaths[:, None]) - events @ eta) / len(times)


@dataclass(frozen=True)
class Problem:
    """A model with an intercept, but under the Cox loss. `alphas=None` stands for the default grid.

    Classes count from 0, and each has its own L1 term. Several responses are the columns of y, and
    are penalized jointly. Under the Cox loss y holds times and events, and ties are Breslow's.
    """

    X: Any
    y: np.ndarray
    alphas: np.ndarray | None
    loss: str = "squared"
    penalty: str = "l1"
    l1_ratio: float = 1.0
    standardize: bool = False
    huber_delta: float | None = None
    name: str = ""
    weights: np.ndarray | None = None  # only of columns that are not standardized
    tweedie_power: float = 1.5
    group_size: int = 1  # of neighbouring columns, with one output
    eps: float | None = None  # where the default grid ends, as a share of its start

    @property
    def is_joint(self) -> bool:
        return self.loss == "squared" and self.y.ndim == 2

    @property
    def coef_shape(self) -> tuple[int, ...]:
        """Of one fit: any classes or responses, and then the columns."""
        if self.loss == "multinomial":
            return int(self.y.max()) + 1, self.X.shape[1]
        return (self.y.shape[1], self.X.shape[1]) if self.is_joint else (self.X.shape[1],)

    @property
    def gamma(self) -> float | None:
        return GAMMAS.get(self.penalty)

    @property
    def is_single(self) -> bool:
        return self.alphas is not None and len(self.alphas) == 1

    @property
    def options(self) -> dict[str, Any]:
        """The keywords for `lassors.fit` if they hold `alpha`, or else for `lassors.fit_path`."""
        names = "loss", "penalty", "l1_ratio", "standardize", "huber_delta", "tweedie_power"
        options = {name: getattr(self, name) for name in names} | {"sample_weight": self.weights}
        if self.alphas is not None:
            options |= {"alpha": self.alphas[0]} if self.is_single else {"alphas": self.alphas}
        elif self.eps is not None:
            options["eps"] = self.eps
        if self.group_size > 1:
            options["feature_groups"] = np.arange(self.X.shape[1]) // self.group_size
        if len(self.coef_shape) > 1:
            options["joint"] = self.is_joint
        if self.loss == "cox":
            options["ties"] = "breslow"
        return options

    def fit(self, **more: Any) -> Any:
        import lassors

        function = lassors.fit if self.is_single else lassors.fit_path
        return function(self.X, self.y, **self.options, **more)

    def mean_loss(self, eta: np.ndarray) -> np.ndarray:
        """For each fit. The axes of `eta` are the rows, the fits, and any classes or responses."""
        if self.loss == "cox":
            return breslow_loss(*self.y.T, eta)
        return np.average(self.row_losses(eta), axis=0, weights=self.weights)

    def row_losses(self, eta: np.ndarray) -> np.ndarray:
        y = self.y[:, None]
        match self.loss:
            case "logistic":
                return np.logaddexp(0, (1 - 2 * y) * eta)
            case "poisson":
                return np.exp(eta) - y - y * eta + xlogy(y, y)
            case "gamma":
                return y * np.exp(-eta) - np.log(y) + eta - 1
            case "tweedie":
                down, up = self.tweedie_power - 1, 2 - self.tweedie_power
                return y * np.exp(-down * eta) / down + np.exp(up * eta) / up - y**up / (down * up)
            case "huber":
                return huber(self.huber_delta, y - eta)
            case "multinomial":
                return logsumexp(eta, axis=2) - eta[np.arange(len(y)), :, self.y.astype(int)]
        squares = (y - eta) ** 2 / 2
        return squares.sum(axis=2) if self.is_joint else squares

    def null_objective(self) -> float:
        """Under the Huber loss it is taken at the median, which is near enough for a scale."""
        match self.loss:
            case "cox":
                eta = 0.0
            case "huber":
                eta = np.median(self.y)
            case "multinomial":
                eta = np.log(np.bincount(self.y.astype(int), self.weights))
            case _:
                link = {"squared": np.asarray, "logistic": logit}.get(self.loss, np.log)
                eta = link(np.average(self.y, 0, self.weights))
        return float(self.mean_loss(np.full((len(self.y), 1, *np.shape(eta)), eta))[0])

    def penalties(self, coef: np.ndarray) -> np.ndarray:
        size = abs(coef) * (spreads(self.X) if self.standardize else 1)
        if self.is_joint:
            size = np.linalg.norm(size, axis=1)
        size = size.reshape(len(coef), -1)
        level, gamma = self.l1_ratio * self.alphas[:, None], self.gamma
        if self.group_size > 1:
            size = np.linalg.norm(size.reshape(len(coef), -1, self.group_size), axis=2)
            level = level * np.sqrt(self.group_size)
        if gamma is None:
            terms = level * size
        else:
            capped = np.minimum(size, gamma * level)
            if self.penalty == "mcp":
                terms = level * capped - capped**2 / (2 * gamma)
            else:
                terms = level * capped - np.maximum(capped - level, 0) ** 2 / (2 * (gamma - 1))
        return terms.sum(axis=1) + (1 - self.l1_ratio) * self.alphas * (size**2).sum(axis=1) / 2

    def objectives(self, coef: np.ndarray, intercept: np.ndarray) -> np.ndarray:
        """At each alpha, with a row of `coef` for each."""
        used = coef.reshape(-1, coef.shape[-1]).any(axis=0)
        X, losses = self.X if used.all() else self.X[:, used], []
        for first in range(0, len(coef), ALPHAS_AT_ONCE):
            part = slice(first, first + ALPHAS_AT_ONCE)
            fits = coef[part].reshape(-1, len(used))[:, used]
            eta = (X @ fits.T).reshape(-1, *coef[part].shape[:-1]) + intercept[part]
            losses.append(self.mean_loss(eta))
        return np.concatenate(losses) + self.penalties(coef)

    def excess(self, objectives: np.ndarray, best: np.ndarray) -> float:
        """The worst error in the objective, as a multiple of what is allowed."""
        return float(np.max(objectives - best)) / (ACCURACY * self.null_objective())

    def shortfall(self, coef: np.ndarray, intercept: np.ndarray, best: np.ndarray) -> float:
        """The worst error along the path, as a multiple of what is allowed.

        Solvers of MCP reach different local optima, so they are judged by stationarity. That is
        written for the squared loss on unit columns, the one such model that peers are raced on.
        """
        if coef.shape != (len(self.alphas), *self.coef_shape):
            return np.inf
        if self.gamma is None:
            return self.excess(self.objectives(coef, intercept), best)
        pull = (self.y[:, None] - self.X @ coef.T - intercept).T @ self.X / len(self.y)
        slope = np.clip(self.alphas[:, None] - abs(coef) / self.gamma, 0, None)
        off = np.where(coef != 0, abs(pull - slope * np.sign(coef)), abs(pull) - slope)
        return float(np.max(off.max(axis=1) / self.alphas)) / STATIONARITY
