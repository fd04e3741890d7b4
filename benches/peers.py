"""Each peer, as a function of a problem and a tolerance.

It returns a function that gives the coefficients (a row an alpha) and the intercepts, so that
converting a result is not timed. None of the peers is a dependency of the project.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
from judge import Problem
from scipy import sparse

Answer = Callable[[], tuple[np.ndarray, np.ndarray]]


def family(problem: Problem) -> str:
    return {"squared": "gaussian", "logistic": "binomial", "poisson": "poisson"}[problem.loss]


def run_adelie(problem: Problem, tol: float) -> Answer:
    import os

    threads = os.cpu_count()
    import adelie

    X = problem.X
    X = adelie.matrix.sparse(X, n_threads=threads) if sparse.issparse(X) else X
    response = getattr(adelie.glm, family(problem))(problem.y, weights=problem.weights)
    quiet = {"early_exit": False, "progress_bar": False, "max_iters": 10**7, "n_threads": threads}
    model = {"lmda_path": problem.alphas, "alpha": problem.l1_ratio}
    fit = adelie.grpnet(X, response, tol=tol, irls_tol=tol, **model, **quiet)
    return lambda: (fit.betas.toarray(), np.array(fit.intercepts))


def run_glmnet(problem: Problem, tol: float) -> Answer:
    import glmnet

    if problem.loss == "poisson":
        return run_fishnet(problem, tol)
    kind = glmnet.ElasticNet if problem.loss == "squared" else glmnet.LogitNet
    # Under the squared loss it divides the ridge term by the standard deviation of y. Undo that.
    ridge = (1 - problem.l1_ratio) * (problem.y.std() if problem.loss == "squared" else 1)
    total = problem.l1_ratio + ridge
    model = {"lambda_path": total * problem.alphas, "alpha": problem.l1_ratio / total}
    fit = kind(tol=tol, standardize=problem.standardize, n_splits=0, max_iter=10**7, **model)
    fit.fit(problem.X, problem.y)
    p = problem.X.shape[1]
    return lambda: (fit.coef_path_.reshape(p, -1).T, np.ravel(fit.intercept_path_))


def run_fishnet(problem: Problem, tol: float) -> Answer:
    """glmnet's Poisson routine, which the Python package compiles but does not wrap."""
    from glmnet import _glmnet

    def integers(*values: int) -> np.ndarray:
        return np.array(values, np.int32)

    X, (n, p), count = problem.X, problem.X.shape, len(problem.alphas)
    library = ctypes.CDLL(_glmnet.__file__)
    if sparse.issparse(X):
        starts, rows = (np.asarray(part + 1, np.int32) for part in (X.indptr, X.indices))
        routine, matrix = library.spfishnet_, [X.data, starts, rows]
    else:
        routine, matrix = library.fishnet_, [np.array(X, order="F")]  # it overwrites X
    weights = np.ones(n) if problem.weights is None else problem.weights.copy()
    fitted, error, intercept = integers(0), integers(0), np.zeros(count)
    packed, columns, sizes = np.zeros((count, p)), np.zeros(p, np.int32), np.zeros(count, np.int32)
    arguments = [
        *(np.array(float(problem.l1_ratio)), integers(n), integers(p), *matrix, problem.y.copy()),
        *(np.zeros(n), weights),  # with the offsets
        *(integers(0), np.ones(p), np.tile([-1e35, 1e35], p)),  # exclusions, factors and bounds
        *(integers(p + 1), integers(p)),  # the most columns in a fit, and in all fits
        *(integers(count), np.array(1.0), np.array(problem.alphas)),  # 1.0: use these alphas
        *(np.array(tol), integers(problem.standardize), integers(1), integers(10**7)),
        *(fitted, intercept, packed, columns, sizes),
        *(np.zeros(1), np.zeros(count), np.zeros(count), integers(0), error),  # deviances, counts
    ]
    routine(*(ctypes.c_void_p(argument.ctypes.data) for argument in arguments))
    if error[0] > 0:
        raise RuntimeError(f"glmnet's error {error[0]}")

    def unpack() -> tuple[np.ndarray, np.ndarray]:
        coef = np.zeros((fitted[0], p))
        for row, values, size in zip(coef, packed, sizes, strict=False):
            row[columns[:size] - 1] = values[:size]
        return coef, intercept[: fitted[0]]

    return unpack


def run_glum(problem: Problem, tol: float) -> Answer:
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    model = {"alpha": list(problem.alphas), "alpha_search": True, "l1_ratio": problem.l1_ratio}
    kind = TweedieDistribution(problem.tweedie_power) if problem.loss == "tweedie" else problem.loss
    fit = GeneralizedLinearRegressor(family=kind, link="log", gradient_tol=tol, **model)
    fit.fit(problem.X, problem.y, sample_weight=problem.weights)
    return lambda: (fit.coef_path_, fit.intercept_path_)


def run_liblinear(problem: Problem, tol: float) -> Answer:
    from sklearn.linear_model import LogisticRegression

    fit = LogisticRegression(C=1 / (len(problem.y) * problem.alphas[0]), solver="liblinear")
    # scikit-learn 1.8 replaced `penalty` by `l1_ratio`.
    fit.set_params(**({"penalty": "l1"} if fit.l1_ratio is None else {"l1_ratio": 1}))
    # It penalizes the intercept, but next to nothing if that column is large.
    fit.set_params(tol=tol, max_iter=10**6, intercept_scaling=100, random_state=0)
    fit.fit(problem.X, problem.y)
    return lambda: (fit.coef_, fit.intercept_)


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
    from sklearn.linear_model import enet_path

    model = {"alphas": problem.alphas, "l1_ratio": problem.l1_ratio}
    return enet_path(X, y, tol=tol, max_iter=10**6, copy_X=False, **model)[1]


@centred
def run_svd(X: np.ndarray, y: np.ndarray, problem: Problem, _tol: float) -> np.ndarray:
    """`Ridge` takes an alpha for each response, so copies of y share one SVD."""
    from sklearn.linear_model import Ridge

    copies = np.repeat(y[:, None], len(problem.alphas), axis=1)
    model = Ridge(len(y) * problem.alphas, fit_intercept=False, copy_X=False, solver="svd")
    return np.atleast_2d(model.fit(X, copies).coef_).T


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

    model = Lasso() if problem.penalty == "l1" else MCPRegression(gamma=problem.gamma)
    model.set_params(tol=tol, max_iter=500, fit_intercept=False)
    return model.path(X, y, problem.alphas)[1]


@dataclass(frozen=True)
class Peer:
    module: str
    run: Callable[[Problem, float], Answer]
    tolerances: tuple[float, ...]  # loosest first
    covers: Callable[[Problem], bool]


def convex_likelihood(problem: Problem) -> bool:
    """Of the problems with weights, only the Poisson ones are raced."""
    losses = ("squared", "logistic", "poisson") if problem.weights is None else ("poisson",)
    return problem.penalty == "l1" and problem.loss in losses


def glum_covers(problem: Problem) -> bool:
    """It forms the whole Hessian, so only tall X."""
    n, p = problem.X.shape
    is_plain = problem.penalty == "l1" and not problem.standardize
    return is_plain and problem.loss in ("poisson", "gamma", "tweedie") and n > 4 * p


def adelie_covers(problem: Problem) -> bool:
    return convex_likelihood(problem) and not problem.standardize


def liblinear_covers(problem: Problem) -> bool:
    plain = problem.penalty == "l1" and problem.l1_ratio == 1 and not problem.standardize
    return plain and problem.loss == "logistic" and problem.is_single


def dense_squared(problem: Problem) -> bool:
    return problem.loss == "squared" and not sparse.issparse(problem.X) and not problem.standardize


def dense_ridge(problem: Problem) -> bool:
    return dense_squared(problem) and problem.l1_ratio == 0


def dense_elastic_net(problem: Problem) -> bool:
    return dense_squared(problem) and problem.penalty == "l1" and problem.l1_ratio > 0


def dense_lasso(problem: Problem) -> bool:
    return dense_elastic_net(problem) and problem.l1_ratio == 1


def dense_mcp(problem: Problem) -> bool:
    return dense_squared(problem) and problem.penalty == "mcp" and problem.l1_ratio == 1


def powers(first: int, last: int) -> tuple[float, ...]:
    return tuple(10.0**-k for k in range(first, last + 1))


# Those that tend to be fastest come first, as the best time so far cuts the others short.
PEERS = {
    "scikit-learn SVD": Peer("sklearn", run_svd, (0.0,), dense_ridge),
    "glmnet": Peer("glmnet", run_glmnet, powers(4, 14), convex_likelihood),
    "adelie": Peer("adelie", run_adelie, powers(5, 13), adelie_covers),
    "glum": Peer("glum", run_glum, powers(1, 10), glum_covers),
    "pycasso": Peer("pycasso", run_pycasso, powers(5, 12), dense_mcp),
    "liblinear": Peer("sklearn", run_liblinear, powers(2, 10), liblinear_covers),
    "scikit-learn": Peer("sklearn", run_sklearn, powers(3, 9), dense_elastic_net),
    "scikit-learn LARS": Peer("sklearn", run_lars, (0.0,), dense_lasso),
    "celer": Peer("celer", run_celer, powers(3, 9), dense_lasso),
    "skglm": Peer("skglm", run_skglm, powers(3, 9), lambda p: dense_lasso(p) or dense_mcp(p)),
}
INSTALLED = {name: peer for name, peer in PEERS.items() if find_spec(peer.module)}
