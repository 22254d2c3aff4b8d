"""Python's operators and conversions on a symbol. They are attached to its classes on import."""

import math
import numbers
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from hyal._kernels.operations import Op
from hyal._tracing.formulas import FORMULAS
from hyal._tracing.symbols import (
    REAL_SYMBOLS,
    WHOLES,
    Bool,
    Float,
    Integer,
    Symbol,
    as_integer,
    as_kind,
    as_truth,
    checked,
    is_live,
    number,
)
from hyal._tracing.tape import Unsupported

STORED = "it prints x, stores it or uses it as a key; leave that out, or pass compile=False"
_NUMBER = (
    "it needs a plain number, to store in an array of floats or to give to compiled code; "
    "make that array inside the function, with np.zeros or a copy of the data"
)
_SCALARS = REAL_SYMBOLS | {float, int, np.float64}
_OPERANDS = (Symbol, numbers.Number, np.generic, np.ndarray, list, tuple)
_PYTHONS = frozenset((Float, Integer, Bool, float, int, bool))
_COUNTS = WHOLES | {Bool, bool}
_RAISING = ("truediv", "floordiv", "mod", "pow")

Method = Callable[..., Any]


def _operator(name: str, ufunc: np.ufunc, reflected: bool) -> Method:
    formula, on_numbers = FORMULAS[ufunc.__name__], getattr(operator, f"__{name}__", divmod)

    def method(self: Symbol, other: Any) -> Any:
        a, b = (other, self) if reflected else (self, other)
        if self.tape.closed:
            return on_numbers(number(a), number(b)) if not is_live(other) else ufunc(a, b)
        if type(other) in _SCALARS:  # A short cut past NumPy's dispatch.
            try:
                return formula(a, b)
            except Unsupported:
                pass
        return ufunc(a, b) if isinstance(other, _OPERANDS) else NotImplemented

    return method


def _keeping_type(name: str, general: Method, reflected: bool) -> Method:
    """The operator of a Python float or an integer, whose result is one too."""
    on_numbers = getattr(operator, f"__{name}__")

    def method(self: Symbol, other: Any) -> Any:
        if type(self) is Integer and name == "mul" and isinstance(other, list | tuple | str):
            return other * _index(self)
        if self.tape.closed or not (type(other) in _PYTHONS or type(other) in WHOLES):
            return general(self, other)
        a, b = (other, self) if reflected else (self, other)
        result = general(as_kind(Symbol, self), as_kind(Symbol, other))
        if name in _RAISING and (isinstance(b, Symbol) or name == "pow" or b == 0):
            checked(result, on_numbers, a, b)
        whole = type(a) in _COUNTS and type(b) in _COUNTS and name != "truediv"
        return as_kind(Integer if whole and (name != "pow" or number(b) >= 0) else Float, result)

    return method


def _giving_bool(general: Method) -> Method:
    def method(self: Symbol, other: Any) -> Any:
        result = general(self, other)
        return as_kind(Bool, result) if type(other) in _PYTHONS else result

    return method


def _unary(name: str, ufunc: np.ufunc) -> Method:
    def method(self: Symbol) -> Any:
        if self.tape.closed:
            return getattr(operator, name)(self.number())
        if type(self) is Symbol and name != "invert":
            return FORMULAS[ufunc.__name__](self)
        if type(self) is Bool:
            return -1 - self if name == "invert" else getattr(operator, name)(as_kind(Integer, self))  # type: ignore[operator]
        return as_kind(type(self), ufunc(self)) if type(self) in _PYTHONS else ufunc(self)

    return method


def _conversion(convert: Method, reason: str) -> Method:
    def method(self: Symbol, *args: Any) -> Any:
        self.tape.refuse(reason)
        return convert(self.number(), *args)

    return method


def rounding(op: Op, on_numbers: Method) -> Method:
    """`int`, `math.floor` and the like."""

    def method(self: Symbol) -> Any:
        if self.tape.closed:
            return on_numbers(self.number())
        return self if type(self) is Integer else checked(as_integer(op, self), on_numbers, self)

    return method


def _round(self: Symbol, digits: int | None = None) -> Any:
    if digits is None:
        return rounding(Op.RINT, round)(self)
    if self.tape.closed:
        return round(self.number(), digits)
    return as_kind(type(self), np.round(self, digits))  # type: ignore[call-overload]


def _bool(self: Symbol) -> bool:
    if self.tape.closed or type(self) not in REAL_SYMBOLS:
        return bool(complex(self))  # type: ignore[call-overload]
    return self.tape.decide(as_truth(self).node)


def _index(self: Any) -> int:
    """The integer at this point, found by doubling and halving, so that each value is a path of its own."""
    value = operator.index(self.number())
    if not self.tape.closed:
        self.tape.indexed = True
        size = -self - 1 if self < 0 else self
        low, high = 0, 1
        while not size < high:
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if size < middle else (middle, high)
    return value


def _int(self: Symbol) -> int:
    return operator.index(rounding(Op.TRUNC, int)(self))


def _define(name: str, method: Method, *classes: type) -> None:
    for kind in classes or (Symbol,):
        setattr(kind, f"__{name}__", method)


_ARITHMETIC = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power},
    **{"floordiv": np.floor_divide, "mod": np.remainder},
}
_OTHERS = {
    **{"divmod": np.divmod, "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal},
}
for _name, _ufunc in (_ARITHMETIC | _OTHERS).items():
    for _prefix in ("", "r") if hasattr(int, f"__r{_name}__") else ("",):
        _method = _operator(_name, _ufunc, bool(_prefix))
        _define(_prefix + _name, _method)
        if _name in _ARITHMETIC:
            _define(_prefix + _name, _keeping_type(_name, _method, bool(_prefix)), Float, Integer, Bool)
        elif _name != "divmod":
            _define(_prefix + _name, _giving_bool(_method), Float, Integer, Bool)
for _name, _ufunc in {
    "neg": np.negative,
    "abs": np.absolute,
    "pos": np.positive,
    "invert": np.invert,
}.items():
    _define(_name, _unary(_name, _ufunc))
for _name, _op in {"floor": Op.FLOOR, "ceil": Op.CEIL, "trunc": Op.TRUNC}.items():
    _define(_name, rounding(_op, getattr(math, _name)))
for _name, _method in {"hash": hash, "repr": repr, "str": str, "format": format}.items():
    _define(_name, _conversion(_method, STORED))
for _name in ("lshift", "rshift"):
    _shift = getattr(operator, _name)
    _define(_name, lambda self, other, shift=_shift: shift(_index(self), other), Integer)
    _define("r" + _name, lambda self, other, shift=_shift: shift(other, _index(self)), Integer)
_define("reduce_ex", _conversion(lambda value, protocol: (type(value), (value,)), STORED))
_define("conform", _conversion(lambda value, protocol: value, STORED))  # How sqlite3 asks for a number.
_define("float", _conversion(float, _NUMBER))
_define("complex", _conversion(complex, _NUMBER))
_define("round", _round)
_define("bool", _bool)
_define("int", _int)
_define("index", _index)
_define("hash", lambda self: hash(_index(self)), Integer)
numbers.Real.register(Symbol)
numbers.Integral.register(Integer)
