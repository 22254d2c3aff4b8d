"""The ufuncs of `scipy.special`, as formulas for one element. The graph's rules then give their derivatives.

The series are those of Abramowitz and Stegun, Handbook of Mathematical Functions, by their numbers there.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hyal._kernels.operations import Op
from hyal._tracing.symbols import as_number, unary, where

# From an argument this large, the series below are exact to rounding.
_SHIFT = 10
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)  # B_2, B_4, ...
_FAR_TAIL = 20.0
_TAIL_TERMS = [(-1.0) ** k * math.prod(range(1, 2 * k, 2)) for k in range(12)]
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def _series(coefficients: Sequence[float], z: Any) -> Any:
    """The sum of coefficients[k] z^k."""
    total: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * z + coefficient
    return total


def _is_pole(a: Any) -> Any:
    return (a <= 0) & (a == np.floor(a))


def _sin_pi(a: Any) -> Any:
    """|sin(pi a)|, without the rounding of a large product."""
    return abs(np.sin(np.pi * (a - np.rint(a))))


def _gammaln(a: Any) -> Any:
    """Stirling's series (6.1.40), after the recurrence (6.1.15) and the reflection (6.1.17)."""
    z = where(a < 0, 1 - a, a)
    small = z < _SHIFT
    w = where(small, z + _SHIFT, z)
    terms = [b / ((2 * k + 2) * (2 * k + 1)) for k, b in enumerate(_BERNOULLI)]
    value = (w - 0.5) * np.log(w) - w + LOG_ROOT_TWO_PI + _series(terms, 1 / (w * w)) / w
    value = value - where(small, np.log(math.prod((z + k for k in range(1, _SHIFT)), start=z)), 0.0)
    return where(a < 0, np.log(np.pi / _sin_pi(a)) - value, value)


def _gamma(a: Any) -> Any:
    size = np.exp(_gammaln(a))
    return where(_is_pole(a) & (a < 0), np.nan, where((a < 0) & (np.floor(a) % 2 == 1), -size, size))


def _digamma(a: Any) -> Any:
    """The series 6.3.18, after the recurrence (6.3.5) and the reflection (6.3.7)."""
    z = where(a < 0, 1 - a, a)
    w = z + _SHIFT
    terms = [0.0, *(b / (2 * k + 2) for k, b in enumerate(_BERNOULLI))]
    value = np.log(w) - 0.5 / w - _series(terms, 1 / (w * w)) - sum(1 / (z + k) for k in range(_SHIFT))
    reflected = where(_is_pole(a), np.nan, value - np.pi / np.tan(np.pi * (a - np.rint(a))))
    return where(a < 0, reflected, value)


def _betaln(a: Any, b: Any) -> Any:
    return _gammaln(a) + _gammaln(b) - _gammaln(a + b)


def _ndtr(a: Any) -> Any:
    return 0.5 * unary(Op.ERFC, a * -math.sqrt(0.5))


def _log_ndtr(a: Any) -> Any:
    """In the far tail, where the probability underflows, the series 26.2.12."""
    tail = -0.5 * a * a - np.log(-a) - LOG_ROOT_TWO_PI + np.log(_series(_TAIL_TERMS, 1 / (a * a)))
    lesser = _ndtr(where(a > 0, -a, a))
    return where(a > 0, np.log1p(-lesser), where(a < -_FAR_TAIL, tail, np.log(lesser)))


def _ndtri(p: Any) -> Any:
    """The estimate 26.2.22, good to 3e-3, then Halley's steps, each of which triples the digits."""
    lesser = where(p > 0.5, 1 - p, p)
    t = np.sqrt(-2 * np.log(lesser))
    z = (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)) - t
    for _ in range(3):
        step = (_ndtr(z) - lesser) * np.exp(0.5 * z * z + LOG_ROOT_TWO_PI)
        z = z - step / (1 + 0.5 * z * step)
    z = where(lesser == 0, -np.inf, z)
    return where(p > 0.5, -z, z)


def _erfcx(a: Any) -> Any:
    far = _series(_TAIL_TERMS, 0.5 / (a * a)) / (a * math.sqrt(math.pi))
    return where(a > _FAR_TAIL, far, np.exp(a * a) * unary(Op.ERFC, a))


def _times_log(log: Any) -> Callable[[Any, Any], Any]:
    return lambda a, b: where((a == 0) & (b == b), 0.0, a * log(b))


def _rel_entr(a: Any, b: Any) -> Any:
    edge = where((a == 0) & (b >= 0), 0.0, np.inf)
    return where((a <= 0) | (b <= 0), edge, a * np.log(a / b))


def _huber(width: Any, r: Any) -> Any:
    return where(width < 0, np.inf, where(abs(r) <= width, 0.5 * r * r, width * (abs(r) - 0.5 * width)))


def _boxcox(log: Any) -> Callable[[Any, Any], Any]:
    return lambda a, power: where(power == 0, log(a), np.expm1(power * log(a)) / power)


_FORMULAS: dict[str, Callable[..., Any]] = {
    "exp10": lambda a: 10.0**a,
    "exprel": lambda a: where(a == 0, 1 + a / 2 + a * a / 6, np.expm1(a) / a),
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "log_expit": lambda a: -np.logaddexp(0.0, -a),
    "logit": lambda a: np.log(a / (1 - a)),
    "xlogy": _times_log(np.log),
    "xlog1py": _times_log(np.log1p),
    "entr": lambda a: where(a < 0, -np.inf, -_times_log(np.log)(a, a)),
    "rel_entr": _rel_entr,
    "kl_div": lambda a, b: _rel_entr(a, b) - a + b,
    "huber": _huber,
    "pseudo_huber": lambda width, r: where(width < 0, np.inf, r * r / (np.hypot(1.0, r / width) + 1)),
    "boxcox": _boxcox(np.log),
    "boxcox1p": _boxcox(np.log1p),
    "gammaln": _gammaln,
    "loggamma": lambda a: where(a < 0, np.nan, _gammaln(a)),
    "gamma": _gamma,
    "rgamma": lambda a: where(_is_pole(a), 0.0, 1 / _gamma(a)),
    "psi": _digamma,
    "binom": lambda n, k: (
        _gamma(n + 1) / _gamma(k + 1) * where(_is_pole(n - k + 1), 0.0, 1 / _gamma(n - k + 1))
    ),
    "betaln": _betaln,
    "beta": lambda a, b: where(
        (a > 0) & (b > 0), np.exp(_betaln(a, b)), _gamma(a) * _gamma(b) / _gamma(a + b)
    ),
    "ndtr": _ndtr,
    "log_ndtr": _log_ndtr,
    "ndtri": _ndtri,
    "erfinv": lambda a: _ndtri((1 + a) / 2) * math.sqrt(0.5),
    "erfcinv": lambda a: _ndtri(a / 2) * -math.sqrt(0.5),
    "erfcx": _erfcx,
}


def _on_reals(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Constants become NumPy's floats, which give NaN or inf where Python's would raise."""
    return lambda *operands: formula(*map(as_number, operands))


SPECIAL_FORMULAS = {name: _on_reals(formula) for name, formula in _FORMULAS.items()}
