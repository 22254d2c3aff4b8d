"""A progress line on standard error: evaluations, the best f, and its violation."""

import math
import os
import sys
import threading
from contextlib import suppress
from time import perf_counter
from typing import Any, Self

from hyal._registry.settings import as_flag

DELAY_SECONDS = 1.5
_REDRAW_SECONDS = 0.1
_USUAL_COLUMNS, _USUAL_ROWS = 80, 24


class Progress:
    """A context manager. `mode` None shows the line in a terminal or notebook, once the run proves long."""

    def __init__(self, mode: bool | None, total: int | None) -> None:
        self.enabled = _watched() if mode is None else as_flag("progress", mode)
        self._total = total
        self._start = perf_counter()
        self._due = self._start + (DELAY_SECONDS if mode is None else 0.0) if self.enabled else math.inf
        self._latest = (0, math.nan, math.nan)
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._draw()
            with suppress(OSError, ValueError):
                self._bar.close()

    def update(self, evaluations: int, fun: float, maxcv: float) -> None:
        """Note the state of the run; it is drawn at most ten times a second."""
        self._latest = evaluations, fun, maxcv
        if perf_counter() >= self._due:
            self._draw()
            self._due = perf_counter() + _REDRAW_SECONDS

    def _draw(self) -> None:
        evaluations, fun, maxcv = self._latest
        best = f"best f {fun:.8g}, violation {maxcv:.2g}" if math.isfinite(fun) else "no usable point yet"
        with suppress(OSError, ValueError):  # a closed terminal must not end the run
            if self._bar is None:
                self._bar = self._open(evaluations, best)
            self._bar.n = evaluations
            self._bar.set_postfix_str(best)

    def _open(self, evaluations: int, best: str) -> Any:
        # The total is a cap that most runs never reach, so no time left is shown.
        count = "{n:,}" if self._total is None else f"{{n:,}} of at most {self._total:,}"
        layout = f"hyal: {count} evaluations in {{elapsed}}{{postfix}}"
        bar = open_bar(initial=evaluations, postfix=best, bar_format=layout)
        bar.start_t = getattr(bar, "start_t", 0.0) - (perf_counter() - self._start)
        return bar


def open_bar(**options: Any) -> Any:
    """A tqdm bar on standard error that leaves nothing behind in the process."""
    # The text bar, in notebooks too: the widget needs a further package, and warns without it.
    from tqdm import tqdm

    class Bar(tqdm):
        """A bar with a lock of its own, which leaves other users of tqdm as they were."""

        monitor_interval = 0  # no watchdog thread, which would outlive the run

    # tqdm's own lock is one of multiprocessing's, and making it fixes the start method for good.
    Bar.set_lock(threading.RLock())
    # A terminal may give its size as 0, and tqdm would cut the line to that, or hide it.
    size = {"dynamic_ncols": True} if _has_size() else {"ncols": _USUAL_COLUMNS, "nrows": _USUAL_ROWS}
    return Bar(file=sys.stderr, **size, **options)


def _has_size() -> bool:
    """False only for a terminal that does not know its size."""
    try:
        return min(os.get_terminal_size(sys.stderr.fileno())) > 1
    except (AttributeError, OSError, ValueError):
        return True


def _watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    try:
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False
