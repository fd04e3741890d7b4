"""Each solver of the race, as a function of a problem and a tolerance.

It returns a function that gives the coefficients (a row an alpha) and the intercepts, so that
converting a result is not timed. None of the peers is a dependency of the project.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
from problems import Problem
from scipy import sparse

Answer = Callable[[], tuple[np.ndarray, np.ndarray]]


def run_lassors(problem: Problem, _tol: float) -> Answer:
    import lassors

    options: dict[str, Any] = {"loss": problem.loss, "standardize": False}
    if problem.gamma is not None:
        options.update(penalty="mcp", gamma=problem.gamma)
    if len(problem.alphas) > 1:
        result: Any = lassors.fit_path(problem.X, problem.y, alphas=problem.alphas, **options)
    else:
        result = lassors.fit(problem.X, problem.y, problem.alphas[0], **options)
    return lambda: (np.atleast_2d(result.coef), np.atleast_1d(result.intercept))


def family(problem: Problem) -> str:
    return {"squared": "gaussian", "logistic": "binomial"}[problem.loss]


def run_adelie(problem: Problem, tol: float) -> Answer:
    import os

    threads = os.cpu_count()
    import adelie

    X = problem.X
    X = adelie.matrix.sparse(X, n_threads=threads) if sparse.issparse(X) else X
    response = getattr(adelie.glm, family(problem))(problem.y)
    quiet = {"early_exit": False, "progress_bar": False, "max_iters": 10**7, "n_threads": threads}
    fit = adelie.grpnet(X, response, lmda_path=problem.alphas, tol=tol, irls_tol=tol, **quiet)
    return lambda: (fit.betas.toarray(), np.array(fit.intercepts))


def run_glmnet(problem: Problem, tol: float) -> Answer:
    import glmnet

    kind = glmnet.ElasticNet if problem.loss == "squared" else glmnet.LogitNet
    fit = kind(lambda_path=problem.alphas, tol=tol, standardize=False, n_splits=0, max_iter=10**7)
    fit.fit(problem.X, problem.y)
    p = problem.X.shape[1]
    return lambda: (fit.coef_path_.reshape(p, -1).T, np.ravel(fit.intercept_path_))


def run_pycasso(problem: Problem, tol: float) -> Answer:
    import pycasso

    options = {"penalty": "mcp", "gamma": problem.gamma, "standardize": False, "max_ite": 10**6}
    fit = pycasso.Solver(problem.X, problem.y, problem.alphas, prec=tol, **options)
    fit.train()
    return lambda: (np.array(fit.coef()["beta"]), np.array(fit.coef()["intercept"]))


def centred(solve: Callable[..., np.ndarray]) -> Callable[[Problem, float], Answer]:
    """Gives an intercept to a path function that has none, as its users must."""

    def run(problem: Problem, tol: float) -> Answer:
        means, level = problem.X.mean(axis=0), problem.y.mean()
        coef = solve(problem.X - means, problem.y - level, problem, tol).T
        return lambda: (coef, level - coef @ means)

    return run


@centred
def run_sklearn(X: np.ndarray, y: np.ndarray, problem: Problem, tol: float) -> np.ndarray:
    from sklearn.linear_model import lasso_path

    return lasso_path(X, y, alphas=problem.alphas, tol=tol, max_iter=10**6, copy_X=False)[1]


@centred
def run_lars(X: np.ndarray, y: np.ndarray, problem: Problem, _tol: float) -> np.ndarray:
    from sklearn.linear_model import lars_path

    options = {"method": "lasso", "Gram": "auto", "max_iter": 10**5, "copy_X": False}
    knots, _, coef = lars_path(X, y, alpha_min=problem.alphas[-1], **options)
    places = np.interp(-problem.alphas, -knots, np.arange(len(knots)))
    before, after = np.floor(places).astype(int), np.ceil(places).astype(int)
    return coef[:, before] + (places - before) * (coef[:, after] - coef[:, before])


@centred
def run_celer(X: np.ndarray, y: np.ndarray, problem: Problem, tol: float) -> np.ndarray:
    from celer import celer_path

    return celer_path(X, y, "lasso", alphas=problem.alphas, tol=tol, max_iter=500, prune=True)[1]


@centred
def run_skglm(X: np.ndarray, y: np.ndarray, problem: Problem, tol: float) -> np.ndarray:
    from skglm import Lasso, MCPRegression

    model = Lasso() if problem.gamma is None else MCPRegression(gamma=problem.gamma)
    model.set_params(tol=tol, max_iter=500, fit_intercept=False)
    return model.path(X, y, problem.alphas)[1]


@dataclass(frozen=True)
class Peer:
    module: str
    run: Callable[[Problem, float], Answer]
    tolerances: tuple[float, ...]  # loosest first
    covers: Callable[[Problem], bool]


def convex(problem: Problem) -> bool:
    return problem.gamma is None


def dense_squared(problem: Problem) -> bool:
    return problem.loss == "squared" and not sparse.issparse(problem.X)


def dense_lasso(problem: Problem) -> bool:
    return convex(problem) and dense_squared(problem)


def powers(first: int, last: int) -> tuple[float, ...]:
    return tuple(10.0**-k for k in range(first, last + 1))


PEERS = {
    "adelie": Peer("adelie", run_adelie, powers(5, 13), convex),
    "glmnet": Peer("glmnet", run_glmnet, powers(5, 13), convex),
    "pycasso": Peer("pycasso", run_pycasso, powers(5, 12), lambda problem: not convex(problem)),
    "scikit-learn LARS": Peer("sklearn", run_lars, (0.0,), dense_lasso),
    "scikit-learn": Peer("sklearn", run_sklearn, powers(3, 9), dense_lasso),
    "celer": Peer("celer", run_celer, powers(3, 9), dense_lasso),
    "skglm": Peer("skglm", run_skglm, powers(3, 9), dense_squared),
}
INSTALLED = {name: peer for name, peer in PEERS.items() if find_spec(peer.module)}
