"""What ran in each fit and how much it cost, as debug records of the logger `lassors.work`."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lassors._lassors import _Work

_LOGGER = logging.getLogger("lassors.work")


def log_work(work: _Work) -> None:
    """The record also has the counts as its attribute `work`."""
    _LOGGER.debug("work: %r", work, extra={"work": work})
