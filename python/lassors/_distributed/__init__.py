"""X as a Dask array. The core solves here, and asks the blocks its questions in rounds.

- `remote`: each question as a graph of tasks.
- `graph`: the blocks of X, and a graph under construction.
- `kernels`: what the tasks compute.
- `cluster`: checks that a cluster can run those tasks.
- `rounds`: runs graphs on the user's scheduler, and cancels them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lassors import _lassors
from lassors._distributed.remote import Remote
from lassors._distributed.rounds import open_rounds
from lassors._types import Floats


@contextmanager
def open_matrix(X: Any) -> Iterator[_lassors.Matrix]:
    """X for the core. However the context ends, it leaves nothing on the cluster."""
    with open_rounds(X) as rounds:
        yield _lassors.Matrix.remote(Remote(X, rounds))


def predict(X: Any, coef: Any) -> Floats:
    """`X @ coef.T` for CSR coefficients, in one round that also checks the values of X."""
    with open_rounds(X) as rounds:
        product: Floats = Remote(X, rounds).predict(coef).result()
    return product
