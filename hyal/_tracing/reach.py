"""All that a function can reach by name: its helpers, objects, libraries and data. None of it is run.

An object may be passed to any function, so any name met in the code may be read from any object met.
"""

import contextlib
import ctypes
import os
import random
import sys
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from itertools import islice
from types import (
    BuiltinFunctionType,
    FunctionType,
    MemberDescriptorType,
    MethodDescriptorType,
    MethodType,
    ModuleType,
    WrapperDescriptorType,
)
from typing import Any

import numpy as np

from hyal._tracing.slots import Slot, current_value
from hyal._tracing.user_code import Site, is_library, is_users, package_of, read

# A long list or dictionary that a function names is data, and is not searched to its end for helpers.
ITEMS_SEARCHED = 64
_MOST_OBJECTS = 10_000
_INERT = (float, int, str, bytes, complex, type(None), np.generic)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_COMPILED = (BuiltinFunctionType, MethodDescriptorType, WrapperDescriptorType)
_PROGRAMS = frozenset(("subprocess", "socket", "multiprocessing", "urllib", "http"))
# Python calls these without naming them.
_MAKERS = ("__new__", "__init__", "__post_init__")
_OPERATORS = ("add", "sub", "mul", "truediv", "pow", "matmul")
_IMPLICIT = frozenset(
    f"__{name}__"
    for name in (
        *("call", "wrapped", "getitem", "setitem", "getattr", "iter", "next", "enter", "exit", "neg", "abs"),
        *(prefix + name for prefix in ("", "r", "i") for name in _OPERATORS),
    )
)


class Reach:
    """What a function can reach.

    Attributes:
        names: the globals and attributes that its code names.
        slots: each place that holds something reached, and what it holds.
        functions: the user's functions, wherever they are installed.
        classes: SciPy's and pandas' classes.
        containers: the objects in which it could keep something.
        generators: random generators, each with the function that names it.
        handler: the place of an `except` clause, if there is one.
        obstacle: the place of what must never be given a symbol, and why; if there is such a thing.
        caches: whether it has a cache whose contents cannot be reached.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.names = set(_IMPLICIT)
        self.slots: list[tuple[Slot, Any]] = []
        self.functions: list[FunctionType] = []
        self.classes: list[type] = []
        self.containers: list[Any] = []
        self.generators: list[tuple[Any, Site]] = []
        self.handler: Site | None = None
        self.obstacle: tuple[Site, str] | None = None
        self.caches = False
        self._seen: dict[int, object] = {}
        self._holders: list[tuple[Any, Mapping[str, Any], set[str], Site]] = []
        self._pending: list[tuple[Any, Site]] = [(function, Site())]
        while self._pending and self.obstacle is None:
            value, site = self._pending.pop()
            if not isinstance(value, _INERT) and id(value) not in self._seen:
                self._seen[id(value)] = value
                self._visit(value, site)
                if len(self._seen) > _MOST_OBJECTS:
                    self.obstacle = (
                        site,
                        f"it can reach more than {_MOST_OBJECTS:,} objects; pass compile=False",
                    )
            if not self._pending:
                for holder, attributes, done, site in self._holders:
                    if attributes and (names := (self.names & attributes.keys()) - done):
                        self._follow(holder, sorted(names), site)
                        done |= names

    @property
    def is_formula(self) -> bool:
        """Whether it reaches only functions, arrays and NumPy or `math`, and so has no state to speak of."""
        modules = (value.__name__ for value in self._seen.values() if isinstance(value, ModuleType))
        return {"numpy", "math"}.issuperset(modules) and all(
            type(held) is FunctionType for held in self.containers
        )

    def _follow(self, holder: Any, keys: Iterable[Any], site: Site) -> None:
        for key in keys:
            slot = Slot(holder, key)
            value = current_value(slot)
            if not isinstance(value, _INERT):
                self._pending.append((value, site))
                if not isinstance(holder, ModuleType):  # A library's own names stay as they are.
                    self.slots.append((slot, value))

    def _visit(self, value: Any, site: Site) -> None:
        parts: Iterable[Any] = ()
        if isinstance(value, (np.ndarray, np.ufunc, type(np.sum))):
            return
        if isinstance(value, FunctionType):
            self._visit_function(value, site)
        elif isinstance(value, ModuleType):
            self._visit_module(value, site)
        elif isinstance(value, _GENERATORS):
            self.generators.append((value, site))
        elif value is os.system:
            self._runs_programs(site)
        elif name := _compiled(value):
            self.obstacle = (
                site,
                f"it calls compiled code ({name}); write that part in NumPy, or pass compile=False",
            )
        elif isinstance(value, MethodType | BuiltinFunctionType):
            parts = (value.__self__, getattr(value, "__func__", None))
        elif isinstance(value, partial):
            parts = (value.func, *value.args, *value.keywords.values())
        elif isinstance(value, staticmethod | classmethod | property):
            parts = (value.fget if isinstance(value, property) else value.__func__,)
        elif isinstance(value, cached_property):
            parts = (value.func,)
        elif type(value) is tuple:
            parts = value[:ITEMS_SEARCHED]
        elif type(value) in (list, dict):
            self.containers.append(value)
            self._follow(
                value, islice(list(value) if type(value) is dict else range(len(value)), ITEMS_SEARCHED), site
            )
        elif value is contextlib.suppress:
            self.handler = self.handler or site
        else:
            self._visit_object(value, site)
            parts = value[:ITEMS_SEARCHED] if isinstance(value, tuple) else ()
        self._pending += [(part, site) for part in parts]

    def _visit_function(self, function: FunctionType, site: Site) -> None:
        code, scope = function.__code__, function.__globals__
        package = package_of(scope.get("__name__"))
        if is_users(scope):
            site, reading = Site(code), read(code)
            self.functions.append(function)
            self.names |= reading.names
            self._follow(scope, sorted(reading.names & scope.keys()), site)
            if reading.handler is not None:
                self.handler = self.handler or Site(code, reading.handler)
            if reading.matches_numbers:
                self.obstacle = (
                    site,
                    "its match statement tests types, which a symbol would fail; write isinstance",
                )
            if reading.imports:
                self._pending += [(sys.modules.get(name), site) for name in sorted(reading.names)]
        elif package in _PROGRAMS:
            self._runs_programs(site)
        elif package == "functools" and "registry" in vars(function):
            self.obstacle = (
                site,
                "functools.singledispatch would not take a symbol for a float; write isinstance",
            )
        elif package == "hyal":  # Its wrappers read their own attributes.
            self.names |= read(code).names
        elif "__wrapped__" not in vars(function) or is_library(function.__module__):
            return
        self._holders.append((vars(function), vars(function), set(), site))
        self.containers.append(function)
        for cell in function.__closure__ or ():
            self._follow(cell, ("cell_contents",), site)
        if function.__defaults__ or function.__kwdefaults__:
            self._follow(function, ("__defaults__", "__kwdefaults__"), site)

    def _visit_module(self, module: ModuleType, site: Site) -> None:
        module = (
            vars(module).get("original", module) if type(module).__module__.startswith("hyal.") else module
        )
        name, attributes = getattr(module, "__name__", ""), vars(module)
        if package_of(name) in _PROGRAMS:
            self._runs_programs(site)
        elif not is_library(name):
            self._holders.append((attributes, attributes, set(), site))
            self.containers.append(module)
        elif package_of(name) not in ("hyal", "sys", "builtins", "math", "cmath"):
            self._holders.append((module, attributes, set(), site))

    def _runs_programs(self, site: Site) -> None:
        self.obstacle = site, "it works through another program; pass compile=False"

    def _visit_object(self, value: Any, site: Site) -> None:
        kind = value if isinstance(value, type) else type(value)
        package = package_of(kind.__module__)
        if package in _PROGRAMS:
            self._runs_programs(site)
        if package in ("scipy", "pandas"):
            self.classes.append(kind)
            if package == "pandas" and kind is not value:
                self.containers.append(value)
            if package == "scipy" and kind is not value:  # A frozen distribution hands over to this.
                self._pending.append((getattr(value, "dist", None), site))
            return
        self.caches |= hasattr(kind, "cache_clear")
        if kind is not value or not is_library(kind.__module__):
            self.containers.append(value)
        if kind is value:
            self._pending += [(vars(base).get(name), site) for base in kind.__mro__[:-1] for name in _MAKERS]
        else:
            with contextlib.suppress(AttributeError):
                attributes = object.__getattribute__(value, "__dict__")
                self._holders.append((attributes, attributes, set(), site))
                self._pending.append((attributes.get("pyfunc"), site))  # Of `np.vectorize`.
            if isinstance(value, dict | list | deque):
                items = dict.values(value) if isinstance(value, dict) else value
                self._pending += [(item, site) for item in islice(items, ITEMS_SEARCHED)]
        for base in kind.__mro__[:-1]:
            if is_library(base.__module__) and package_of(base.__module__) != "hyal":
                continue
            self._holders.append((base, vars(base), set(), site))
            if kind is not value:
                self.containers.append(base)
                members = {
                    name: None for name, item in vars(base).items() if type(item) is MemberDescriptorType
                }
                self._holders.append((value, members, set(), site))


def _compiled(value: Any) -> str | None:
    """The name of a function in machine code from outside Python's library, NumPy and SciPy."""
    kind = type(value)
    if isinstance(value, ctypes.CDLL | ctypes._CFuncPtr):  # type: ignore[attr-defined]
        return "through ctypes"
    if kind in _COMPILED or kind.__name__ in ("cython_function_or_method", "instancemethod", "fortran"):
        owner = getattr(value, "__objclass__", value)
        module = getattr(owner, "__module__", "f2py" if kind.__name__ == "fortran" else None)
        if module and not is_library(module):
            return f"{module}.{getattr(value, '__name__', '')}"
    return None
