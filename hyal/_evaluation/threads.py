"""How many threads a solve's kernels may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from hyal._kernels.dispatch import kernels

MAX_THREADS = 1024

_solves: set[object] = set()  # those running now in this process
_forked = False


def _after_fork() -> None:
    # GNU OpenMP waits forever for threads that the fork did not copy.
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def running() -> Iterator[None]:
    """Count a solve among those that share this process's cores."""
    _solves.add(token := object())
    try:
        yield
    finally:
        _solves.discard(token)


def share(wanted: int | None) -> int:
    """The threads for one solve now: those it asked for, or else its share of the cores."""
    if _forked:
        return 1
    return wanted or max(1, kernels.default_threads() // max(1, len(_solves)))
