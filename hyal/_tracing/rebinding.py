"""For the length of one call, the names that a function can reach are bound to stand-ins.

The function itself is what runs, on its own objects, so what it changes is changed as by a real call.
"""

import builtins
import sys
from collections.abc import Callable
from functools import partial
from numbers import Real
from types import FunctionType, MethodType
from typing import Any

from hyal._tracing.arrays import DataArray
from hyal._tracing.frames import REDUCTIONS, SEEKING_GAPS
from hyal._tracing.indexing import as_table
from hyal._tracing.python_stand_ins import BUILTINS
from hyal._tracing.reach import ITEMS_SEARCHED, Reach
from hyal._tracing.slots import MISSING, Slot, current_value, replace, restore
from hyal._tracing.stand_ins import MEET_CLASS, method_stand_in, stand_in
from hyal._tracing.tape import CURRENT
from hyal._tracing.user_code import is_users, package_of, read

# `type(v) is float` must compare like with like, so these are replaced together or not at all.
_TYPES = frozenset(("float", "int", "complex", "type"))
_OPERATORS = frozenset(("__call__", "__init__", "__matmul__", "__mul__", "dot"))
# What skips NaN, gives out an array, or takes an index.
_OF_PANDAS = frozenset((*REDUCTIONS, *SEEKING_GAPS, "values", "to_numpy", "__getitem__", "__setitem__"))


class Rebinding:
    """The stand-ins for one function. With `tables`, its lists of numbers get one too."""

    def __init__(self, function: Callable[..., Any], reach: Reach, tables: bool = False) -> None:
        self._reach, self._tables = reach, tables
        self._made: dict[int, tuple[Any, Any]] = {}
        self._changes = [
            (slot, value, new) for slot, value in reach.slots if (new := self._stand_in(value)) is not value
        ]
        hidden: dict[tuple[int, str], Slot] = {}
        for helper in reach.functions:
            names = read(helper.__code__).names & BUILTINS.keys()
            for name in names | _TYPES if names & _TYPES or "float64" in reach.names else names:
                hidden[id(helper.__globals__), name] = Slot(helper.__globals__, name)
        self._changes += [(slot, MISSING, BUILTINS[slot.key]) for slot in hidden.values() if _is_free(slot)]
        self._function = self._stand_in(function)
        self.has_data = tables or any(type(new) is DataArray for _, new in self._made.values())

    def call(self, x: Any) -> Any:
        done: list[Slot] = []
        met: set[type] = set()

        def meet(kind: type) -> None:
            if kind not in met:
                met.add(kind)
                replace(self._methods(kind), done)

        token = MEET_CLASS.set(meet)
        try:
            replace(self._changes, done)
            for kind in self._reach.classes:
                meet(kind)
            return self._function(x)
        finally:
            restore(done)
            MEET_CLASS.reset(token)

    def _methods(self, kind: Any) -> list[tuple[Slot, Any, Any]]:
        kinds, names = [kind], _OPERATORS | {name for name in self._reach.names if not name.startswith("_")}
        if package_of(kind.__module__) == "pandas":
            pandas = sys.modules["pandas"]
            empty, names = pandas.Series(), _OF_PANDAS
            kinds = [pandas.Series, pandas.DataFrame, type(empty.iloc), type(empty.at)]
        changes: list[tuple[Slot, Any, Any]] = []
        for base in {base for kind in kinds for base in kind.__mro__[:-1]}:
            for name in (
                names & vars(base).keys() if package_of(base.__module__) in ("scipy", "pandas") else ()
            ):
                old = current_value(Slot(base, name))
                if type(old) is FunctionType:
                    changes.append((Slot(base, name), old, method_stand_in(name, old)))
                elif type(old) is property and names is _OF_PANDAS:
                    changes.append((Slot(base, name), old, old.getter(method_stand_in(name, old.fget))))
        return changes

    def _stand_in(self, value: Any) -> Any:
        """One stand-in for each value, so that what is shared stays so."""
        if id(value) not in self._made:
            self._made[id(value)] = value, value
            self._made[id(value)] = value, self._make(value)
        return self._made[id(value)][1]

    def _make(self, value: Any) -> Any:
        kind = type(value)
        if self._tables and kind in (list, tuple) and _is_table(value):
            return as_table(value)
        if kind is tuple and len(value) <= ITEMS_SEARCHED:
            items = tuple(map(self._stand_in, value))
            return value if all(new is old for new, old in zip(items, value, strict=True)) else items
        if kind is partial:
            function, args = self._stand_in(value.func), self._stand_in(value.args)
            keywords = {key: self._stand_in(item) for key, item in value.keywords.items()}
            same = function is value.func and args is value.args
            same = same and all(keywords[key] is item for key, item in value.keywords.items())
            return value if same else partial(function, *args, **keywords)
        if kind is MethodType:
            if (
                package_of(getattr(value.__func__, "__module__", None)) == "scipy"
            ):  # Bound before its class is met.
                return MethodType(method_stand_in(value.__name__, value.__func__), value.__self__)
            if package_of(getattr(value.__func__, "__module__", None)) == "numpy":
                return stand_in(value)
            function = self._stand_in(value.__func__)
            return value if function is value.__func__ else MethodType(function, value.__self__)
        if kind is FunctionType and is_users(value.__globals__):
            return _importing_stand_ins(value) if read(value.__code__).imports else value
        return stand_in(value)


def _is_free(slot: Slot) -> bool:
    return current_value(slot) is MISSING


def _is_table(values: Any) -> bool:
    first = values[0] if values else None
    return _is_table(first) if type(first) in (list, tuple) else isinstance(first, Real)


def _import(*args: Any, **options: Any) -> Any:
    module = __import__(*args, **options)
    return stand_in(module) if CURRENT.get() else module


def _importing_stand_ins(function: FunctionType) -> FunctionType:
    """The same function, whose own `import` gives stand-ins. Built-ins are bound when one is made."""
    slot, done = Slot(function.__globals__, "__builtins__"), list[Slot]()
    try:
        replace([(slot, current_value(slot), vars(builtins) | {"__import__": _import})], done)
        twin = FunctionType(
            function.__code__,
            function.__globals__,
            function.__name__,
            function.__defaults__,
            function.__closure__,
        )
    finally:
        restore(done)
    twin.__kwdefaults__, twin.__dict__ = function.__kwdefaults__, vars(function)
    return twin
