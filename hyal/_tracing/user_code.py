"""Which code is the user's, and where in it something happened."""

import importlib.util
import os
from collections.abc import Iterable
from functools import cache, lru_cache
from types import CodeType, FrameType

# A long list or dictionary that a function names is data, and is not searched to its end for helpers.
ITEMS_SEARCHED = 32
_TRACING = os.path.dirname(__file__) + os.sep
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_PROBLEMS = _PACKAGE + "_problems" + os.sep


@lru_cache(maxsize=1024)
def is_users(filename: str) -> bool:
    """False for Python's library, installed packages and hyal. The built-in problems count as a user's."""
    if filename.startswith(_PACKAGE):
        return filename.startswith(_PROBLEMS)
    installed = "site-packages" in filename or "dist-packages" in filename
    return not (installed or filename.startswith(_libraries()))


@cache
def _libraries() -> tuple[str, ...]:
    """Where Python's library, NumPy and SciPy are. The last two need not be among the site's packages."""
    specs = map(importlib.util.find_spec, ("linecache", "numpy", "scipy"))
    return "<frozen", *(os.path.dirname(spec.origin) + os.sep for spec in specs if spec and spec.origin)


def place(frames: Iterable[tuple[FrameType, int]]) -> str:
    """The user's innermost line within a traced call, or else the outermost. Frames come innermost first."""
    found = ""
    for frame, line in frames:
        code = frame.f_code
        if code.co_filename == _TRACING + "trace.py":
            break
        if not code.co_filename.startswith(_TRACING):
            found = line_of(code, line)
            if is_users(code.co_filename):
                break
    return found


def line_of(code: CodeType, line: int | None = None) -> str:
    return f"{os.path.basename(code.co_filename)}:{line or code.co_firstlineno}"


def names_in(code: CodeType) -> set[str]:
    """The globals and attributes that some code names, with those of the functions defined in it."""
    return {name for inner in nested(code) for name in inner.co_names}


def nested(code: CodeType) -> Iterable[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)
