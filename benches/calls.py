"""Each Python peer, as a function of a problem and a tolerance.

It returns a function that gives the coefficients (a row an alpha) and the intercepts, so that
converting a result is not timed. None of the peers is a dependency of the project.
"""

import ctypes
import os
from collections.abc import Callable

import numpy as np
from judge import Problem
from scipy import sparse

Answer = Callable[[], tuple[np.ndarray, np.ndarray]]


def family(problem: Problem) -> str:
    """The loss, as glmnet names it."""
    if problem.is_joint:
        return "mgaussian"
    return {"squared": "gaussian", "logistic": "binomial"}.get(problem.loss, problem.loss)


def glmnet_penalty(problem: Problem) -> tuple[np.ndarray, float]:
    """`lambda` and `alpha`, which undo its division of the ridge term by the spread of one y."""
    ridge = (1 - problem.l1_ratio) * (problem.y.std() if family(problem) == "gaussian" else 1)
    total = problem.l1_ratio + ridge
    return total * problem.alphas, problem.l1_ratio / total


def run_adelie(problem: Problem, tol: float) -> Answer:
    threads = os.cpu_count()
    import adelie

    X = problem.X
    X = adelie.matrix.sparse(X, n_threads=threads) if sparse.issparse(X) else X
    y, alphas, p = problem.y, problem.alphas, problem.X.shape[1]
    if problem.loss == "cox":
        response = adelie.glm.cox(np.zeros(len(y)), *y.T.copy(), tie_method="breslow")
    elif problem.is_joint:
        # It averages the loss over the responses, and weights a block by the root of their number.
        response, alphas = adelie.glm.multigaussian(y), alphas / y.shape[1] ** 1.5
    else:
        response = getattr(adelie.glm, family(problem))(y, weights=problem.weights)
    quiet = {"early_exit": False, "progress_bar": False, "max_iters": 10**7, "n_threads": threads}
    model = {"lmda_path": alphas, "alpha": problem.l1_ratio, "intercept": problem.loss != "cox"}
    if problem.group_size > 1:
        model["groups"] = np.arange(0, p, problem.group_size)
    fit = adelie.grpnet(X, response, tol=tol, irls_tol=tol, **model, **quiet)
    shape = -1, *problem.coef_shape[::-1]
    return lambda: (fit.betas.toarray().reshape(shape).swapaxes(1, -1), np.array(fit.intercepts))


def run_glmnet(problem: Problem, tol: float) -> Answer:
    import glmnet

    if problem.loss == "poisson":
        return run_fishnet(problem, tol)
    kind = glmnet.ElasticNet if problem.loss == "squared" else glmnet.LogitNet
    lambdas, mix = glmnet_penalty(problem)
    model = {"lambda_path": lambdas, "alpha": mix}
    fit = kind(tol=tol, standardize=problem.standardize, n_splits=0, max_iter=10**7, **model)
    fit.fit(problem.X, problem.y)
    shape = problem.coef_shape
    return lambda: (
        np.moveaxis(fit.coef_path_.reshape(*shape, -1), -1, 0),
        fit.intercept_path_.reshape(*shape[:-1], -1).T,
    )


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


def run_coxnet(problem: Problem, tol: float) -> Answer:
    from sksurv.linear_model import CoxnetSurvivalAnalysis

    records = np.rec.fromarrays([problem.y[:, 1] == 1, problem.y[:, 0]])
    fit = CoxnetSurvivalAnalysis(alphas=problem.alphas, l1_ratio=problem.l1_ratio)
    fit.set_params(tol=tol, max_iter=10**7).fit(problem.X, records)
    # It ends a path once the deviance stalls. Its last fit then stands for the alphas beyond.
    places = np.arange(len(problem.alphas))
    return lambda: (fit.coef_.T.take(places, axis=0, mode="clip"), np.zeros(len(places)))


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
        means, level = problem.X.mean(axis=0), problem.y.mean(axis=0)
        coef = np.moveaxis(solve(problem.X - means, problem.y - level, problem, tol), -1, 0)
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
