"""Measurements that need an interpreter of their own."""

import subprocess
import sys
import textwrap
from pathlib import Path

# ru_maxrss would not do: a child inherits its parent's.
_PEAK = """
def peak():
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
"""


def command(code: str) -> list[str]:
    return [sys.executable, "-c", textwrap.dedent(code)]


def printed_number(code: str) -> float:
    return float(subprocess.run(command(code), check=True, stdout=subprocess.PIPE, text=True).stdout)


def require_peak_memory() -> None:
    if not Path("/proc/self/status").exists():
        raise NotImplementedError("peak memory is read from Linux's /proc")


def printed_memory(code: str) -> float:
    """The code may call `peak()`, the most bytes that its process has held so far."""
    return printed_number(_PEAK + textwrap.dedent(code))
