"""The stand-in for one number, and the arithmetic that records it.

Each function here takes numbers and symbols alike, and folds what is constant. A simplification keeps
NumPy's result for NaN, inf and signed zero, unless its comment says otherwise.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hyal._kernels.operations import Op
from hyal._tracing.tape import MEANINGS, Tape, Unsupported

# Plain integers, since an enum's members are slow to look up and to hash.
_NEG, _SQUARE, _SQRT, _ADD, _SUB, _MUL, _DIV, _POW = map(
    int, (Op.NEG, Op.SQUARE, Op.SQRT, Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.POW)
)
_LARGEST_MULTIPLIED_POWER = 12
_REALS: tuple[Any, ...] = (float, int, np.floating, np.integer, np.bool_)


class Symbol:
    """A node of a tape, which stands for a `np.float64`. Once the tape closes, it acts as that number.

    Its operators are defined in `operators`, and its dealings with NumPy in `protocols`.
    """

    __slots__ = ("node", "tape")
    stands_for: Callable[[float], Any] = np.float64
    shape, ndim, size, dtype = (), 0, 1, np.dtype(object)
    real = T = property(lambda self: self)
    imag: Any = 0.0

    def __init__(self, tape: Tape, node: int) -> None:
        self.tape = tape
        self.node = node

    def number(self) -> Any:
        """What a real call would have in its place."""
        return type(self).stands_for(self.tape.value(self.node))

    def as_whole(self) -> "Integer":
        """The same node as an `int`, for a named variable that is one. Rounding it would erase its slope."""
        return Integer(self.tape, self.node)

    def __deepcopy__(self, memo: object = None) -> "Symbol":
        return self

    __copy__ = __deepcopy__


class Condition(Symbol):
    """A symbol for a truth value, whose node is 0.0 or 1.0."""

    __slots__ = ()
    stands_for: Callable[[float], Any] = np.bool_


class Bool(Condition):
    """A symbol for one of Python's own truth values, which count as integers."""

    __slots__ = ()
    stands_for = bool


class Float(Symbol):
    """A symbol for one of Python's own floats, which print differently, and raise where NumPy's warn."""

    __slots__ = ()
    stands_for = float


class Integer(Symbol):
    """A symbol for an integer, which can be an index."""

    __slots__ = ()

    def number(self) -> Any:
        value = self.tape.value(self.node)
        return int(value) if math.isfinite(value) else value


REAL_SYMBOLS = frozenset((Symbol, Condition, Bool, Float, Integer))
WHOLES = frozenset((Integer, int, np.int64, np.int32))
_TRUTHS = frozenset((Condition, Bool, bool, np.bool_))


def is_live(value: object) -> bool:
    return isinstance(value, Symbol) and not value.tape.closed


def number(value: Any) -> Any:
    """The number that a symbol stands for in this call. Anything else is returned as it is."""
    return value.number() if isinstance(value, Symbol) else value


def settle(value: Any) -> Any:
    """The number for a symbol whose tape has closed. Anything else is returned as it is."""
    return value.number() if isinstance(value, Symbol) and value.tape.closed else value


def node_of(tape: Tape, value: Any) -> int:
    if isinstance(value, Symbol):
        if value.tape is tape:
            return value.node
        if not value.tape.closed:
            for mixed in (value.tape, tape):
                mixed.refuse("it mixes the variables of two solves, one inside the other", exact=True)
        value = value.number()
    if not isinstance(value, _REALS):
        raise Unsupported(f"it has a value of type {type(value).__name__} where a real number is needed")
    return tape.constant(float(value))


def checked(result: Any, function: Callable[..., Any], *operands: Any) -> Any:
    """`result`, the symbol for a step that may raise on numbers. If it does at this point, so does this."""
    if is_live(result):
        result.tape.may_raise = True
        try:
            function(*map(number, operands))
        except (ArithmeticError, ValueError, IndexError):
            result.tape.undefined = result.node
            raise
    return result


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
        return chosen if _common_kind(a, b) is not Symbol else as_number(chosen)
    tape, kind = condition.tape, _common_kind(a, b)
    first, second = node_of(tape, a), node_of(tape, b)
    return kind(tape, first if first == second else tape.record(Op.WHERE, condition.node, first, second))


def _common_kind(a: Any, b: Any) -> type[Symbol]:
    if is_truth(a) and is_truth(b):
        return Condition
    return Integer if type(a) in WHOLES and type(b) in WHOLES else Symbol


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
            term.tape.refuse("it adds or subtracts two comparisons; write a | b, or 1.0 * a + b instead")
            raise Unsupported("the sum of two truth values")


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
    if not isinstance(a, _REALS) and type(a) not in REAL_SYMBOLS:
        raise Unsupported(f"a value of type {type(a).__name__} is not a real number")
    return np.float64(number(a))


def as_integer(op: Op, a: Any) -> Any:
    """Python's integers have no -0, which adding 0.0 removes."""
    whole = add(unary(op, a), 0.0)
    return as_kind(Integer, whole) if isinstance(whole, Symbol) else np.int64(whole)


def as_kind(kind: type[Symbol], a: Any) -> Any:
    """A symbol as one that stands for another type of number. Anything else is returned as it is."""
    return kind(a.tape, a.node) if type(a) in REAL_SYMBOLS else a
