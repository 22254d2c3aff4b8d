"""Stand-ins for `math` and for Python's built-in functions. Without symbols, each is the original."""

import cmath
import math
import operator
from collections.abc import Callable, Iterable
from functools import reduce
from types import GeneratorType
from typing import Any

import numpy as np

from hyal._kernels.operations import Op
from hyal._tracing.arrays import DataArray, Deferred, SymbolArray, live_tape, objects
from hyal._tracing.complex_numbers import join
from hyal._tracing.indexing import ListTable, TupleTable
from hyal._tracing.operators import rounding
from hyal._tracing.ordering import in_order
from hyal._tracing.symbols import (
    REAL_SYMBOLS,
    Bool,
    Float,
    Symbol,
    as_kind,
    as_number,
    as_truth,
    checked,
    is_live,
    where,
)
from hyal._tracing.tape import Unsupported, recording
from hyal._tracing.ufuncs import ALL_FORMULAS

_SCALARS = REAL_SYMBOLS | {float, int, bool, np.float64, np.int64, np.bool_}
_REAL_TYPES: dict[type, type] = {
    SymbolArray: np.ndarray,
    DataArray: np.ndarray,
    ListTable: list,
    TupleTable: tuple,
}


class StandIn:
    """Takes the place of a function or a type. Outside a trace, and in other threads, it is the original."""

    def __init__(self, original: Any, call: Callable[..., Any]) -> None:
        self.original, self._call = original, call
        if original in (float, int, complex, np.float64):
            self.dtype = np.dtype(original)  # By which NumPy takes it for a type.

    def __call__(self, /, *args: Any, **options: Any) -> Any:
        return self._call(*args, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)

    def __instancecheck__(self, value: Any) -> bool:
        return issubclass(_real_type(value), self.original)

    def __subclasscheck__(self, kind: Any) -> bool:
        return issubclass(_original(kind), self.original)

    def __mro_entries__(self, bases: Any) -> tuple[type]:
        return (self.original,)

    def __getitem__(self, item: Any) -> Any:
        return self.original[item]

    def __or__(self, other: Any) -> Any:
        return self.original | _original(other)

    def __ror__(self, other: Any) -> Any:
        return other | self.original

    def __eq__(self, other: object) -> bool:
        return self.original is _original(other)

    def __hash__(self) -> int:
        return hash(self.original)

    def __repr__(self) -> str:
        return repr(self.original)

    def __reduce__(self) -> Any:
        return operator.getitem, ((self.original,), 0)


def _original(value: Any) -> Any:
    return value.original if isinstance(value, StandIn) else value


def _real_type(value: Any) -> type:
    if isinstance(value, Symbol):
        return type(value.number())
    return np.ndarray if isinstance(value, Deferred) else _REAL_TYPES.get(type(value), type(value))


def _isinstance(value: Any, kinds: Any) -> bool:
    kind = _real_type(value)
    return isinstance(value, kinds) if kind is type(value) else issubclass(kind, kinds)


def _type(*args: Any, **options: Any) -> Any:
    if len(args) != 1:
        return type(*args, **options)
    kind = _real_type(args[0])
    return TYPES.get(kind, kind)  # So that `type(v) is float` holds where `float` is a stand-in.


def _scalar(value: Any) -> Any:
    """The live symbol that a value is, or that an array with no axes holds; or else None."""
    if isinstance(value, np.ndarray) and value.dtype == object and not value.ndim:
        value = value.item()
    return value if type(value) in REAL_SYMBOLS and is_live(value) else None


def _converter(kind: type, convert: Callable[[Any], Any]) -> StandIn:
    def call(*args: Any, **options: Any) -> Any:
        symbol = _scalar(args[0]) if len(args) == 1 and not options else None
        return kind(*args, **options) if symbol is None else convert(symbol)

    return StandIn(kind, call)


def _complex(*args: Any, **options: Any) -> Any:
    if options or not live_tape(args):
        return complex(*args, **options)
    return (
        join(*args)
        if len(args) == 2 and _SCALARS.issuperset(map(type, args))
        else args[0] + 1j * sum(args[1:])
    )


def _are_traceable(items: list[Any]) -> bool:
    return _SCALARS.issuperset(map(type, items)) and live_tape(items) is not None


def _extreme(builtin: Any, beats: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        if not args or "key" in options or not recording():
            return builtin(*args, **options)
        if isinstance(args[0], Deferred) and len(args) == 1 and not options:
            return getattr(np, builtin.__name__)(args[0])
        items = list(args[0] if len(args) == 1 else args)
        if not _are_traceable(items):
            return builtin(items, **options)
        result = reduce(lambda best, item: where(beats(item, best), item, best), items)
        pythons = type(result) is Symbol and {Symbol, np.float64}.isdisjoint(map(type, items))
        return as_kind(Float, result) if pythons else result

    return call


def _quantifier(builtin: Any, combine: str) -> Callable[[Iterable[Any]], Any]:
    def call(items: Iterable[Any]) -> Any:
        # Python stops at the first item that decides. Going on is safe only if that runs no other code.
        inert = type(items) is GeneratorType and {"abs"}.issuperset(items.gi_code.co_names)
        if recording() and (inert or isinstance(items, list | tuple | np.ndarray)):
            items = list(items)
            if _are_traceable(items):
                return as_kind(Bool, reduce(ALL_FORMULAS[combine], map(as_truth, items)))
        return builtin(items)

    return call


def _sorted(items: Iterable[Any], /, **options: Any) -> Any:
    if recording() and "key" not in options and _are_traceable(items := list(items)):
        try:
            return in_order(list(items))[:: -1 if options.get("reverse") else 1]
        except Unsupported:  # There are too many, and the tape has closed.
            pass
    return sorted(items, **options)


def _sum(items: Iterable[Any], /, start: Any = 0) -> Any:
    return start + np.sum(items) if isinstance(items, Deferred) else sum(items, start)  # type: ignore[call-overload]


TYPES: dict[type, StandIn] = {
    float: _converter(float, lambda symbol: as_kind(Float, symbol)),
    int: _converter(int, rounding(Op.TRUNC, int)),
    np.float64: _converter(np.float64, as_number),
    complex: StandIn(complex, _complex),
    type: StandIn(type, _type),
}
BUILTINS: dict[str, StandIn] = {
    **{kind.__name__: TYPES[kind] for kind in (float, int, complex, type)},
    "isinstance": StandIn(isinstance, _isinstance),
    "max": StandIn(max, _extreme(max, operator.gt)),
    "min": StandIn(min, _extreme(min, operator.lt)),
    "any": StandIn(any, _quantifier(any, "logical_or")),
    "all": StandIn(all, _quantifier(all, "logical_and")),
    "sorted": StandIn(sorted, _sorted),
    "sum": StandIn(sum, _sum),
    "len": StandIn(len, lambda items: items.size if isinstance(items, Deferred) else len(items)),  # type: ignore[attr-defined]
}


def _hypot(*sides: Any) -> Any:
    return reduce(ALL_FORMULAS["hypot"], sides) if len(sides) > 1 else abs(sides[0])


def _isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    allowed = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return (a == b) | (abs(a - b) <= allowed) & np.isfinite(a - b)


_SAME = (
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "exp2", "expm1", "log2", "log10", "log1p", "sqrt"),
    *("cbrt", "erf", "erfc", "gamma", "fabs", "fmod", "copysign", "degrees", "radians", "modf"),
    *("isnan", "isinf", "isfinite"),
)
_MATH: dict[str, Callable[..., Any]] = {
    **{name: ALL_FORMULAS[name] for name in _SAME},
    **{
        f"a{name}": ALL_FORMULAS[f"arc{name}"]
        for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
    },
    "pow": ALL_FORMULAS["power"],
    "lgamma": ALL_FORMULAS["gammaln"],
    "log": lambda a, base=None: np.log(a) if base is None else np.log(a) / np.log(base),
    "hypot": _hypot,
    "remainder": lambda a, b: a - b * np.rint(a / b),
    "isclose": _isclose,
    "fsum": lambda items: sum(items),
    "dist": lambda p, q: _hypot(*(objects(p) - objects(q))),
}


def _math(function: Any, formula: Callable[..., Any]) -> StandIn:
    def call(*args: Any, **options: Any) -> Any:
        if not recording():
            return function(*args, **options)
        if function in (math.fsum, math.dist):
            args = tuple(map(list, args))
            traceable = _are_traceable([item for items in args for item in items])
        else:
            args = tuple(item if (symbol := _scalar(item)) is None else symbol for item in args)
            traceable = _are_traceable(list(args))
        if not traceable:
            return function(*args, **options)
        result = formula(*(as_kind(Symbol, item) for item in args), **options)
        if type(result) is tuple:
            return tuple(as_kind(Float, part) for part in result)
        if type(result) is not Symbol:
            return as_kind(Bool, result)
        return as_kind(
            Float, result if function in (math.fsum, math.dist) else checked(result, function, *args)
        )

    return StandIn(function, call)


MATH = {getattr(math, name): _math(getattr(math, name), formula) for name, formula in _MATH.items()}


def _cmath(function: Any, ufunc: Any) -> StandIn:
    return StandIn(
        function, lambda z, *more: ufunc(z + 0j) if is_live(z) and not more else function(z, *more)
    )


for _name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"):
    MATH[getattr(cmath, _name)] = _cmath(getattr(cmath, _name), getattr(np, _name))
MATH[cmath.phase] = _cmath(cmath.phase, np.angle)
