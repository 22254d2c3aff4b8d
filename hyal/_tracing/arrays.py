"""The stand-ins for arrays, and the passage between them and arrays of numbers.

NumPy itself does the indexing, reshaping and broadcasting, so views and mutation act as they do on floats.
The methods of these classes are attached in `protocols`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hyal._kernels.operations import Op
from hyal._tracing.symbols import Integer, Symbol, as_integer, as_number, as_truth, number
from hyal._tracing.tape import CURRENT, Tape, Unsupported, recording

_NUMBERS = frozenset((float, int, bool, complex, np.float64, np.int64, np.bool_, np.complex128))
_SEQUENCES = (list, tuple)


class SymbolArray(np.ndarray):
    """An array of objects, each a symbol or a number, whose ufuncs and NumPy routines are recorded."""

    __array_priority__ = 100.0  # Above that of SciPy's sparse matrices, so that x @ A comes here.


class DataArray(np.ndarray):
    """A view of an array of numbers, which symbols can index, and whose copies they can be written into."""

    original: Any = None


class Deferred:
    """An array whose shape depends on x, and which takes a branch for each element to become a real one."""

    tape: Tape

    def resolved(self) -> Any:
        raise NotImplementedError


def bare(value: Any) -> Any:
    """The ordinary array behind a `DataArray`. Anything else is returned as it is."""
    if type(value) is not DataArray:
        return value
    return np.asarray(value) if value.original is None else value.original


def objects(value: Any) -> Any:
    """Anything array-like as an ordinary array of objects; a view, if it is an array of objects already."""
    if isinstance(value, np.ma.MaskedArray | np.matrix):
        raise Unsupported(f"a {type(value).__name__} has its own arithmetic")
    if isinstance(value, _SEQUENCES):
        value = [objects(item)[()] if isinstance(item, np.ndarray | list | tuple) else item for item in value]
        return np.array(value).astype(object, copy=False)
    return np.asarray(value, dtype=object)


def wrap(result: Any) -> Any:
    """A result from NumPy, with its arrays of objects made traceable."""
    if type(result) is np.ndarray and result.dtype == object:
        return result.view(SymbolArray)
    if type(result) in _SEQUENCES:
        return type(result)(map(wrap, result))
    return result


def symbolic(value: Any) -> Any:
    """Anything array-like as a `SymbolArray`."""
    return objects(value).view(SymbolArray)


def keep_traceable(result: Any) -> Any:
    """During a trace, a new array as one that symbols can index and, unless it is large, be written into."""
    if type(result) in _SEQUENCES:
        return type(result)(map(keep_traceable, result))
    if type(result) is not np.ndarray or (tape := recording()) is None:
        return result
    tape.has_arrays = True
    if result.dtype in (float, complex) and tape.affords(result.size):
        return result.astype(object).view(SymbolArray)
    return result.view(DataArray) if result.dtype.kind in "fciub" else result


def plain(value: Any) -> Any:
    """A value as the numbers that it stands for in this call."""
    kind = type(value)
    if kind in _SEQUENCES:
        return value if _NUMBERS.issuperset(map(type, value)) else kind(map(plain, value))
    if kind is dict:
        return {key: plain(item) for key, item in value.items()}
    if kind is SymbolArray or kind is np.ndarray:
        return _numbers(value) if value.dtype == object else np.asarray(value)
    return plain(value.resolved()) if isinstance(value, Deferred) else bare(number(value))


def _numbers(array: Any) -> Any:
    items = np.asarray(array).ravel().tolist()
    kinds = set(map(type, items))
    if symbols := any(issubclass(kind, Symbol) for kind in kinds):
        items = list(map(number, items))
    elif type(array) is np.ndarray:  # The user's own array of objects.
        return array
    found = set(map(type, items)) if symbols else kinds
    if not all(issubclass(kind, int | float | complex | np.number | np.bool_) for kind in found):
        return np.fromiter(items, object, len(items)).reshape(array.shape)
    # Python's integers get into an array of floats by assignment, so they alone do not make it whole.
    whole = found <= {int, np.int64} and bool(kinds & {Integer, np.int64})
    truths = bool(found) and found <= {bool, np.bool_}
    dtype = complex if found & {complex, np.complex128} else bool if truths else int if whole else float
    return np.array(items, dtype).reshape(array.shape)


def live_tape(value: Any) -> Tape | None:
    """The tape of the first live symbol in a value, or in nested lists of values."""
    if isinstance(value, Symbol | Deferred):
        return None if value.tape.closed else value.tape
    if isinstance(value, np.ndarray):
        if value.dtype != object or not value.size:
            return None
        if type(first := value.item(0)) is Symbol and not first.tape.closed:
            return first.tape
        value = np.asarray(value).ravel().tolist()
    elif type(value) is dict:
        value = value.values()
    elif not isinstance(value, _SEQUENCES):
        return None
    for item in value:
        if type(item) not in _NUMBERS and (tape := live_tape(item)):
            return tape
    return None


def elementwise(formula: Callable[..., Any], *operands: Any, results: int = 1) -> Any:
    """A formula for one element, broadcast over arrays."""
    if tape := CURRENT.get():
        arrays = [item if isinstance(item, np.ndarray) else objects(item) for item in operands]
        tape.expect(np.broadcast(*arrays).size)
        operands = tuple(arrays)
    return wrap(np.frompyfunc(formula, len(operands), results)(*map(objects, operands)))


def cast(value: Any, dtype: Any) -> Any:
    """A new array with the values that `astype` would give."""
    dtype = np.dtype(dtype)
    formula: Callable[[Any], Any]
    if dtype == np.float64:
        formula = as_number
    elif dtype in (np.dtype(complex), np.dtype(object)):
        return symbolic(objects(value).copy())
    elif dtype.kind == "b":
        formula = as_truth
    elif dtype.kind == "i" and dtype.itemsize >= 4:
        formula = partial(as_integer, Op.TRUNC)
    else:
        raise Unsupported(f"only float64 is traced, not {dtype}")
    return symbolic(np.frompyfunc(formula, 1, 1)(objects(value)))


def on_numbers(function: Callable[..., Any], args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """`function(*args, **options)` as a real call does it. What it writes into an argument is kept."""
    numbers, keywords = tuple(map(plain, args)), plain(options)
    pairs = zip((*args, *options.values()), (*numbers, *keywords.values()), strict=True)
    copies = [(given, copy, copy.tobytes()) for given, copy in pairs if type(given) is SymbolArray]
    result = function(*numbers, **keywords)
    for given, copy, before in copies:
        if copy.tobytes() != before:
            np.asarray(given)[...] = copy
        if result is copy:
            return given
        if _is_view(result, copy) and hasattr(function, "_implementation"):
            return wrap(function._implementation(*args, **options))
    for given in numbers:
        if isinstance(given, np.ndarray) and (result is given or _is_view(result, given)):
            return result  # The user's own memory must stay theirs, since they may write to it.
    return keep_traceable(result)


def _is_view(result: Any, array: Any) -> bool:
    first = result[0] if type(result) in _SEQUENCES and result else result
    return isinstance(first, np.ndarray) and first.base is not None and np.may_share_memory(first, array)
