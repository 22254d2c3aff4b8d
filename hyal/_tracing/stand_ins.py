"""A NumPy whose new arrays can hold symbols, for where NumPy itself would not hand over to one.

Examples are `np.zeros(3)`, `np.asarray(x, dtype=float)`, `np.max([x[0], x[1]])` and a sparse `A @ x`.
"""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from hyal._tracing.arrays import cast, keep_traceable, live_tape, objects, wrap
from hyal._tracing.products import is_sparse, matmul
from hyal._tracing.routines import apply_routine
from hyal._tracing.ufuncs import apply_ufunc

_MODULES = ("numpy", "numpy.linalg", "scipy", "scipy.special")
_ROUTINE = type(np.concatenate)
_CONVERTERS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
_CREATORS = (np.zeros, np.ones, np.empty, np.eye, np.identity, np.arange)


def stand_in(value: Any) -> Any:
    """What takes the place of a part of NumPy or SciPy. Anything else is returned as it is."""
    if isinstance(value, ModuleType) and value.__name__ in _MODULES:
        return StandInModule(value, stand_in)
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
    if is_sparse(value):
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


class StandInModule:
    """A module whose attributes pass through `replace` on first use."""

    def __init__(self, module: ModuleType, replace: Callable[[Any], Any]) -> None:
        self.__module, self.__replace = module, replace

    def __getattr__(self, name: str) -> Any:
        self.__dict__[name] = self.__replace(getattr(self.__module, name))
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

    def tocsr(self) -> Any:
        return self._matrix.tocsr()

    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(self._matrix, name))
