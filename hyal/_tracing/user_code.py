"""Which code is the user's, what it names, and where in it something happened."""

import dis
import os
import sys
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FrameType, TracebackType
from typing import Any, NamedTuple

# Code is told by its module's name, not by its folder: a user's model may be installed beside NumPy.
_LIBRARIES = frozenset(
    (
        *("numpy", "scipy", "pandas", "hyal", "uarray"),
        # These hold, check or show values and compute none, and their code reaches far.
        *("joblib", "tqdm", "rich", "loguru", "matplotlib", "IPython", "ipykernel", "pytest", "_pytest"),
        *(
            "attr",
            "attrs",
            "pydantic",
            "pydantic_core",
            "typing_extensions",
            "typeguard",
            "beartype",
            "wrapt",
        ),
    )
)
_STANDARD = os.path.dirname(os.__file__) + os.sep
_IMPORT, _MATCH_CLASS = dis.opmap["IMPORT_NAME"], dis.opmap["MATCH_CLASS"]
_NUMBER_TYPES = frozenset(("float", "int", "complex", "float64"))


def package_of(module: object) -> str:
    return module.partition(".")[0] if isinstance(module, str) else ""


def is_library(module: object) -> bool:
    """Whether a module's name is that of Python's library or of a package in which no model is written.

    The built-in problems count as a user's, and so does a user's file that is named like a standard module.
    """
    package = package_of(module)
    if package in sys.stdlib_module_names:
        spec = getattr(sys.modules.get(package), "__spec__", None)
        origin = getattr(spec, "origin", None) or ""
        return not origin.endswith(".py") or origin.startswith(_STANDARD)
    if package.startswith("_cython_"):  # Cython's own types, which all its functions have.
        return True
    return package in _LIBRARIES and not str(module).startswith("hyal._problems")


def is_users(namespace: dict[str, Any]) -> bool:
    """Whether these are the globals of the user's code."""
    return not is_library(namespace.get("__name__"))


class Site(NamedTuple):
    """A place in the code. `offset` tells apart the instructions of one line."""

    code: CodeType | None = None
    line: int | None = None
    offset: int = 0

    def __str__(self) -> str:
        if self.code is None:
            return ""
        return f"{os.path.basename(self.code.co_filename)}:{self.line or self.code.co_firstlineno}"


def current_site() -> Site:
    """The user's innermost line within the call that is being traced."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__name__") != "hyal._tracing.recorder":
        if is_users(frame.f_globals):
            return Site(frame.f_code, frame.f_lineno, frame.f_lasti)
        frame = frame.f_back
    return Site()


def site_of(traceback: TracebackType | None) -> Site:
    """The user's innermost line in a traceback."""
    site = Site()
    while traceback is not None:
        if is_users(traceback.tb_frame.f_globals):
            site = Site(traceback.tb_frame.f_code, traceback.tb_lineno)
        traceback = traceback.tb_next
    return site


class Reading(NamedTuple):
    """What some code holds, with the functions defined in it.

    Attributes:
        names: its globals and attributes, and its strings, which `getattr` may take.
        imports: whether it has an `import`.
        handler: the line of its first `except` clause.
        matches_numbers: whether it may have a pattern such as `case float()`.
    """

    names: frozenset[str]
    imports: bool
    handler: int | None
    matches_numbers: bool


@lru_cache(maxsize=1024)
def read(code: CodeType) -> Reading:
    parts = list(_nested(code))
    strings = (item for part in parts for item in part.co_consts if type(item) is str and item.isidentifier())
    return Reading(
        frozenset(strings).union(*(part.co_names for part in parts)),
        any(_IMPORT in part.co_code[::2] for part in parts),
        next((line for part in parts if part.co_exceptiontable for line in _handlers(part)), None),
        any(_MATCH_CLASS in part.co_code[::2] and _NUMBER_TYPES & {*part.co_names} for part in parts),
    )


def _nested(code: CodeType) -> Iterable[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _handlers(code: CodeType) -> Iterable[int]:
    for first, second in pairwise(dis.get_instructions(code)):
        bare = first.opname == "PUSH_EXC_INFO" and second.opname == "POP_TOP"
        if bare or second.opname in ("CHECK_EXC_MATCH", "CHECK_EG_MATCH"):
            yield (second.positions and second.positions.lineno) or code.co_firstlineno
