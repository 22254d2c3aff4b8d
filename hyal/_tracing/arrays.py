"""The stand-in for an array: a NumPy array of objects, each a symbol or a number.

NumPy itself does the indexing, reshaping and broadcasting, so views and mutation act as they do on floats.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hyal._kernels.operations import Op
from hyal._tracing.symbols import STORED, Symbol, as_integer, as_number, as_truth, is_truth, where
from hyal._tracing.tape import CURRENT, Tape

_MASK = "it selects elements by their values; write np.where(mask, a, b) instead"


class SymbolArray(np.ndarray):
    """An array of objects whose ufuncs and NumPy routines are recorded, by way of `protocols`."""

    __array_priority__ = 100.0  # Above that of SciPy's sparse matrices, so that x @ A comes here.

    def __getitem__(self, key: Any) -> Any:
        if type(key) is not int and type(key) is not slice and (tape := live_tape(key)):
            raise tape.refuse(_MASK)
        return np.ndarray.__getitem__(self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if type(key) is not int and type(key) is not slice and (tape := live_tape(key)):
            if np.shape(key) != self.shape or np.ndim(value) or not all(map(is_truth, objects(key).flat)):
                raise tape.refuse(_MASK)
            key, value = ..., elementwise(where, key, value, self)
        # An array of objects would hold a small array as one element, where one of floats unpacks it.
        if isinstance(value, np.ndarray | list | tuple) and not isinstance(self[key], np.ndarray):
            value = objects(value).item()
        np.ndarray.__setitem__(self, key, value)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        if live_tape(self) is None and np.dtype(dtype) != object:
            return keep_traceable(self.view(np.ndarray).astype(dtype, *args, **options))
        return cast(self, dtype)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)

    def round(self, decimals: int = 0) -> Any:  # type: ignore[override]
        return np.round(self, decimals)

    def tobytes(self, order: Any = "C") -> bytes:
        return self._numbers().tobytes(order)

    @property
    def ctypes(self) -> Any:
        return self._numbers().ctypes

    def _numbers(self) -> Any:
        """The memory of an array of objects holds addresses, which must not be read as numbers."""
        if tape := live_tape(self):
            raise tape.refuse("it reads the memory of x, as a C library or a cache does; pass compile=False")
        return plain(self)

    def __repr__(self) -> str:
        if tape := live_tape(self):
            raise tape.refuse(STORED)
        return repr(plain(self))


def objects(value: Any) -> Any:
    """Anything array-like as an ordinary array of objects; a view, if it is an array of objects already."""
    if isinstance(value, np.ma.MaskedArray | np.matrix):
        raise TypeError(f"a {type(value).__name__} has its own arithmetic")
    if isinstance(value, list | tuple):
        value = [objects(item)[()] if isinstance(item, np.ndarray | list | tuple) else item for item in value]
        return np.array(value).astype(object, copy=False)
    return np.asarray(value, dtype=object)


def wrap(result: Any) -> Any:
    """A result from NumPy, with its arrays of objects made traceable."""
    if type(result) is np.ndarray and result.dtype == object:
        return result.view(SymbolArray)
    if type(result) in (list, tuple):
        return type(result)(map(wrap, result))
    return result


def keep_traceable(result: Any) -> Any:
    """During a trace, an array of floats as one that symbols can be written into."""
    if type(result) is np.ndarray and result.dtype == float and CURRENT.get() is not None:
        return result.astype(object).view(SymbolArray)
    return wrap(result)


def plain(value: Any) -> Any:
    """A value without live symbols, as the numbers that it stands for."""
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if isinstance(value, Symbol | SymbolArray):
        array = objects(value)
        array = array.astype(bool if array.size and all(map(is_truth, array.flat)) else float)
        return array[()] if isinstance(value, Symbol) else array
    return value


def live_tape(value: Any) -> Tape | None:
    """The tape of the first live symbol in a value, or in nested lists of values."""
    if isinstance(value, Symbol):
        return None if value.tape.closed else value.tape
    if isinstance(value, np.ndarray):
        value = value.flat if value.dtype == object else ()
    elif not isinstance(value, list | tuple):
        return None
    for item in value:
        if tape := live_tape(item):
            return tape
    return None


def elementwise(formula: Callable[..., Any], *operands: Any) -> Any:
    """A formula for one element, broadcast over arrays."""
    arrays = [objects(operand) for operand in operands]
    if len(arrays) > 1 and (tape := CURRENT.get()):
        tape.expect(np.broadcast(*arrays).size)
    return wrap(np.frompyfunc(formula, len(arrays), 1)(*arrays))


def cast(value: Any, dtype: Any) -> Any:
    """A new array with the values that `astype` would give."""
    dtype = np.dtype(dtype)
    formula: Callable[[Any], Any]
    if dtype in (np.dtype(float), np.dtype(object)):
        formula = as_number
    elif dtype.kind == "b":
        formula = as_truth
    elif dtype.kind == "i" and dtype.itemsize >= 4:
        formula = partial(as_integer, Op.TRUNC)
    else:
        raise TypeError(f"only float64 is traced, not {dtype}")
    return wrap(objects(elementwise(formula, value)))
