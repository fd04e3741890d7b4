"""The peers: the problems that each covers, its tolerances, and whether it is installed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import metadata

import r_glmnet
from judge import Problem
from scipy import sparse

import calls

R_GLMNET = "glmnet (R)"
FORTRAN_GLMNET = "python-glmnet (old Fortran)"


@dataclass(frozen=True)
class Peer:
    package: str
    run: Callable[[Problem, float], calls.Answer] | None  # None if it runs in R
    tolerances: tuple[float, ...]  # loosest first
    covers: Callable[[Problem], bool]


def convex(problem: Problem, *more_losses: str) -> bool:
    """Under the three usual losses or `more_losses`. Only insurance's are raced with weights."""
    if problem.weights is not None and problem.loss not in ("poisson", "gamma", "tweedie"):
        return False
    losses = "squared", "logistic", "poisson", *more_losses
    return problem.penalty == "l1" and problem.loss in losses


def has_blocks(problem: Problem) -> bool:
    return problem.is_joint or problem.group_size > 1


def r_glmnet_covers(problem: Problem) -> bool:
    return convex(problem, "multinomial", "cox", "gamma", "tweedie") and problem.group_size == 1


def fortran_covers(problem: Problem) -> bool:
    return convex(problem, "multinomial") and not has_blocks(problem)


def coxnet_covers(problem: Problem) -> bool:
    is_plain = not (problem.standardize or has_blocks(problem) or sparse.issparse(problem.X))
    return is_plain and problem.loss == "cox" and convex(problem, "cox") and problem.l1_ratio > 0


def glum_covers(problem: Problem) -> bool:
    """It forms the whole Hessian, so only tall X."""
    n, p = problem.X.shape
    is_plain = problem.penalty == "l1" and not problem.standardize
    return is_plain and problem.loss in ("poisson", "gamma", "tweedie") and n > 4 * p


def adelie_covers(problem: Problem) -> bool:
    """Its multinomial model is the joint one, and its ridge term on a block is not ours."""
    is_same_model = problem.l1_ratio == 1 or not has_blocks(problem)
    return convex(problem, "cox") and is_same_model and not problem.standardize


def liblinear_covers(problem: Problem) -> bool:
    plain = problem.penalty == "l1" and problem.l1_ratio == 1 and not problem.standardize
    return plain and problem.loss == "logistic" and problem.is_single and not has_blocks(problem)


def dense_squared(problem: Problem) -> bool:
    is_plain = problem.group_size == 1 and not problem.standardize
    return is_plain and problem.loss == "squared" and not sparse.issparse(problem.X)


def dense_ridge(problem: Problem) -> bool:
    return dense_squared(problem) and problem.l1_ratio == 0 and not problem.is_joint


def dense_elastic_net(problem: Problem) -> bool:
    return dense_squared(problem) and problem.penalty == "l1" and problem.l1_ratio > 0


def dense_lasso(problem: Problem) -> bool:
    return dense_elastic_net(problem) and problem.l1_ratio == 1 and not problem.is_joint


def dense_mcp(problem: Problem) -> bool:
    return dense_squared(problem) and problem.penalty == "mcp" and problem.l1_ratio == 1


def powers(first: int, last: int) -> tuple[float, ...]:
    return tuple(10.0**-k for k in range(first, last + 1))


# Those that tend to be fastest come first, as the best time so far cuts the others short.
PEERS = {
    "scikit-learn SVD": Peer("scikit-learn", calls.run_svd, (0.0,), dense_ridge),
    R_GLMNET: Peer(R_GLMNET, None, powers(4, 14), r_glmnet_covers),
    "adelie": Peer("adelie", calls.run_adelie, powers(5, 13), adelie_covers),
    FORTRAN_GLMNET: Peer("python-glmnet", calls.run_glmnet, powers(4, 14), fortran_covers),
    "Coxnet": Peer("scikit-survival", calls.run_coxnet, powers(5, 13), coxnet_covers),
    "glum": Peer("glum", calls.run_glum, powers(1, 10), glum_covers),
    "pycasso": Peer("pycasso", calls.run_pycasso, powers(5, 12), dense_mcp),
    "liblinear": Peer("scikit-learn", calls.run_liblinear, powers(2, 10), liblinear_covers),
    "scikit-learn": Peer("scikit-learn", calls.run_sklearn, powers(3, 9), dense_elastic_net),
    "scikit-learn LARS": Peer("scikit-learn", calls.run_lars, (0.0,), dense_lasso),
    "celer": Peer("celer", calls.run_celer, powers(3, 9), dense_lasso),
    "skglm": Peer("skglm", calls.run_skglm, powers(3, 9), lambda p: dense_lasso(p) or dense_mcp(p)),
}


@cache
def version(name: str) -> str | None:
    """Of the package that holds a peer, or None if it is not installed."""
    if name == R_GLMNET:
        return r_glmnet.version()
    try:
        return metadata.version(PEERS[name].package)
    except metadata.PackageNotFoundError:
        return None


def versions(names: list[str]) -> str:
    """A line for the head of a run."""
    import lassors

    own = f"lassors {lassors.__version__}, NumPy {metadata.version('numpy')}"
    packages = {PEERS[name].package: version(name) for name in names}
    return f"{own}. Peers: {'; '.join(map(' '.join, packages.items())) or 'none'}."
