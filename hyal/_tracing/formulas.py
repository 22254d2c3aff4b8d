"""Each ufunc that can be traced, by name, as a formula for one element in the graph's operations."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from hyal._kernels.operations import Op
from hyal._tracing.symbols import (
    Condition,
    add,
    as_number,
    as_truth,
    binary,
    divide,
    is_truth,
    multiply,
    negative,
    power,
    settle,
    subtract,
    unary,
    where,
)
from hyal._tracing.tape import MEANINGS, Unsupported

Formula = Callable[..., Any]


def _comparison(op: Op) -> Formula:
    return partial(binary, int(op), kind=Condition)


_less, _less_equal, _equal, _not_equal = map(_comparison, (Op.LT, Op.LE, Op.EQ, Op.NE))
_abs, _exp, _log, _log1p, _floor = (partial(unary, op) for op in (Op.ABS, Op.EXP, Op.LOG, Op.LOG1P, Op.FLOOR))
_minimum, _maximum, _fmod, _copysign = (partial(binary, op) for op in (Op.MIN, Op.MAX, Op.FMOD, Op.COPYSIGN))


def _isnan(a: Any) -> Any:
    return _not_equal(a, a)


def _logical(op: Op) -> Formula:
    return lambda a, b: as_truth(binary(op, as_truth(a), as_truth(b), Condition))


def _logical_not(a: Any) -> Any:
    return _equal(a, 0.0)


def _bitwise(logical: Formula) -> Formula:
    def formula(*operands: Any) -> Any:
        if not all(map(is_truth, operands)):
            raise Unsupported("&, |, ^ and ~ are traced for comparisons only")
        return logical(*operands)

    return formula


def _signs_differ(remainder: Any, b: Any) -> Any:
    """Whether C's remainder, which has the dividend's sign, is a whole divisor away from Python's."""
    return where(_less(b, 0.0), _less(0.0, remainder), _less(remainder, 0.0))


def _remainder(a: Any, b: Any) -> Any:
    rest = _fmod(a, b)
    return where(_signs_differ(rest, b), add(rest, b), _copysign(rest, b))


def _floor_divide(a: Any, b: Any) -> Any:
    # floor(a / b) would be wrong where the quotient rounds up to an integer: 1 // 0.1 is 9.
    rest = _fmod(a, b)
    near = subtract(divide(subtract(a, rest), b), _signs_differ(rest, b))
    whole = _floor(near)
    whole = add(whole, _less(0.5, subtract(near, whole)))
    quotient = divide(a, b)
    return where(_equal(b, 0.0), quotient, _copysign(whole, quotient))


def _modf(a: Any) -> Any:
    whole = unary(Op.TRUNC, a)
    return _copysign(where(_equal(a, whole), 0.0, subtract(a, whole)), a), whole


def _ignoring_nan(choose: Formula) -> Formula:
    return lambda a, b: where(_isnan(a), b, where(_isnan(b), a, choose(a, b)))


def _heaviside(a: Any, at_zero: Any) -> Any:
    return where(_equal(a, 0.0), at_zero, _maximum(unary(Op.SIGN, a), 0.0))


def _logaddexp(a: Any, b: Any, log_base: float = 1.0) -> Any:
    # A tie has its own branch for inf - inf, written as a mean so that its derivative is right.
    tie = add(add(multiply(a, 0.5), multiply(b, 0.5)), math.log(2) / log_base)
    excess = divide(_log1p(_exp(multiply(_abs(subtract(a, b)), -log_base))), log_base)
    return where(_equal(a, b), tie, add(_maximum(a, b), excess))


def _scaled(factor: float) -> Formula:
    return partial(multiply, factor)


FORMULAS: dict[str, Formula] = {
    **{
        f.__name__: partial(unary if op < Op.ADD else binary, op)
        for op, f in MEANINGS.items()
        if op < Op.WHERE
    },
    "negative": negative,
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "power": power,
    "float_power": power,
    "positive": settle,
    "conjugate": as_number,
    "real": as_number,  # ufuncs from NumPy 2.5 on
    "imag": lambda value: (as_number(value), 0.0)[1],  # `as_number` refuses a complex one
    "fabs": _abs,
    "reciprocal": partial(divide, 1.0),
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "divmod": lambda a, b: (_floor_divide(a, b), _remainder(a, b)),
    "modf": _modf,
    "less": _less,
    "less_equal": _less_equal,
    "greater": lambda a, b: _less(b, a),
    "greater_equal": lambda a, b: _less_equal(b, a),
    "equal": _equal,
    "not_equal": _not_equal,
    "isnan": _isnan,
    "isinf": lambda a: _equal(_abs(a), math.inf),
    "isfinite": lambda a: _less(_abs(a), math.inf),
    "signbit": lambda a: _less(_copysign(1.0, a), 0.0),
    "logical_and": _logical(Op.MUL),
    "logical_or": _logical(Op.MAX),
    "logical_xor": _logical(Op.NE),
    "logical_not": _logical_not,
    "bitwise_and": _bitwise(_logical(Op.MUL)),
    "bitwise_or": _bitwise(_logical(Op.MAX)),
    "bitwise_xor": _bitwise(_logical(Op.NE)),
    "invert": _bitwise(_logical_not),
    "fmin": _ignoring_nan(_minimum),
    "fmax": _ignoring_nan(_maximum),
    "clip": lambda a, low, high: _minimum(_maximum(a, low), high),
    "heaviside": _heaviside,
    "exp2": partial(power, 2.0),
    "logaddexp": _logaddexp,
    "logaddexp2": partial(_logaddexp, log_base=math.log(2)),
    "deg2rad": _scaled(math.pi / 180),
    "radians": _scaled(math.pi / 180),
    "rad2deg": _scaled(180 / math.pi),
    "degrees": _scaled(180 / math.pi),
}
