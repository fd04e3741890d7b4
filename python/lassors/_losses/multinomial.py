"""`logsumexp(eta) - eta[y]`, with a linear predictor for each class and no reference class."""

import numpy as np

from lassors._checks.resources import require_memory
from lassors._checks.types import Array, Floats, Ints
from lassors._losses.classes import ClassLoss, show
from lassors._losses.rows import Rows

# The least that a fit holds for each pair of a row and a class.
_BYTES_A_PAIR = 64


class Multinomial(ClassLoss):
    name = "multinomial"
    link = "softmax"
    metrics = (*ClassLoss.metrics, "misclassification")

    def check_classes(self, classes: Array, n_rows: int) -> None:
        if classes.dtype.kind == "f" and len(classes) > max(n_rows / 2, 2) and (classes % 1).any():
            raise ValueError(
                f"y has {len(classes)} distinct values in {n_rows} rows, {show(classes)}, so it "
                "looks continuous; the multinomial loss needs labels of classes"
            )
        require_memory(_BYTES_A_PAIR * n_rows * len(classes), f"a y of {len(classes):,} classes")

    def n_outputs(self, rows: Rows, classes: Array | None) -> int:
        assert classes is not None
        return len(classes)

    def training_fault(self, y: Floats, classes: Array | None, subject: str) -> str | None:
        assert classes is not None
        sizes = np.bincount(y.astype(np.intp), minlength=len(classes))
        if sizes.all():
            return None
        return (
            f"{subject} has no row of class {classes.tolist()[sizes.argmin()]!r}; use stratified "
            "folds, and at least two rows of each class"
        )

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        """y has the shape of `eta` without its classes, or broadcasts to that."""
        top = eta.max(axis=1)
        own = np.take_along_axis(eta, y.astype(np.intp)[:, None], axis=1)[:, 0]
        losses: Floats = top - own + np.log(np.exp(eta - top[:, None]).sum(axis=1))
        return losses

    def mean(self, eta: Floats) -> Floats:
        """The probability of each class."""
        odds: Floats = np.exp(eta - eta.max(axis=1, keepdims=True))
        odds /= odds.sum(axis=1, keepdims=True)
        return odds

    def observed(self, y: Floats, eta: Floats) -> Floats:
        """1 for the row's class, and 0 for the others."""
        indicators: Floats = 1.0 * (y[:, None] == np.arange(eta.shape[1]))
        return indicators[..., None]

    def likeliest(self, eta: Floats) -> Ints:
        numbers: Ints = eta.argmax(axis=1)
        return numbers

    def probabilities(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def n_parameters(self, uses: Ints, n_outputs: int) -> int:
        """Adding a number to all of a column's coefficients changes no probability."""
        return int(uses.sum() - np.count_nonzero(uses == n_outputs))

    def detail(self, classes: Array | None) -> str:
        assert classes is not None
        return f" ({len(classes)} classes)"
