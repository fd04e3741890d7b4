"""Warnings that point at the user's line."""

import sys
import warnings
from types import FrameType


def warn(message: str, category: type[Warning]) -> None:
    """Warns at the first line outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("lassors."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
