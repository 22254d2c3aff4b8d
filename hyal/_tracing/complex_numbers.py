"""Complex numbers, as pairs of real symbols."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from hyal._tracing.formulas import FORMULAS
from hyal._tracing.symbols import Symbol, add, divide, is_live, multiply, negative, number, subtract, where
from hyal._tracing.tape import Tape, Unsupported

_LARGEST_MULTIPLIED_POWER = 12


class Complex(Symbol):
    """A symbol with a real and an imaginary part, of which one may be a number."""

    __slots__ = ("imag", "real")

    def __init__(self, tape: Tape, real: Any, imag: Any) -> None:
        self.tape, self.real, self.imag = tape, real, imag

    @property
    def node(self) -> int:  # type: ignore[override]
        raise Unsupported("it has a complex value where a real number is needed")

    def number(self) -> Any:
        return np.complex128(complex(number(self.real), number(self.imag)))


def join(real: Any, imag: Any) -> Any:
    for part in filter(is_live, (real, imag)):
        return Complex(part.tape, real, imag)
    return np.complex128(complex(number(real), number(imag)))


def _is_zero(a: Any) -> bool:
    return not isinstance(a, Symbol) and a == 0


def _times(a: Any, b: Any) -> Any:
    """A product that leaves out a constant zero, as the imaginary part of a real number is."""
    return 0.0 if _is_zero(a) or _is_zero(b) else multiply(a, b)


def _plus(a: Any, b: Any) -> Any:
    return b if _is_zero(a) else a if _is_zero(b) else add(a, b)


def _multiply(a: Any, b: Any) -> Any:
    real = subtract(_times(a.real, b.real), _times(a.imag, b.imag))
    return join(real, _plus(_times(a.real, b.imag), _times(a.imag, b.real)))


def _conjugate(a: Any) -> Any:
    return join(a.real, negative(a.imag))


def _divide(a: Any, b: Any) -> Any:
    if _is_zero(b.imag):
        return join(divide(a.real, b.real), divide(a.imag, b.real))
    return _divide(_multiply(a, _conjugate(b)), add(multiply(b.real, b.real), multiply(b.imag, b.imag)))


def _abs(a: Any) -> Any:
    return FORMULAS["hypot"](a.real, a.imag)


def _exp(a: Any) -> Any:
    return _multiply(np.exp(a.real), join(np.cos(a.imag), np.sin(a.imag)))


def _log(a: Any) -> Any:
    return join(np.log(_abs(a)), np.arctan2(a.imag, a.real))


def _sqrt(a: Any) -> Any:
    # The larger part comes from a sum and the other from a quotient, so that nothing cancels.
    large = np.sqrt((_abs(a) + abs(a.real)) / 2)
    small = where(large == 0, 0.0, a.imag / (2 * large))
    right = a.real >= 0
    return join(where(right, large, abs(small)), where(right, small, np.copysign(large, a.imag)))


def _power(a: Any, b: Any) -> Any:
    if not isinstance(b, Symbol) and b in range(-_LARGEST_MULTIPLIED_POWER, _LARGEST_MULTIPLIED_POWER + 1):
        product = reduce(_multiply, [a] * abs(int(b.real)), 1.0)
        return _divide(1.0, product) if b.real < 0 else product
    return _exp(_multiply(b, _log(a)))


def _sinh(a: Any) -> Any:
    return join(np.sinh(a.real) * np.cos(a.imag), np.cosh(a.real) * np.sin(a.imag))


def _cosh(a: Any) -> Any:
    return join(np.cosh(a.real) * np.cos(a.imag), np.sinh(a.real) * np.sin(a.imag))


def _tanh(a: Any) -> Any:
    real, imag = np.tanh(a.real), np.tan(a.imag)
    return _divide(join(real, imag), join(1.0, real * imag))


COMPLEX_FORMULAS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: join(_plus(a.real, b.real), _plus(a.imag, b.imag)),
    "subtract": lambda a, b: join(subtract(a.real, b.real), subtract(a.imag, b.imag)),
    "negative": lambda a: join(negative(a.real), negative(a.imag)),
    "multiply": _multiply,
    "square": lambda a: _multiply(a, a),
    "divide": _divide,
    "reciprocal": lambda a: _divide(1.0, a),
    "power": _power,
    "conjugate": _conjugate,
    "real": lambda a: a.real,
    "imag": lambda a: a.imag,
    "absolute": _abs,
    "exp": _exp,
    "log": _log,
    "sqrt": _sqrt,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sin": lambda a: _multiply(-1j, _sinh(_multiply(1j, a))),
    "cos": lambda a: _cosh(_multiply(1j, a)),
    "tan": lambda a: _multiply(-1j, _tanh(_multiply(1j, a))),
}
