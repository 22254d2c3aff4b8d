"""Guards against two habits of GNU OpenMP, set up as soon as hyal is imported.

It waits forever for threads that a fork did not copy, whichever library started them. And when it is told
to bind threads, it pins the thread that loads it to one core, which every worker process would inherit.
"""

import importlib
import mmap
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

_BINDING = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY")
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC

# One byte for each fork that led here with OpenMP loaded. The parent sets it if it has no OpenMP threads.
_forks: list[mmap.mmap | bytes] = []
_this_fork = threading.local()


def threads_are_safe() -> bool:
    """False in a forked process whose parent may have started OpenMP's threads."""
    return all(all_clear[0] for all_clear in _forks)


def guard() -> None:
    """Call this before any kernel that uses OpenMP is loaded."""
    if not hasattr(os, "register_at_fork"):
        return
    if _is_forked() and _is_loaded():
        _forks.append(b"\0")
    os.register_at_fork(before=_before_fork, after_in_parent=_in_parent, after_in_child=_in_child)
    if sys.platform == "linux" and any(name in os.environ for name in _BINDING):
        cores = os.sched_getaffinity(0)
        importlib.import_module("hyal._kernels.job")
        os.sched_setaffinity(0, cores)


def _before_fork() -> None:
    _this_fork.all_clear = mmap.mmap(-1, 1) if _is_loaded() else None


def _in_parent() -> None:
    # Only now can the threads be counted: OpenBLAS stops its own during the fork.
    if _this_fork.all_clear is not None:
        with _this_fork.all_clear as all_clear, suppress(OSError):
            started = (thread for thread in threading.enumerate() if not thread.name.startswith("Dummy"))
            pythons = {str(os.getpid()), *(str(thread.native_id) for thread in started)}
            all_clear[0] = pythons.issuperset(os.listdir("/proc/self/task"))


def _in_child() -> None:
    if _this_fork.all_clear is not None:
        _forks.append(_this_fork.all_clear)


def _is_loaded() -> bool:
    """True where that cannot be known."""
    try:
        return b"libgomp" in Path("/proc/self/maps").read_bytes()
    except OSError:
        return True


def _is_forked() -> bool:
    try:
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
    except OSError:
        return False
    return bool(int(flags) & _FORKED_WITHOUT_EXEC)
