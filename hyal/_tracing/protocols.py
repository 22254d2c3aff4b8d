"""The methods through which Python and NumPy hand over to symbols and their arrays.

They need the modules that are built on those classes, so they are attached here, on import.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hyal._tracing.arrays import (
    DataArray,
    SymbolArray,
    cast,
    keep_traceable,
    live_tape,
    objects,
    on_numbers,
    plain,
    symbolic,
)
from hyal._tracing.complex_numbers import Complex
from hyal._tracing.formulas import FORMULAS
from hyal._tracing.indexing import WRITES_INTO_DATA, get_item, set_item
from hyal._tracing.library import apply_routine
from hyal._tracing.operators import STORED
from hyal._tracing.symbols import Float, Symbol, as_kind, is_live
from hyal._tracing.tape import Unsupported
from hyal._tracing.ufuncs import apply_ufunc

_MEMORY = "it reads the memory of x, as a C library or a cache does; pass compile=False"
Method = Callable[..., Any]


def _array_ufunc(self: object, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    return apply_ufunc(ufunc, method, inputs, options)


def _array_function(self: object, function: Any, types: Any, args: Any, options: Any) -> Any:
    return apply_routine(function, args, options)


def _astype(self: SymbolArray, dtype: Any, *args: Any, **options: Any) -> Any:
    if tape := live_tape(self):
        try:
            return cast(self, dtype)
        except Unsupported as error:
            tape.refuse(f"astype cannot be traced here: {error}")
    return keep_traceable(np.array(plain(self)).astype(dtype, *args, **options))


def _as_pythons(value: Any) -> Any:
    if type(value) is list:
        return list(map(_as_pythons, value))
    if isinstance(value, Symbol) and not value.tape.closed:
        return as_kind(Float, value) if type(value) is Symbol else value
    value = plain(value)
    return value.item() if isinstance(value, np.generic) else value


def _sort(self: SymbolArray, axis: int = -1, *args: Any, **options: Any) -> None:
    np.asarray(self)[...] = np.sort(self, axis, *args, **options)


def _part(name: str) -> property:
    def part(self: SymbolArray) -> Any:
        items = objects(self)
        if name == "real" and not any(isinstance(item, Complex | complex) for item in items.flat):
            return self
        if not live_tape(self):
            return keep_traceable(getattr(plain(self), name))
        return symbolic(np.frompyfunc(lambda item: getattr(item, name), 1, 1)(items))

    return property(part)


def _as_function(name: str) -> Method:
    return lambda self, *args, **options: getattr(np, name)(self, *args, **options)


def _on_numbers(name: str, reason: str) -> Method:
    """A method that symbols do not have. The memory of an array of objects holds addresses, not numbers."""

    def method(self: Any, *args: Any, **options: Any) -> Any:
        if tape := live_tape(self if type(self) is SymbolArray else args):
            tape.refuse(reason)
        return on_numbers(getattr(np.ndarray, name), (self, *args), options)

    return method


def _numbers_attribute(name: str) -> property:
    copy = _on_numbers("copy", _MEMORY)
    return property(lambda self: getattr(plain(copy(self)), name))


def _copying(name: str) -> Method:
    return lambda self, *args, **options: keep_traceable(getattr(plain(self), name)(*args, **options))


def _as_array_method(name: str) -> Method:
    def method(self: Symbol, *args: Any, **options: Any) -> Any:
        result = getattr(symbolic(self) if is_live(self) else self.number(), name)(*args, **options)
        return result[()] if isinstance(result, np.ndarray) and result.ndim == 0 else result

    return method


def _leftover_array(self: Symbol) -> Any:
    """Only a symbol whose tape has closed has `__array__`, so that a list of them becomes floats."""
    if not self.tape.closed:
        raise AttributeError("__array__")
    return lambda dtype=None, copy=None: np.array(self.number(), dtype)


def _number_attribute(self: Symbol, name: str) -> Any:
    if name.startswith("_") or name in Symbol.__slots__ or not hasattr(self.number(), name):
        raise AttributeError(name)
    self.tape.refuse(f"it uses the number's own {name}; leave that out, or pass compile=False")
    return getattr(self.number(), name)


def _attach(methods: dict[str, Any], *classes: type) -> None:
    for kind in classes:
        for name, method in methods.items():
            setattr(kind, name, method)


_attach(
    {"__array_ufunc__": _array_ufunc, "__array_function__": _array_function}, Symbol, SymbolArray, DataArray
)
_attach(
    {
        "__getitem__": get_item,
        "__setitem__": set_item,
        **{name: _as_function(name) for name in ("dot", "round", "take", "argmin", "argmax", "searchsorted")},
        **{name: _on_numbers(name, STORED) for name in ("__repr__", "__str__", "__reduce_ex__")},
    },
    SymbolArray,
    DataArray,
)
_attach(
    {
        "astype": _astype,
        "sort": _sort,
        "tolist": lambda self: _as_pythons(np.ndarray.tolist(self)),
        "real": _part("real"),
        "imag": _part("imag"),
        "conj": _as_function("conjugate"),
        "conjugate": _as_function("conjugate"),
        "__deepcopy__": lambda self, memo: self.copy(),
        **{name: _on_numbers(name, _MEMORY) for name in ("tobytes", "tofile", "dump", "dumps")},
        **{name: _numbers_attribute(name) for name in ("ctypes", "data")},
    },
    SymbolArray,
)
_attach(
    {
        **{name: _copying(name) for name in ("copy", "flatten", "astype", "__copy__", "__deepcopy__")},
        "fill": _on_numbers("fill", WRITES_INTO_DATA),
    },
    DataArray,
)
# A NumPy scalar has the methods of an array.
_SCALAR_METHODS = (
    *("all", "any", "astype", "clip", "conj", "conjugate", "copy", "flatten", "max", "mean", "min", "prod"),
    *("ravel", "reshape", "round", "squeeze", "sum"),
)
_attach(
    {
        # On an ordinary array of objects, np.sin calls each element's sin().
        **{name: _as_function(name) for name in FORMULAS if hasattr(np, name) and not hasattr(Symbol, name)},
        **{name: _as_array_method(name) for name in _SCALAR_METHODS},
        "item": _as_pythons,
        "tolist": _as_pythons,
        "__array__": property(_leftover_array),
        "__getattr__": _number_attribute,
    },
    Symbol,
)
