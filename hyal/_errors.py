"""Every exception that hyal raises itself, and the wording shared by their messages."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class HyalError(Exception):
    """The root of hyal's own exceptions. A solve never wraps a user's exception in one."""


class InputError(HyalError, ValueError):
    """A problem, setting, name, file or function output that hyal cannot use."""


class MissingExtraError(HyalError, ImportError):
    """A feature needs an optional package."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with its nearest matches."""
    names = sorted(known)
    near = difflib.get_close_matches(str(name).lower(), names, n=3, cutoff=0.6)
    if near:
        return InputError(f"unknown {what} {name!r}; did you mean {' or '.join(map(repr, near))}?")
    return InputError(f"unknown {what} {name!r}; known: {', '.join(names) or 'none'}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} is not installed; it comes with hyal's extra {extra!r}: "
            f'run pip install ".[{extra}]" in the hyal checkout'
        ) from error
