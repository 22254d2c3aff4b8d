"""Ctrl-C and SIGTERM, made into one KeyboardInterrupt that leaves time to print the best point."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from hyal._cli import codes

# After a signal, more are ignored for this long. A later one is obeyed, so that nobody is stuck.
_WIND_UP_SECONDS = 3.0


class Terminated(KeyboardInterrupt):
    """SIGTERM, which a queue system or a container sends shortly before it kills."""


@contextmanager
def orderly_stops() -> Iterator[None]:
    """A signal that is ignored, or that has a handler of the caller's own, is left so."""
    owner, deaf_until = os.getpid(), 0.0

    def stop(number: int, frame: Any) -> None:
        nonlocal deaf_until
        if os.getpid() != owner:  # a model's own forked child must behave as it would without hyal
            signal.signal(number, usual[number])
            signal.raise_signal(number)
        elif monotonic() >= deaf_until:
            deaf_until = monotonic() + _WIND_UP_SECONDS
            raise Terminated if number == signal.SIGTERM else KeyboardInterrupt

    usual: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    in_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in usual if in_main and signal.getsignal(number) == usual[number]]
    for number in taken:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, usual[number])


def exit_code(interrupt: KeyboardInterrupt) -> int:
    """The shell's code for the signal."""
    return codes.TERMINATED if isinstance(interrupt, Terminated) else codes.INTERRUPTED
