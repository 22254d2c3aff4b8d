"""What takes the place of a library, or of the user's data, while a function is traced.

NumPy does not hand `np.zeros(3)`, `np.asarray(x, dtype=float)` or `np.max([a, b])` over to a symbol, and
SciPy's compiled code would raise on one. Outside a trace, and in other threads, a stand-in is its original.
"""

import importlib
import sys
from collections.abc import Callable
from contextvars import ContextVar
from functools import lru_cache, partial, update_wrapper
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from hyal._tracing.arrays import (
    DataArray,
    Deferred,
    SymbolArray,
    bare,
    cast,
    keep_traceable,
    live_tape,
    objects,
    on_numbers,
    plain,
    wrap,
)
from hyal._tracing.frames import REDUCTIONS, is_frame
from hyal._tracing.library import apply_method, apply_routine
from hyal._tracing.python_stand_ins import MATH, TYPES, StandIn
from hyal._tracing.symbols import REAL_SYMBOLS, WHOLES, Symbol, is_truth
from hyal._tracing.tape import CURRENT, Unsupported, recording
from hyal._tracing.ufuncs import ALL_FORMULAS, apply_ufunc
from hyal._tracing.user_code import package_of

# The functions of these packages would raise on a symbol, instead of asking for its number.
_PACKAGES = frozenset(("numpy", "scipy", "math", "cmath", "json", "statistics", "marshal"))
_PACKAGES |= {"time", "datetime", "decimal", "fractions"}
_NUMBER_CLASSES = frozenset(("timedelta", "Decimal", "Fraction"))
_ROUTINE = type(np.concatenate)
_FUNCTIONS = (FunctionType, BuiltinFunctionType, MethodType, _ROUTINE)
_FUNCTION_TYPES = ("cython_function_or_method", "_Function")  # The second is of `scipy.fft`.
_CONVERTERS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)

# Is told of each of SciPy's classes that the traced call meets, so that its methods get stand-ins too.
MEET_CLASS: ContextVar[Callable[[type], None] | None] = ContextVar("hyal_meet_class", default=None)


def stand_in(value: Any) -> Any:
    """What takes the place of a value. Most values are returned as they are."""
    kind = type(value)
    if kind is np.ndarray:
        if value.dtype.kind not in "fciub":
            return value
        view = value.view(DataArray)
        view.original = value
        return view
    if isinstance(value, ModuleType):
        return _module(value) if kind is not _Module and package_of(value.__name__) in _PACKAGES else value
    if kind is np.ufunc:
        return _Ufunc(value)
    if kind in _FUNCTIONS or kind.__name__ in _FUNCTION_TYPES:
        package = package_of(getattr(value, "__module__", None))
        if package in ("math", "cmath"):
            return MATH.get(value, value)
        return _function(value) if package in _PACKAGES else value
    if isinstance(value, type) and package_of(value.__module__) in _PACKAGES:
        if value.__name__ in _NUMBER_CLASSES:
            return _function(value)
        if value.__module__.startswith("numpy.polynomial"):
            return _CompiledObject(value, value)
    if value is np.r_ or value is np.c_:
        return _Concatenator(value, value.__getitem__)
    return TYPES[value] if value is np.float64 else _met(value)


def _met(value: Any) -> Any:
    if type(value).__name__ == "SuperLU" or (type(value) is np.random.Generator and recording()):
        return _CompiledObject(value, value)
    kind = value if isinstance(value, type) else type(value)
    if package_of(kind.__module__) == "scipy" and (meet := MEET_CLASS.get()):
        meet(kind)
        if (distribution := getattr(value, "dist", None)) is not None:  # A frozen one hands over to it.
            meet(type(distribution))
    return value


class _CompiledObject(StandIn):
    """An object whose methods cannot be given stand-ins in its class, which is compiled or is `type`."""

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return type(self.original)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self.original, name)
        if callable(attribute) and CURRENT.get():
            return lambda *args, **options: apply_routine(attribute, args, options)
        return attribute


class _Module(ModuleType):
    """A module whose attributes are stand-ins."""

    def __init__(self, module: ModuleType) -> None:
        super().__init__(module.__name__)
        vars(self)["original"] = module

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.original, name)
        return stand_in(value) if CURRENT.get() or value is np.float64 else value

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.original, name, value)

    def __reduce__(self) -> Any:
        return importlib.import_module, (self.__name__,)


_module = lru_cache(maxsize=64)(_Module)


@lru_cache(maxsize=1024)
def _function(function: Any) -> StandIn:
    def call(*args: Any, **options: Any) -> Any:
        if CURRENT.get() is None:
            return function(*args, **options)
        options = {
            key: item.original if type(item) is _CompiledObject else item for key, item in options.items()
        }
        return _met(apply_routine(function, args, options))

    return StandIn(function, partial(_convert, function) if function in _CONVERTERS else call)


def method_stand_in(name: str, method: Any) -> Any:
    def call(*args: Any, **options: Any) -> Any:
        tape = CURRENT.get()
        if tape is None or package_of(sys._getframe(1).f_globals.get("__name__")) == "pandas":
            return method(*args, **options)
        # A library's own call needs numbers back, but `np.sum(series)` only hands over to the series.
        if tape.library and not live_tape((args, options)) and not (name in REDUCTIONS and is_frame(args[0])):
            return method(*plain(args), **plain(options))
        return _met(apply_method(name, method, args, options))

    return update_wrapper(call, method)


def _convert(converter: Any, value: Any, dtype: Any = None, **options: Any) -> Any:
    if CURRENT.get() is None:
        return converter(value, dtype, **options)
    if isinstance(value, Deferred):
        value = value.resolved()
    elif package_of(type(value).__module__) == "pandas":
        value = value.to_numpy()
    if tape := live_tape(value):
        try:
            return _as_array(converter(objects(value), **options), dtype)
        except Exception as error:
            tape.refuse(f"numpy.{converter.__name__} cannot be traced here: {error}")
    if type(value) is SymbolArray and converter is not np.array and dtype in (None, float):
        return value  # The same memory, since the caller may write to it.
    if type(value) is DataArray and (array := converter(bare(value), dtype, **options)) is bare(value):
        return value if array.dtype == value.dtype else keep_traceable(array)
    return on_numbers(converter, (value, dtype), options)


def _as_array(array: Any, dtype: Any) -> Any:
    """With one type for all its elements, as an array of numbers has."""
    kinds = set(map(type, array.flat))
    if dtype is None:
        if kinds <= WHOLES or not kinds <= REAL_SYMBOLS | WHOLES | {float, bool, np.float64, np.bool_}:
            if list in kinds or np.ndarray in kinds:
                raise Unsupported("its rows differ in length")
            return wrap(array)
        dtype = bool if all(map(is_truth, array.flat)) else float
    if np.dtype(dtype) != float:
        return cast(array, dtype)
    if not kinds <= {Symbol, np.float64}:
        array[...] = cast(array, float)  # In place, since np.asarray(x, float) is x itself.
    return wrap(array)


class _Ufunc(StandIn):
    """A ufunc that hands over for lists of symbols too."""

    def __init__(self, ufunc: np.ufunc) -> None:
        self.original, self._formula = ufunc, ALL_FORMULAS.get(ufunc.__name__)

    def __call__(self, /, *args: Any, **options: Any) -> Any:
        ufunc = self.original
        if CURRENT.get() is None:
            return ufunc(*args, **options)
        if len(args) == ufunc.nin == 1 and type(args[0]) is Symbol and self._formula and not options:
            try:
                return self._formula(*args)
            except Unsupported:
                pass
        if len(args) > ufunc.nin:
            options["out"] = args[ufunc.nin :]
        return apply_ufunc(ufunc, "__call__", args[: ufunc.nin], options)

    def __getattr__(self, name: str) -> Any:
        if name not in ("reduce", "accumulate") or CURRENT.get() is None:
            return getattr(self.original, name)
        return lambda array, axis=0, **options: apply_ufunc(
            self.original, name, (array,), {"axis": axis, **options}
        )


class _Concatenator(StandIn):
    """`np.r_` or `np.c_`."""

    def __getitem__(self, key: Any) -> Any:
        return (
            wrap(self.original[key]) if live_tape(key) else on_numbers(self.original.__getitem__, (key,), {})
        )
