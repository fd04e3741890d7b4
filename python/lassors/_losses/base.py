"""What the Python side needs to know about a loss."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

from lassors._checks.types import Array, Floats, Ints
from lassors._losses.rows import Rows


class Given(NamedTuple):
    """The arguments about the rows. y and `strata` are the user's, for the loss to check."""

    y: object
    strata: object
    n_rows: int
    weights: Floats | None


class Loss(ABC):
    """A loss, with the values of its own options. Each is half a deviance, so at least 0.

    A linear predictor `eta` has the rows first, then the outputs if there are several, and then
    the fits if there are several.
    """

    name: ClassVar[str]
    # The function of the mean that the linear predictor is: "identity", "log", "logit", "probit",
    # "cloglog" or "softmax". None where only the user's code knows it.
    link: str | None = "identity"
    # The keywords of `fit` that belong to this loss, each with the function that checks its value.
    # Each is also an argument of the class, and an attribute that the core may read.
    option_checks: ClassVar[Mapping[str, Callable[[object], object]]] = {}
    # The names that `metric` takes, and those of them that are twice the loss, the usual one last.
    metrics: ClassVar[tuple[str, ...]]
    deviance_names: ClassVar[tuple[str, ...]] = ("deviance",)
    # What a plot calls a coefficient.
    coefficient_label: ClassVar[str] = "coefficient"
    has_classes: ClassVar[bool] = False
    # Whether y is survival data, which `Rows.follow_up` then holds.
    has_times: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True
    # Whether y may have a column for each of several responses.
    takes_responses: ClassVar[bool] = False
    # The default of `joint`, where there are several outputs.
    is_joint: ClassVar[bool] = False
    # Whether the published solvers that go beyond least squares cover it.
    has_named_solvers = False
    needs_nonnegative_y: ClassVar[bool] = False
    # Whether it is least squares: every solver covers that, and its fits need no Newton steps.
    is_quadratic: ClassVar[bool] = False
    # Whether a row may lie any distance from the fit without moving it: see `pull_in`.
    resists_outliers: ClassVar[bool] = False
    # Whether it has a second derivative, which confidence intervals need.
    is_smooth: ClassVar[bool] = True
    # Whether the variance of y has a factor that only the residuals tell.
    has_scale: ClassVar[bool] = False
    # Where the loss can fall for ever: the share of the null model's under which it is taken to.
    separated: ClassVar[float] = 0.0

    @property
    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.option_checks}

    @property
    def is_likelihood(self) -> bool:
        """Whether its curvature also gives the variance of its slope. If not, errors are robust."""
        return not self.resists_outliers

    def expected_y(self, y: Floats, eta: Floats) -> Floats:
        """A y at which the curvature is the expected one, or y itself for the observed one."""
        return self.mean(eta) if self.is_likelihood and not self.has_times else y

    def for_y(self, given: Given) -> "Loss":
        """The form of this loss that fits such a y. Most have only one."""
        return self

    def for_classes(self, classes: Array | None) -> "Loss":
        """The form that made a result with these classes."""
        return self

    @abstractmethod
    def rows_to_fit(self, given: Given) -> tuple[Rows, Array | None]:
        """The checked rows of a fit, and the classes if it has any."""

    @abstractmethod
    def rows_to_score(self, given: Given, classes: Array | None) -> Rows:
        """The checked rows to score. They need not be such as could be fitted."""

    def labels(self, rows: Rows, classes: Array | None) -> Array:
        """y as the user wrote it."""
        return rows.y

    def n_outputs(self, rows: Rows, classes: Array | None) -> int:
        """K: the number of linear predictors that a row has."""
        return 1

    def for_rows(self, rows: Rows, fit_intercept: bool) -> Self:
        """This loss with the options that default to the data's, once it has checked the rows."""
        return self

    def pilot(self) -> "Loss | None":
        """The loss whose cross-validated fit an option is yet to be estimated from."""
        return None

    def after_pilot(self, rows: Rows, eta: Floats) -> Self:
        """This loss with that option, from the pilot's held-out predictor of those rows."""
        return self

    def fold_classes(self, y: Floats) -> Ints | None:
        """A number from 0 for each row, where automatic folds should have equal shares of each."""
        return None

    def training_fault(self, y: Floats, classes: Array | None, subject: str) -> str | None:
        """Why these rows, which the message calls `subject`, cannot be fitted."""
        return None

    @abstractmethod
    def of_fits(self, rows: Rows, eta: Floats, n_threads: int) -> Floats:
        """The mean loss of each fit."""

    def mean(self, eta: Floats) -> Floats:
        """The mean of y at a linear predictor."""
        return eta

    def mean_to_score(self, eta: Floats) -> Floats:
        """The means that a user's metric or scorer gets."""
        return self.mean(eta)

    def observed(self, y: Floats, eta: Floats) -> Floats:
        """What `mean` estimates, in a shape that broadcasts against the `eta` of several fits."""
        return y[..., None]

    def likeliest(self, eta: Floats) -> Ints:
        """Each row's likeliest class, by its number."""
        raise ValueError(f"loss={self.name!r} has no classes")

    def misclassified(self, y: Floats, eta: Floats) -> Floats:
        """The share of each row that is not of its likeliest class. The arguments broadcast."""
        wrong: Floats = 1.0 * (self.likeliest(eta) != y)
        return wrong

    def predict(self, eta: Floats, classes: Array | None) -> Array:
        """What `predict` returns."""
        return self.mean(eta)

    def probabilities(self, eta: Floats) -> Floats:
        """Of the classes, on the second axis."""
        raise ValueError(
            "predict_proba needs loss='logistic' or 'multinomial', or the link 'probit' or "
            f"'cloglog'; this fit has {self.name!r}"
        )

    def misfit(self, mean_loss: Floats, n_outputs: int) -> Floats:
        """The term of an information criterion that measures the fit: the deviance."""
        return 2 * mean_loss

    def n_parameters(self, uses: Ints, n_outputs: int) -> int:
        """The k of an information criterion, from the number of outputs that use each column."""
        return int(uses.sum())

    def sample_size(self, rows: Rows) -> int:
        """The n of an information criterion."""
        return rows.n_weighted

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
