"""NumPy's functions on symbols. Most work as they are on arrays of objects; the rest are rewritten here."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from hyal._tracing.arrays import cast, elementwise, keep_traceable, live_tape, objects, plain, symbolic, wrap
from hyal._tracing.products import matmul
from hyal._tracing.special import SPECIAL_FORMULAS
from hyal._tracing.symbols import Integer, Symbol, as_kind, as_truth, where
from hyal._tracing.tape import Unsupported


def _where(condition: Any, *choices: Any) -> Any:
    if choices and live_tape((condition, choices)):
        return elementwise(where, condition, *choices)
    if live_tape(condition):
        return np.nonzero(np.vectorize(bool, [bool])(objects(condition)))
    return keep_traceable(np.where(plain(condition), *plain(choices)))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _dot(a: Any, b: Any) -> Any:
    dimensions = np.ndim(a), np.ndim(b)
    if 0 in dimensions:
        return symbolic(a) * b
    return matmul(a, b) if max(dimensions) <= 2 else wrap(np.dot(objects(a), objects(b)))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = symbolic(x)
    over = {"axis": axis, "keepdims": keepdims}
    of_vectors = x.ndim == 1 if axis is None else np.size(axis) == 1
    if ord is None or ord == (2 if of_vectors else "fro"):
        return np.sqrt((x * x.conj()).real.sum(**over))
    if not of_vectors:
        raise Unsupported("of the matrix norms, only Frobenius's is traced")
    if ord == 0:
        return (x != 0).sum(**over)
    if abs(ord) == np.inf:
        return abs(x).max(**over) if ord > 0 else abs(x).min(**over)
    return (abs(x) ** ord).sum(**over) ** (1 / ord)


def _round(a: Any, decimals: int = 0) -> Any:
    a, scale = symbolic(a), 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


def _sinc(x: Any) -> Any:
    angle = np.pi * _where(symbolic(x) == 0, 1e-20, x)
    return np.sin(angle) / angle


def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x, largest = symbolic(x), np.finfo(float).max
    limits = [largest if posinf is None else posinf, -largest if neginf is None else neginf]
    return _select([np.isnan(x), x == np.inf, x == -np.inf], [nan, *limits], x)


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    a, b = symbolic(a), symbolic(b)
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)


def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    if live_tape(a) is None:
        return np.count_nonzero(plain(a), axis, keepdims=keepdims)
    return elementwise(
        partial(as_kind, Integer), symbolic(elementwise(as_truth, a)).sum(axis, keepdims=keepdims)
    )


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, points = symbolic(x), list(zip(objects(xp), objects(fp), strict=True))
    value = _where(x >= points[-1][0], points[-1][1], np.nan)
    for (start, low), (end, high) in reversed(list(pairwise(points))):
        value = _where(x < end, np.divide(high - low, end - start) * (x - start) + low, value)
    value = _where(x < points[0][0], points[0][1] if left is None else left, value)
    return value if right is None else _where(x > points[-1][0], right, value)


def _polyval(p: Any, x: Any) -> Any:
    x = symbolic(x)
    value = np.zeros(x.shape)
    for coefficient in objects(p):
        value = value * x + coefficient
    return value


def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    start, stop = symbolic(start), symbolic(stop)
    step = (stop - start) / max(num - 1 if endpoint else num, 1)
    points = symbolic(np.multiply.outer(np.arange(float(num)), step) + start)
    if endpoint and num > 1:
        points[-1] = stop
    return points


def _full_like(a: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Any:
    shape = objects(a).shape if shape is None else shape
    if dtype is not None and np.dtype(dtype).kind not in "fO" and live_tape(fill_value) is None:
        return np.full(shape, fill_value, dtype)
    return cast(np.broadcast_to(objects(fill_value), shape), float if dtype is None else dtype)


def _filled(value: float, a: Any, dtype: Any = None, shape: Any = None) -> Any:
    return _full_like(a, value, dtype, shape)


def _on_arrays(function: Any, a: Any, *args: Any, **options: Any) -> Any:
    """For functions that would make a list or a lone symbol into an ordinary array, and then branch."""
    return wrap(
        function._implementation(symbolic(a) if isinstance(a, Symbol | list | tuple) else a, *args, **options)
    )


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    values = [piece(x) if callable(piece) else piece for piece in funclist]
    otherwise = values.pop() if len(values) > len(conditions) else 0.0
    return _select(conditions[::-1], values[::-1], otherwise)  # The last condition that holds wins.


def _skipping_nan(reduce: Any, neutral: float, a: Any, *args: Any, **options: Any) -> Any:
    a = symbolic(a)
    return reduce(_where(np.isnan(a), neutral, a), *args, **options)


def _nanmean(a: Any, axis: Any = None, *, keepdims: bool = False, ddof: int = 0) -> Any:
    a, over = symbolic(a), {"axis": axis, "keepdims": keepdims}
    return _skipping_nan(np.sum, 0.0, a, **over) / (np.sum(~np.isnan(a), **over) - ddof)


def _nanvar(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    deviations = symbolic(a) - _nanmean(a, axis, keepdims=True)
    return _nanmean(deviations * deviations, axis, keepdims=keepdims, ddof=ddof)


def _nan_extreme(choose: np.ufunc, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return choose.reduce(symbolic(a), axis, keepdims=keepdims)


def _logsumexp(a: Any, axis: Any = None, b: Any = 1.0, keepdims: bool = False) -> Any:
    a = symbolic(a)
    peak = a.max(axis, keepdims=True)
    peak = _where(np.isfinite(peak), peak, 0.0)
    total = np.log((b * np.exp(a - peak)).sum(axis, keepdims=True)) + peak
    return total if keepdims else symbolic(total).squeeze(axis)[()]


def _log_softmax(x: Any, axis: Any = None) -> Any:
    return symbolic(x) - _logsumexp(x, axis, keepdims=True)


def _comb(n: Any, k: Any) -> Any:
    n, k = symbolic(n), symbolic(k)
    return _where((k >= 0) & (k <= n), elementwise(SPECIAL_FORMULAS["binom"], n, k), 0.0)


def _entropy(pk: Any, qk: Any = None, base: float = np.e, axis: int = 0) -> Any:
    shares = [symbolic(p) / symbolic(p).sum(axis, keepdims=True) for p in (pk, qk) if p is not None]
    return elementwise(SPECIAL_FORMULAS["entr" if qk is None else "rel_entr"], *shares).sum(axis) / np.log(
        base
    )


def _array_equal(a: Any, b: Any) -> Any:
    return np.shape(a) == np.shape(b) and np.all(symbolic(a) == b)


def _statistic(reduce: Any, data: Any, **options: Any) -> Any:
    return reduce(symbolic(list(data)), **options)


def _angle(z: Any, deg: bool = False) -> Any:
    z = symbolic(z)
    return np.arctan2(z.imag, z.real) * (180 / np.pi if deg else 1)


ROUTINES: dict[str, Callable[..., Any]] = {
    "numpy.where": _where,
    "numpy.select": _select,
    "numpy.piecewise": _piecewise,
    "numpy.dot": _dot,
    "numpy.norm": _norm,
    "scipy.norm": _norm,
    "numpy.round": _round,
    "numpy.around": _round,
    "numpy.sinc": _sinc,
    "numpy.angle": _angle,
    "numpy.nan_to_num": _nan_to_num,
    "numpy.isclose": _isclose,
    "numpy.allclose": lambda *args, **options: np.all(_isclose(*args, **options)),
    "numpy.array_equal": _array_equal,
    "numpy.count_nonzero": _count_nonzero,
    "numpy.interp": _interp,
    "numpy.polyval": _polyval,
    "numpy.linspace": _linspace,
    "numpy.copy": lambda a, order="K": symbolic(objects(a).copy(order)),
    "numpy.fromiter": lambda items, dtype, count=-1: cast(items, dtype),
    "numpy.full_like": _full_like,
    "numpy.full": lambda shape, fill_value, dtype=None: _full_like((), fill_value, dtype, shape),
    "numpy.zeros_like": partial(_filled, 0.0),
    "numpy.empty_like": partial(_filled, 0.0),
    "numpy.ones_like": partial(_filled, 1.0),
    "numpy.take": lambda a, indices, axis=None: (
        symbolic(a).ravel()[indices]
        if axis is None
        else symbolic(a)[(slice(None),) * (axis % np.ndim(a)) + (indices,)]
    ),
    "numpy.nansum": partial(_skipping_nan, np.sum, 0.0),
    "numpy.nanprod": partial(_skipping_nan, np.prod, 1.0),
    "numpy.nancumsum": partial(_skipping_nan, np.cumsum, 0.0),
    "numpy.nanmean": _nanmean,
    "numpy.nanvar": _nanvar,
    "numpy.nanstd": lambda *args, **options: np.sqrt(_nanvar(*args, **options)),
    "numpy.nanmax": partial(_nan_extreme, np.fmax),
    "numpy.nanmin": partial(_nan_extreme, np.fmin),
    "statistics.mean": lambda data: _statistic(np.mean, data),
    "statistics.fmean": lambda data: _statistic(np.mean, data),
    "statistics.variance": lambda data: _statistic(np.var, data, ddof=1),
    "statistics.pvariance": lambda data: _statistic(np.var, data),
    "statistics.stdev": lambda data: _statistic(np.std, data, ddof=1),
    "statistics.pstdev": lambda data: _statistic(np.std, data),
    "scipy.factorial": lambda n: _where(
        symbolic(n) < 0, 0.0, elementwise(SPECIAL_FORMULAS["gamma"], symbolic(n) + 1)
    ),
    "scipy.comb": _comb,
    "scipy.entropy": _entropy,
    "scipy.logsumexp": _logsumexp,
    "scipy.log_softmax": _log_softmax,
    "scipy.softmax": lambda x, axis=None: np.exp(_log_softmax(x, axis)),
    "scipy.softplus": lambda x: np.logaddexp(0.0, symbolic(x)),
    **{
        f"numpy.{function.__name__}": partial(_on_arrays, function)
        for function in (np.min, np.max, np.amin, np.amax, np.ptp, np.clip, np.any, np.all, np.sum, np.mean)
    },
}
