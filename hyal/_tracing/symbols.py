"""The stand-in for one number, and the arithmetic that records it.

Each function here takes numbers and symbols alike, and folds what is constant. A simplification keeps
NumPy's result for NaN, inf and signed zero, unless its comment says otherwise.
"""

import math
import numbers
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from hyal._kernels.operations import Op
from hyal._tracing.tape import MEANINGS, Tape

# Plain integers, since an enum's members are slow to look up and to hash.
_NEG, _SQUARE, _SQRT, _ADD, _SUB, _MUL, _DIV, _POW = map(
    int, (Op.NEG, Op.SQUARE, Op.SQRT, Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.POW)
)
_LARGEST_MULTIPLIED_POWER = 12
_REALS: tuple[Any, ...] = (float, int, np.floating, np.integer, np.bool_)


class Symbol:
    """A node of a tape. It is live until the tape closes, and from then on acts as a number.

    Its operators are defined at the end of this module, and its dealings with NumPy in `protocols`.
    """

    __slots__ = ("node", "tape")
    shape, ndim, size, dtype, imag = (), 0, 1, np.dtype(object), 0.0
    real = T = property(lambda self: self)

    def __init__(self, tape: Tape, node: int) -> None:
        self.tape = tape
        self.node = node

    def __neg__(self) -> Any:
        return negative(self)

    def __round__(self, digits: int | None = None) -> Any:
        if self.tape.closed:
            return round(settle(self), digits)
        return as_integer(Op.RINT, self) if digits is None else np.round(self, digits)  # type: ignore[call-overload]

    def __deepcopy__(self, memo: object = None) -> "Symbol":
        return self

    __copy__ = __deepcopy__


class Condition(Symbol):
    """A symbol for a truth value, whose node is 0.0 or 1.0."""

    __slots__ = ()


_TRUTHS = frozenset((Condition, bool, np.bool_))


def is_live(value: object) -> bool:
    return isinstance(value, Symbol) and not value.tape.closed


def settle(value: Any) -> Any:
    """The number for a symbol left over from a finished trace. Anything else is returned as it is."""
    if isinstance(value, Symbol) and value.tape.closed:
        return (np.bool_ if type(value) is Condition else np.float64)(value.tape.value(value.node))
    return value


def node_of(tape: Tape, value: Any) -> int:
    if isinstance(value, Symbol):
        if value.tape is tape:
            return value.node
        if not value.tape.closed:
            reason = "it mixes the variables of two solves, one inside the other"
            value.tape.refuse(reason)
            raise tape.refuse(reason)
    elif not isinstance(value, _REALS):
        raise tape.refuse(f"it has a value of type {type(value).__name__} where a real number is needed")
    return tape.constant(float(value))


def unary(op: int, a: Any) -> Any:
    if isinstance(a, Symbol) and not a.tape.closed:
        return Symbol(a.tape, a.tape.record(op, a.node))
    return MEANINGS[op](_real(a))


def binary(op: int, a: Any, b: Any, kind: type[Symbol] = Symbol) -> Any:
    if isinstance(a, Symbol) and not (tape := a.tape).closed:
        other = b.node if type(b) is Symbol and b.tape is tape else node_of(tape, b)
        return kind(tape, tape.record(op, a.node, other))
    if isinstance(b, Symbol) and not (tape := b.tape).closed:
        return kind(tape, tape.record(op, node_of(tape, a), b.node))
    return MEANINGS[op](_real(a), _real(b))


def where(condition: Any, a: Any, b: Any) -> Any:
    if not is_live(condition):
        chosen = settle(a if condition else b)
        return chosen if is_truth(a) and is_truth(b) else as_number(chosen)
    tape, kind = condition.tape, Condition if is_truth(a) and is_truth(b) else Symbol
    first, second = node_of(tape, a), node_of(tape, b)
    return kind(tape, first if first == second else tape.record(Op.WHERE, condition.node, first, second))


def is_truth(a: Any) -> bool:
    return type(a) in _TRUTHS


def as_truth(a: Any) -> Any:
    return a if is_truth(a) else binary(Op.NE, a, 0.0, Condition)


def as_number(a: Any) -> Any:
    return Symbol(a.tape, a.node) if isinstance(a, Symbol) else _real(a)


def negative(a: Any) -> Any:
    if is_live(a) and (entry := a.tape.nodes[a.node])[0] == _NEG:
        return Symbol(a.tape, entry[1])
    return unary(_NEG, a)


def add(a: Any, b: Any) -> Any:
    # The integer 0 is how sum() starts. Dropping it changes only the sign of a zero total.
    if type(a) is int and a == 0 and type(b) is Symbol:
        return settle(b)
    if type(a) is not Symbol and type(b) is not Symbol:
        _refuse_two_truths(a, b)
    return binary(_ADD, a, b)


def subtract(a: Any, b: Any) -> Any:
    if type(b) is not Symbol:
        if type(a) is not Symbol:
            _refuse_two_truths(a, b)
        if isinstance(b, _REALS) and b == 0 and math.copysign(1.0, b) > 0:
            return settle(as_number(a))
    return binary(_SUB, a, b)


def _refuse_two_truths(a: Any, b: Any) -> None:
    """True + True is True in NumPy but 2 in Python or among floats, and a symbol cannot tell which."""
    if is_truth(a) and is_truth(b):
        for term in filter(is_live, (a, b)):
            raise term.tape.refuse(
                "it adds or subtracts two comparisons; write a | b, or 1.0 * a + b instead"
            )


def multiply(a: Any, b: Any) -> Any:
    if type(a) is not Symbol:
        if is_truth(a) and is_truth(b):
            return binary(_MUL, a, b, Condition)
        a, b = b, a
    if type(b) is Symbol:
        if a.node == b.node and a.tape is b.tape:
            return unary(_SQUARE, a)
    elif isinstance(b, _REALS) and abs(b) == 1:
        return settle(as_number(a)) if b > 0 else negative(a)
    return binary(_MUL, a, b)


def divide(a: Any, b: Any) -> Any:
    # The reciprocal of a power of two is exact, and multiplying is quicker.
    if isinstance(b, (float, int)) and 1e-300 < abs(b) < 1e300 and abs(math.frexp(b)[0]) == 0.5:
        return multiply(a, 1.0 / b)
    return binary(_DIV, a, b)


def power(a: Any, b: Any) -> Any:
    if isinstance(b, _REALS) and is_live(a):
        if b == 2:
            return unary(_SQUARE, a)
        if b == 0.5:  # As NumPy does for arrays; pow differs at -0.0 and -inf.
            return unary(_SQRT, a)
        if abs(b) <= _LARGEST_MULTIPLIED_POWER and b == int(b):
            product = _multiplied(as_number(a), abs(int(b)))
            return divide(1.0, product) if b < 0 else product
    return binary(_POW, a, b)


def _multiplied(a: Symbol, exponent: int) -> Any:
    if exponent < 2:
        return a if exponent else np.float64(1.0)
    square = unary(_SQUARE, _multiplied(a, exponent // 2))
    return multiply(square, a) if exponent % 2 else square


def _real(a: Any) -> np.float64:
    if not isinstance(a, _REALS) and not isinstance(a, Symbol):
        raise TypeError(f"a value of type {type(a).__name__} is not a real number")
    return np.float64(float(a))


def as_integer(op: Op, a: Any) -> Any:
    """Python's integers have no -0, which adding 0.0 removes."""
    return add(unary(op, a), 0.0)


def _define_operator(name: str, ufunc: np.ufunc, rule: Callable[[Any, Any], Any] | None = None) -> None:
    """`rule` is a short cut past NumPy's dispatch, for two scalars."""
    scalars = {Symbol, Condition, float, int, np.float64} if rule else set()
    direct = rule or ufunc
    operands = (Symbol, numbers.Number, np.generic, np.ndarray, list, tuple)

    def forward(self: Symbol, other: Any) -> Any:
        if type(other) in scalars:
            return direct(self, other)
        return ufunc(self, other) if isinstance(other, operands) else NotImplemented

    def reflected(self: Symbol, other: Any) -> Any:
        if type(other) in scalars:
            return direct(other, self)
        return ufunc(other, self) if isinstance(other, operands) else NotImplemented

    setattr(Symbol, f"__{name}__", forward)
    if hasattr(int, f"__r{name}__"):
        setattr(Symbol, f"__r{name}__", reflected)


def _define_conversion(name: str, convert: Callable[..., Any], reason: str) -> None:
    def method(self: Symbol, *args: Any) -> Any:
        if not self.tape.closed:
            raise self.tape.refuse(reason)
        return convert(settle(self).item(), *args)

    setattr(Symbol, f"__{name}__", method)


def _define_rounding(name: str, op: Op) -> None:
    def method(self: Symbol) -> Any:
        return getattr(math, name)(settle(self)) if self.tape.closed else as_integer(op, self)

    setattr(Symbol, f"__{name}__", method)


_define_operator("add", np.add, add)
_define_operator("sub", np.subtract, subtract)
_define_operator("mul", np.multiply, multiply)
_define_operator("truediv", np.divide, divide)
_define_operator("pow", np.power, power)
_define_operator("floordiv", np.floor_divide)
_define_operator("mod", np.remainder)
_define_operator("divmod", np.divmod)
_define_operator("and", np.bitwise_and)
_define_operator("or", np.bitwise_or)
_define_operator("xor", np.bitwise_xor)
_define_operator("lt", np.less)
_define_operator("le", np.less_equal)
_define_operator("gt", np.greater)
_define_operator("ge", np.greater_equal)
_define_operator("eq", np.equal)
_define_operator("ne", np.not_equal)
for _name, _ufunc in (("abs", np.absolute), ("pos", np.positive), ("invert", np.invert)):
    setattr(Symbol, f"__{_name}__", lambda self, ufunc=_ufunc: ufunc(self))
_define_rounding("floor", Op.FLOOR)
_define_rounding("ceil", Op.CEIL)
_define_rounding("trunc", Op.TRUNC)

_BRANCH = (
    "it branches on x (if, while, and, or, Python's min or max, sorting); "
    "write np.where, &, |, np.minimum or np.maximum instead"
)
_NUMBER = (
    "it needs a plain number (float(), the math module, a float array, compiled code); "
    "write NumPy's functions, such as np.sin, and build arrays with np.array([...]) instead"
)
_INTEGER = "it makes an integer or an index from x; write np.floor, np.round or np.where instead"
STORED = "it prints x, stores it or uses it as a key; leave that out, or pass compile=False"
_define_conversion("bool", bool, _BRANCH)
_define_conversion("float", float, _NUMBER)
_define_conversion("complex", complex, _NUMBER)
_define_conversion("int", int, _INTEGER)
_define_conversion("index", operator.index, _INTEGER)
_define_conversion("hash", hash, STORED)
_define_conversion("repr", repr, STORED)
_define_conversion("format", format, STORED)
_define_conversion("reduce_ex", lambda value, protocol: (type(value), (value,)), STORED)
numbers.Real.register(Symbol)
