"""R's glmnet, in an R process that holds the data and reads the clock around the call alone.

It uses the Rscript that LASSORS_RSCRIPT names, or else the one on PATH.
"""

import os
import subprocess
from pathlib import Path

import numpy as np
from judge import Problem
from scipy import sparse

from calls import family, glmnet_penalty

# Evaluates each line of its input, and replies with a number. Arrays go through files of doubles.
SERVER = """
suppressMessages(library(glmnet))
glmnet.control(fdev = 0, devmax = 1)  # or it may end a path before the last alpha
read <- function(name) readBin(name, "double", file.size(name) / 8)
X <- y <- weights <- kind <- lambda <- alpha <- standardize <- fit <- NULL

tweedie <- function(q) quasi("log", list(
  name = "tweedie", varfun = function(mu) mu^q, validmu = function(mu) all(mu > 0),
  dev.resids = function(y, mu, wt)
    2 * wt * (y^(2 - q) / ((1 - q) * (2 - q)) - y * mu^(1 - q) / (1 - q) + mu^(2 - q) / (2 - q)),
  initialize = expression(n <- rep(1, nobs), mustart <- y + 0.1)))

load_problem <- function(n, p, is_sparse, name, power, mix, is_standardized) {
  X <<- if (is_sparse) {
    Matrix::sparseMatrix(read("rows"), p = read("starts"), x = read("X"), dims = c(n, p),
                         index1 = FALSE)
  } else matrix(read("X"), n, p)
  y <<- drop(matrix(read("y"), n))
  if (name == "cox") y <<- survival::Surv(y[, 1], y[, 2])
  weights <<- if (file.size("weights") > 0) read("weights")
  kind <<- switch(name, gamma = Gamma("log"), tweedie = tweedie(power), name)
  lambda <<- read("lambda")
  alpha <<- mix
  standardize <<- is_standardized
  0
}

clear <- function() {
  fit <<- NULL
  gc()
  0
}

timed <- function(solver, ...) {
  start <- Sys.time()
  fit <<- solver(X, y, family = kind, weights = weights, alpha = alpha, lambda = lambda,
                 standardize = standardize, cox.ties = "breslow", ...)
  as.numeric(Sys.time() - start, units = "secs")
}

fit_path <- function(tol) {
  # A family object gets Newton steps written in R, which have a tolerance of their own.
  if (!is.character(kind)) glmnet.control(epsnr = tol)
  timed(glmnet, thresh = tol, maxit = 1e7)
}

save_fit <- function() {
  blocks <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
  writeBin(as.vector(as.matrix(do.call(rbind, blocks))), "coef")
  writeBin(as.double(fit$a0), "intercept")
  length(fit$lambda)
}

requests <- file("stdin", "r")
while (length(request <- readLines(requests, 1)) > 0) {
  reply <- tryCatch(sprintf("%.17g", suppressWarnings(eval(str2lang(request)))),
                    error = function(e) paste("error:", encodeString(conditionMessage(e))))
  writeLines(reply)
  flush(stdout())
}
"""


def rscript() -> str:
    name = os.environ.get("LASSORS_RSCRIPT", "Rscript")
    return os.path.abspath(name) if os.path.dirname(name) else name  # R runs in another folder


def version() -> str | None:
    """None if there is no Rscript, or it has no glmnet."""
    question = 'cat(format(packageVersion("glmnet")), "on R", format(getRversion()))'
    try:
        return subprocess.check_output(
            [rscript(), "-e", question], stderr=subprocess.DEVNULL, text=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None


class Glmnet:
    """All its files go in `folder`. R ends at `close`, or with this process if it is idle."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        (folder / "server.R").write_text(SERVER)
        self.process = subprocess.Popen(
            [rscript(), "server.R"],
            cwd=folder,
            env=os.environ | {"TMPDIR": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def ask(self, request: str) -> float:
        print(request, file=self.process.stdin, flush=True)
        reply = self.process.stdout.readline().strip()
        if not reply or reply.startswith("error:"):
            raise RuntimeError(reply or "R ended")
        return float(reply)

    def send(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            np.asarray(array, float).ravel(order="F").tofile(self.folder / name)

    def load(self, problem: Problem) -> None:
        X, (n, p), is_sparse = problem.X, problem.X.shape, sparse.issparse(problem.X)
        lambdas, mix = glmnet_penalty(problem)
        weights = np.empty(0) if problem.weights is None else problem.weights
        self.send(y=problem.y, weights=weights, **{"lambda": lambdas})
        if is_sparse:
            self.send(X=X.data, rows=X.indices, starts=X.indptr)
        else:
            self.send(X=X)
        model = f"'{family(problem)}', {problem.tweedie_power}, {mix}, {problem.standardize:d}"
        self.ask(f"load_problem({n}, {p}, {is_sparse:d}, {model})")
        self.coef_shape = problem.coef_shape

    def clear(self) -> None:
        """Frees the last fit, so that the next is not charged for that."""
        self.ask("clear()")

    def fit(self, tol: float) -> float:
        """Seconds for the path."""
        return self.ask(f"fit_path({tol})")

    def answer(self) -> tuple[np.ndarray, np.ndarray]:
        """The last path's coefficients and intercepts, with a row for each alpha."""
        count = int(self.ask("save_fit()"))
        coef = np.fromfile(self.folder / "coef").reshape(count, *self.coef_shape)
        intercept = np.fromfile(self.folder / "intercept")  # empty under the Cox loss
        return coef, intercept.reshape(coef.shape[:-1]) if intercept.size else np.zeros(count)

    def cross_validate(self, folds: np.ndarray) -> float:
        """Seconds for `cv.glmnet` at its default tolerance. Each row has a fold, counted from 0."""
        self.send(folds=folds + 1)
        self.ask("length(folds <<- read('folds'))")
        return self.ask("timed(cv.glmnet, foldid = folds)")

    def chosen_alpha(self) -> float:
        """The last search's `lambda.min`."""
        return self.ask("fit$lambda.min")

    def close(self) -> None:
        self.process.kill()
        self.process.communicate()
