"""A copy of a function that sees a NumPy whose arrays can hold symbols.

`np.zeros(3)` and `np.asarray(x, dtype=float)` give NumPy no chance to hand over to a symbol. So the function
is copied with other globals and closure cells, as are the helpers that it names. The originals, and NumPy
itself, stay as they are.
"""

import dis
import sys
from collections.abc import Callable
from functools import partial
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from hyal._tracing.arrays import cast, keep_traceable, live_tape, objects, wrap
from hyal._tracing.products import is_sparse, matmul
from hyal._tracing.routines import apply_routine
from hyal._tracing.ufuncs import apply_ufunc
from hyal._tracing.user_code import is_users, names_in, nested

_ROUTINE = type(np.concatenate)
_CONVERTERS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
_CREATORS = (np.zeros, np.ones, np.empty, np.eye, np.identity, np.arange)
_STORE_ATTRIBUTE = dis.opmap["STORE_ATTR"]


def rebind(function: Callable[..., Any]) -> Callable[..., Any]:
    """The copy; or the function itself, if it names nothing that has a stand-in."""
    return _Copier().copy(function)


class _Copier:
    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}

    def copy(self, value: Any) -> Any:
        if id(value) not in self._copies:
            self._copies[id(value)] = value, value  # What a function that calls itself will find.
            self._copies[id(value)] = value, self._new(value)
        return self._copies[id(value)][1]

    def _new(self, value: Any) -> Any:
        if (stand_in := _stand_in(value)) is not value:
            return stand_in
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            function = self.copy(value.__func__)
            return value if function is value.__func__ else MethodType(function, value.__self__)
        if type(value) is partial:
            parts = (value.func, *value.args)
            copies = [self.copy(part) for part in parts]
            return value if _same(parts, copies) else partial(*copies, **value.keywords)
        if callable(value) and isinstance(call := type(value).__call__, FunctionType):
            return value if self.copy(call) is call else MethodType(self.copy(call), value)
        return value

    def _function(self, function: FunctionType) -> FunctionType:
        code = function.__code__
        # A function that sets attributes could keep an array of objects for its real calls to trip over.
        if any(_STORE_ATTRIBUTE in inner.co_code[::2] for inner in nested(code)):
            return function
        names = names_in(code) & function.__globals__.keys() if is_users(code.co_filename) else set()
        used = {name: function.__globals__[name] for name in names}
        copies = {name: self.copy(value) for name, value in used.items()}
        cells = tuple(map(self._cell, function.__closure__ or ()))
        defaults = tuple(map(self.copy, function.__defaults__ or ()))
        before = (*used.values(), *(function.__closure__ or ()), *(function.__defaults__ or ()))
        if _same(before, (*copies.values(), *cells, *defaults)):
            return function
        copy = FunctionType(code, function.__globals__ | copies, function.__name__, defaults, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        copy.__dict__.update(function.__dict__)
        return copy

    def _cell(self, cell: CellType) -> CellType:
        try:
            value = cell.cell_contents
        except ValueError:
            return cell
        return cell if self.copy(value) is value else CellType(self.copy(value))


def _same(originals: Any, copies: Any) -> bool:
    return all(original is copy for original, copy in zip(originals, copies, strict=True))


def _stand_in(value: Any) -> Any:
    """What takes the place of a part of NumPy or SciPy. Anything else is returned as it is."""
    if value is np or value is np.linalg or value is sys.modules.get("scipy.special", np):
        return _Module(value)
    if isinstance(value, np.ufunc):
        return _Ufunc(value)
    if isinstance(value, _ROUTINE):
        return partial(_call, value)
    if any(value is converter for converter in _CONVERTERS):
        return partial(_convert, value)
    if any(value is creator for creator in _CREATORS):
        return lambda *args, **options: keep_traceable(value(*args, **options))
    if value is np.full:
        return lambda shape, fill_value, dtype=None: _call(_full, shape, fill_value, dtype)
    if value is np.r_ or value is np.c_:
        return _Concatenator(value)
    if type(value).__module__.startswith("scipy.sparse") and is_sparse(value):
        return _Sparse(value)
    return value


def _call(function: Any, *args: Any, **options: Any) -> Any:
    if _holds_objects((args, tuple(options.values()))):
        return apply_routine(function, args, options)
    return keep_traceable(function(*args, **options))


def _holds_objects(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_objects, value))
    return isinstance(getattr(value, "dtype", None), np.dtypes.ObjectDType)


def _full(shape: Any, fill_value: Any, dtype: Any) -> Any:
    if live_tape(fill_value):
        return np.full_like(wrap(objects(fill_value)), fill_value, dtype, shape=shape)
    return np.full(shape, fill_value, dtype)


def _convert(converter: Any, value: Any, dtype: Any = None, **options: Any) -> Any:
    if not _holds_objects(value):
        array = converter(value, dtype, **options)
        # The user's own array must stay theirs, since they may write to it.
        return array if array is value else keep_traceable(array)
    array = converter(objects(value), **options)
    if dtype is None:
        return wrap(array)
    if np.dtype(dtype) == float:
        array[...] = cast(array, float)  # In place, since np.asarray(x, float) is x itself.
        return wrap(array)
    return wrap(array).astype(dtype)


class _Module:
    def __init__(self, module: Any) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        self.__dict__[name] = _stand_in(getattr(self._module, name))
        return self.__dict__[name]


class _Ufunc:
    """A ufunc that hands over for lists of symbols too."""

    def __init__(self, ufunc: np.ufunc) -> None:
        self._ufunc = ufunc

    def __call__(self, *args: Any, **options: Any) -> Any:
        count = self._ufunc.nin
        if len(args) > count:
            options["out"] = args[count:]
        return apply_ufunc(self._ufunc, "__call__", args[:count], options)

    def __getattr__(self, name: str) -> Any:
        if name not in ("reduce", "accumulate"):
            return getattr(self._ufunc, name)
        return lambda array, axis=0, **options: apply_ufunc(
            self._ufunc, name, (array,), {"axis": axis, **options}
        )


class _Concatenator:
    def __init__(self, concatenator: Any) -> None:
        self._concatenator = concatenator

    def __getitem__(self, key: Any) -> Any:
        return keep_traceable(self._concatenator[key])


class _Sparse:
    """A sparse matrix that can multiply symbols, which SciPy's cannot."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def __matmul__(self, other: Any) -> Any:
        return matmul(self._matrix, other)

    dot = __matmul__

    def __getattr__(self, name: str) -> Any:
        return _stand_in(getattr(self._matrix, name))
