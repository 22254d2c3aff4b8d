"""Every exception that hyal raises itself, and the wording shared by their messages."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable
from types import ModuleType

_NAMES_LISTED = 100  # more than any kind in the registry has; a problem may have 100,000 variables


class HyalError(Exception):
    """The root of hyal's own exceptions. A solve never wraps a user's exception in one."""


class InputError(HyalError, ValueError):
    """A problem, setting, name, file or function output that hyal cannot use."""


class MissingExtraError(HyalError, ImportError):
    """A feature needs an optional package."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with its nearest matches."""
    names = sorted(known)
    folded = {each.lower(): each for each in names}
    near = [folded[each] for each in difflib.get_close_matches(str(name).lower(), folded, n=3, cutoff=0.6)]
    if near:
        return InputError(f"unknown {what} {name!r}; did you mean {' or '.join(map(repr, near))}?")
    listed = ", ".join(map(printable, names[:_NAMES_LISTED])) + (", ..." if names[_NAMES_LISTED:] else "")
    return InputError(f"unknown {what} {name!r}; known: {listed or 'none'}")


def printable(text: str) -> str:
    """A user's text with its control characters spelt out, so that a terminal shows and never obeys them."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def warn(message: str) -> None:
    """Warn at the line where the user called hyal."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("hyal.", "scipy.optimize.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} is not installed; it comes with hyal's extra {extra!r}: "
            f'run pip install ".[{extra}]" in the hyal checkout'
        ) from error
