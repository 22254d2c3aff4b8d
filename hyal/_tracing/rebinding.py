"""A copy of a function that sees stand-ins in place of NumPy. The original and NumPy stay as they are.

The helpers, lists, dictionaries and objects that it names are copied with it. So they see the stand-ins
too, and an array of objects that it caches is thrown away with the copy, never met by a real call.
"""

import builtins
import contextlib
from collections.abc import Callable
from functools import partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

from hyal._tracing.stand_ins import StandInModule, stand_in
from hyal._tracing.user_code import ITEMS_SEARCHED, is_users, names_in


def rebind(function: Callable[..., Any]) -> Callable[..., Any] | None:
    """The copy, or None if it would be no different."""
    copier = _Copier()
    if _is_plain_class(type(function)):
        function = function.__call__  # type: ignore[operator]
    try:
        copy = copier.copy(function)
    except RecursionError:  # It names a long chain of objects.
        return None
    return copy if copier.differs else None


class _Copier:
    """Each copy is noted before it is filled, so that what is shared or circular stays so."""

    def __init__(self) -> None:
        self.differs = False
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._globals: dict[int, dict[str, Any]] = {}

    def copy(self, value: Any) -> Any:
        if id(value) in self._copies:
            return self._copies[id(value)][1]
        kind = type(value)
        if kind is FunctionType:
            return self._function(value)
        if kind is MethodType:
            return MethodType(self.copy(value.__func__), self.copy(value.__self__))
        if kind is partial:
            return partial(self.copy(value.func), *self.copy(value.args), **self.copy(value.keywords))
        if kind is tuple:
            return (*map(self.copy, value[:ITEMS_SEARCHED]), *value[ITEMS_SEARCHED:])
        if kind is list or kind is dict:
            container = self._note(value, value.copy())
            for key, _ in zip(
                value if kind is dict else range(len(value)), range(ITEMS_SEARCHED), strict=False
            ):
                container[key] = self.copy(value[key])
            return container
        if kind is ModuleType and is_users(vars(value).get("__file__") or "<frozen"):
            self.differs = True
            return self._note(value, StandInModule(value, self.copy))
        if (replacement := stand_in(value)) is not value:
            self.differs = True
            return replacement
        return self._instance(value) if _is_plain_class(kind) else value

    def _note(self, value: Any, copy: Any) -> Any:
        self._copies[id(value)] = value, copy  # Holding the original keeps its id from being reused.
        return copy

    def _function(self, function: FunctionType) -> FunctionType:
        code, original = function.__code__, function.__globals__
        names, scope = set(), original
        if is_users(code.co_filename):
            names = names_in(code)
            self.differs |= "numpy" in names  # It imports NumPy itself.
            names &= original.keys()
            if id(original) not in self._globals:
                own_builtins = vars(builtins) | {"__import__": _import}
                self._globals[id(original)] = original | {"__builtins__": own_builtins}
            scope = self._globals[id(original)]
        closure = function.__closure__ or ()
        unfilled = [cell for cell in closure if id(cell) not in self._copies]
        for cell in unfilled:
            self._note(cell, CellType())
        cells = tuple(map(self.copy, closure))
        copy = self._note(function, FunctionType(code, scope, function.__name__, None, cells))
        for cell in unfilled:
            with contextlib.suppress(ValueError):  # An empty cell.
                self.copy(cell).cell_contents = self.copy(cell.cell_contents)
        scope.update({name: self.copy(original[name]) for name in names if scope[name] is original[name]})
        copy.__defaults__ = self.copy(function.__defaults__)
        copy.__kwdefaults__ = self.copy(function.__kwdefaults__)
        copy.__dict__ = self.copy(function.__dict__)
        return copy

    def _instance(self, instance: Any) -> Any:
        """A twin of the same class, whose own attributes hide the class's methods with copies."""
        twin = self._note(instance, object.__new__(type(instance)))
        methods = {
            name: attribute
            for base in reversed(type(instance).__mro__)
            for name, attribute in vars(base).items()
            if not name.startswith("__")
        }
        for name, method in methods.items():
            if type(method) in (FunctionType, staticmethod, classmethod):
                vars(twin)[name] = self.copy(method.__get__(instance))
        vars(twin).update({name: self.copy(value) for name, value in vars(instance).items()})
        return twin


def _import(*args: Any, **options: Any) -> Any:
    return stand_in(__import__(*args, **options))


def _is_plain_class(kind: type) -> bool:
    """Whether this is a user's class whose instances are no more than their `__dict__`, and own nothing."""
    if kind.__new__ is not object.__new__ or hasattr(kind, "__del__") or hasattr(kind, "__slots__"):
        return False
    return any(
        type(attribute) is FunctionType and is_users(attribute.__code__.co_filename)
        for base in kind.__mro__
        for attribute in vars(base).values()
    )
