"""What the Python side needs to know about a loss. The defaults suit a numeric y."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from lassors._checks.types import Array, Floats, Ints
from lassors._checks.vectors import check_finite, check_response


class Rows(NamedTuple):
    """What is known of each row besides X. y is as the core reads it."""

    y: Floats
    weights: Floats | None
    offset: Floats | None

    def take(self, rows: Ints) -> "Rows":
        return Rows(*(None if part is None else part[rows] for part in self))  # type: ignore[arg-type]

    def average(self, values: Floats) -> Floats:
        """The weighted mean of each column of `values`, which has a line for each row."""
        weights = np.ones(len(values)) if self.weights is None else self.weights
        mean: Floats = weights @ values / weights.sum()
        return mean


class Loss(ABC):
    """A loss, with the values of its own options. Each is half a deviance, so at least 0."""

    name: ClassVar[str]
    # The keywords of `fit` that belong to this loss, in the order that its class takes them.
    option_names: ClassVar[tuple[str, ...]] = ()
    # The names that `metric` takes, and those of them that are twice the loss.
    metrics: ClassVar[tuple[str, ...]] = ("deviance", "mse", "mae")
    deviance_names: ClassVar[tuple[str, ...]] = ("deviance",)
    has_classes: ClassVar[bool] = False
    needs_nonnegative_y: ClassVar[bool] = False
    # Whether it is least squares: every solver covers that, and its fits need no Newton steps.
    is_quadratic: ClassVar[bool] = False
    # Whether a row may lie any distance from the fit without moving it: see `pull_in`.
    resists_outliers: ClassVar[bool] = False
    # Where the loss can fall for ever: the share of the null model's under which it is taken to.
    separated: ClassVar[float] = 0.0

    @property
    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.option_names}

    def read(self, y: object, n_rows: int, weights: Floats | None) -> tuple[Floats, Array | None]:
        """The y of a fit as the core reads it, and the classes if it has any."""
        return check_response(y, n_rows), None

    def read_new(
        self, y: object, n_rows: int, weights: Floats | None, classes: Array | None
    ) -> Floats:
        """The y of rows to score. It need not be one that could be fitted."""
        return check_finite("y", y, n_rows)

    def labels(self, y: Floats, classes: Array | None) -> Array:
        """The y of `read` as the user wrote it."""
        return y

    def for_rows(self, rows: Rows, fit_intercept: bool) -> Self:
        """This loss with the options that default to the data's, once it has checked the rows."""
        return self

    def strata(self, y: Floats) -> Ints | None:
        """0 or 1 for each row, where automatic folds should have equal shares of both."""
        return None

    def training_fault(self, y: Floats, subject: str) -> str | None:
        """Why these rows, which the message calls `subject`, cannot be fitted."""
        return None

    @abstractmethod
    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        """Each row's loss. The arguments broadcast."""

    def mean(self, eta: Floats) -> Floats:
        """The mean of y at a linear predictor."""
        return eta

    def predict(self, eta: Floats, classes: Array | None) -> Array:
        """What `predict` returns."""
        return self.mean(eta)

    def probabilities(self, eta: Floats) -> Floats:
        """Of the classes, on a new second axis."""
        raise ValueError(f"predict_proba needs loss='logistic'; this fit has {self.name!r}")

    def misfit(self, mean_loss: Floats) -> Floats:
        """The term of an information criterion that measures the fit: the deviance."""
        return 2 * mean_loss

    def pull_in(self, residuals: Floats, weights: Floats | None) -> Floats:
        """The residuals of each fit (a column), with outliers moved to a limited distance."""
        return residuals

    def robust_means(self, residuals: Floats, weights: Floats | None, means: Floats) -> Floats:
        """The mean losses `means` of those fits, after `pull_in`. May overwrite `residuals`."""
        return means

    def tol_share(self, rows: Rows, fit_intercept: bool) -> float:
        """The share of the null model's loss that is not due to the distance of outliers."""
        return 1.0

    def detail(self, classes: Array | None) -> str:
        """What a summary says after the name."""
        return ""

    def runaway_cause(self, column: str | None) -> str:
        """The start of a warning that the loss falls for ever, along `column` if that is known."""
        return f"The loss keeps falling along {column}"
