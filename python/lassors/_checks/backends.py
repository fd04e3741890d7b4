"""Makes a data frame. pandas and polars are imported only when they are asked for."""

from importlib import import_module
from typing import Any, Literal, TypeAlias, get_args

from lassors._checks.scalars import choice
from lassors._checks.types import Array

Backend: TypeAlias = Literal["pandas", "polars"]
# A frame of either library. Neither need be installed, so this names no class.
DataFrame: TypeAlias = Any


def make_frame(
    columns: dict[str, Array], backend: Backend | None, caller: str = "to_frame"
) -> DataFrame:
    name = "pandas" if backend is None else choice("backend", backend, get_args(Backend))
    try:
        library = import_module(name)
    except ImportError as error:
        other = "polars" if name == "pandas" else "pandas"
        raise ImportError(
            f"{caller} needs {name}: pip install {name}, or pass backend={other!r}"
        ) from error
    # polars infers a type only from a list of objects, and would share an array of numbers.
    own = {
        heading: values.tolist() if values.dtype == object else values.copy()
        for heading, values in columns.items()
    }
    return library.DataFrame(own)
