"""The progress bar. tqdm is imported only when one is shown."""

import sys
import time
import warnings
from typing import Any

_DELAY = 2.0  # seconds before a bar appears unasked


class Progress:
    """The core's progress callback, as a context that closes the bar."""

    def __init__(self, forced: bool) -> None:
        self._forced = forced
        self._started = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        if self._forced:
            self._bar = _open_bar(0, None, leave=True)
        return self

    def __call__(self, done: int, total: int) -> None:
        if self._bar is not None:
            self._bar.total = total
            self._bar.update(done - self._bar.n)
        elif time.monotonic() - self._started >= _DELAY and _is_watched():
            self._bar = _open_bar(done, total, leave=False)

    def finish(self, total: int) -> None:
        """A path may end early, so only now is the number of fits known."""
        if self._bar is not None:
            self._bar.n = self._bar.total = total

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_watched() -> bool:
    """Whether output goes to a terminal or a notebook."""
    if type(sys.stderr).__module__.startswith(("ipykernel", "marimo")):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


def _open_bar(done: int, total: int | None, *, leave: bool) -> Any:
    with warnings.catch_warnings():
        # In a notebook without widgets, tqdm warns and then draws its text bar, which will do.
        warnings.filterwarnings("ignore", message="IProgress not found")
        from tqdm.auto import tqdm

    # The core calls often enough, so tqdm's monitor thread, which never ends, is not needed.
    bar = type("Bar", (tqdm,), {"monitor_interval": 0})
    return bar(desc="lassors", unit="fit", initial=done, total=total, leave=leave, miniters=0)
