"""How many threads a solve's kernels may use."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hyal._kernels.dispatch import kernels
from hyal._kernels.openmp import threads_are_safe

MAX_THREADS = 1024

_solves: set[object] = set()  # those running now in this process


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
    if not threads_are_safe():
        return 1
    if wanted:
        return wanted
    cores = kernels.default_threads()
    if "OMP_NUM_THREADS" not in os.environ:
        cores = min(cores, cpu_quota())
    return max(1, cores // max(1, len(_solves)))


@functools.cache
def cpu_quota(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores' worth of time that a container may use, rounded up; MAX_THREADS if there is no limit.

    joblib.cpu_count knows this too, but importing it takes longer than a small solve.
    """
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):  # versions 2 and 1
        with suppress(OSError, ValueError):  # with no limit, version 2 has "max" and version 1 has -1
            quota, period = map(int, " ".join((cgroup / file).read_text() for file in files).split())
            if quota > 0:
                return math.ceil(quota / period)
    return MAX_THREADS
