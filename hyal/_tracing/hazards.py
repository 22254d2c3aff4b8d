"""What running a function on symbols cannot show: handlers that only numbers would reach, and rare noise.

Both are found by following the names in the user's code to the helpers, methods and objects that it can use.
"""

import contextlib
import dis
import random
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from itertools import islice, pairwise
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from hyal._tracing.user_code import ITEMS_SEARCHED, is_users, line_of, names_in, nested

_MOST_OBJECTS = 10_000
_INERT = (float, int, str, bytes, type(None), np.ndarray, np.generic, np.ufunc)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class Hazards:
    """The exception handlers and random generators that a function can reach. Make it before the call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.handler: str | None = None
        self._generators: list[tuple[Any, object, str]] = []
        self._names = {"__call__"}
        seen: dict[int, object] = {}
        holders: list[tuple[Any, set[str], str]] = []
        pending: list[tuple[Any, str]] = [(function, "")]
        while pending and len(seen) < _MOST_OBJECTS:
            value, place = pending.pop()
            if not isinstance(value, _INERT) and id(value) not in seen:
                seen[id(value)] = value
                if isinstance(value, FunctionType) and is_users(value.__code__.co_filename):
                    place = line_of(value.__code__)
                pending += [(part, place) for part in self._parts(value, place)]
                holders += [(attributes, set(), place) for attributes in _attributes(value)]
            if not pending:
                # An object may be passed to any function, so any name met so far may be read from it.
                for attributes, done, place in holders:
                    names = (self._names - done) & attributes.keys()
                    pending += [(attributes[name], place) for name in sorted(names)]
                    done |= names

    def drawn(self) -> str | None:
        """The place of a function whose random generator has moved on, if there is one."""
        return next(
            (place for generator, state, place in self._generators if _state(generator) != state), None
        )

    def _parts(self, value: Any, place: str) -> Iterable[Any]:
        if isinstance(value, FunctionType):
            if is_users(value.__code__.co_filename):
                names = names_in(value.__code__)
                self._names |= names
                self.handler = self.handler or _first_handler(value.__code__, value.__code__.co_filename)
                yield from (value.__globals__.get(name) for name in sorted(names))
            elif value.__name__ == "__call__":
                self._names.update(value.__code__.co_names)
            for cell in value.__closure__ or ():
                with contextlib.suppress(ValueError):  # An empty cell.
                    yield cell.cell_contents
            yield from value.__defaults__ or ()
            yield from (value.__kwdefaults__ or {}).values()
        elif isinstance(value, MethodType | BuiltinMethodType):
            yield from (value.__self__, getattr(value, "__func__", None))
        elif isinstance(value, partial):
            yield from (value.func, *value.args, *value.keywords.values())
        elif isinstance(value, staticmethod | classmethod):
            yield value.__func__
        elif isinstance(value, property):
            yield value.fget
        elif isinstance(value, list | tuple | dict):
            yield from islice(value.values() if isinstance(value, dict) else value, ITEMS_SEARCHED)
        elif isinstance(value, _GENERATORS):
            self._generators.append((value, _state(value), place))
        elif value is contextlib.suppress:
            self.handler = self.handler or place


def _attributes(value: Any) -> list[Any]:
    """The dictionaries that an object's attributes come from. Reading them runs none of its code."""
    if isinstance(value, FunctionType | MethodType | BuiltinMethodType | _GENERATORS[0] | random.Random):
        return []
    if isinstance(value, ModuleType):
        return [vars(value)]
    if isinstance(value, type):
        return [vars(base) for base in value.__mro__[:-1]]
    try:
        own = [object.__getattribute__(value, "__dict__")]
    except AttributeError:
        own = []
    return own + _attributes(type(value))


def _state(generator: Any) -> object:
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return _frozen(generator.get_state(legacy=False))
    return _frozen(generator.bit_generator.state)


def _frozen(state: Any) -> object:
    if isinstance(state, dict):
        return [_frozen(part) for part in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state


@lru_cache(maxsize=256)
def _first_handler(code: CodeType, filename: str) -> str | None:
    """The place of an `except` clause. Equal code from two files differs only in `filename`."""
    for inner in nested(code):
        if inner.co_exceptiontable:
            for first, second in pairwise(dis.get_instructions(inner)):
                bare = first.opname == "PUSH_EXC_INFO" and second.opname == "POP_TOP"
                if bare or second.opname in ("CHECK_EXC_MATCH", "CHECK_EG_MATCH"):
                    return line_of(inner, second.positions.lineno if second.positions else None)
    return None
