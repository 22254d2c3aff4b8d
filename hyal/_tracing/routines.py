"""NumPy's functions on symbols. Most work as they are on arrays of objects; the rest are rewritten here."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from hyal._tracing.arrays import cast, elementwise, keep_traceable, live_tape, objects, plain, wrap
from hyal._tracing.products import matmul
from hyal._tracing.symbols import Symbol, as_truth, where


def apply_routine(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """What `function(*args, **options)` gives, where any argument may hold symbols."""
    try:
        if function in _REWRITTEN:
            return _REWRITTEN[function](*args, **options)
        return wrap(getattr(function, "_implementation", function)(*args, **options))
    except Exception as error:
        if tape := live_tape((args, tuple(options.values()))):
            name = f"{function.__module__}.{function.__name__}"
            raise tape.refuse(f"{name} cannot be traced here: {error}") from error
    # Without live symbols, NumPy can do on floats what it cannot do on objects.
    return keep_traceable(function(*plain(args), **{key: plain(value) for key, value in options.items()}))


def _array(value: Any) -> Any:
    return wrap(objects(value))


def _where(condition: Any, *choices: Any) -> Any:
    if choices and live_tape((condition, choices)):
        return elementwise(where, condition, *choices)
    if live_tape(condition):
        raise TypeError("it needs all three arguments")
    return keep_traceable(np.where(plain(condition), *plain(choices)))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _dot(a: Any, b: Any) -> Any:
    dimensions = np.ndim(a), np.ndim(b)
    if 0 in dimensions:
        return _array(a) * b
    return matmul(a, b) if max(dimensions) <= 2 else wrap(np.dot(objects(a), objects(b)))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = _array(x)
    over = {"axis": axis, "keepdims": keepdims}
    of_vectors = x.ndim == 1 if axis is None else np.size(axis) == 1
    if ord is None or ord == (2 if of_vectors else "fro"):
        return np.sqrt((x * x).sum(**over))
    if not of_vectors:
        raise TypeError("of the matrix norms, only Frobenius's is traced")
    if ord == 0:
        return (x != 0).sum(**over)
    if abs(ord) == np.inf:
        return abs(x).max(**over) if ord > 0 else abs(x).min(**over)
    return (abs(x) ** ord).sum(**over) ** (1 / ord)


def _round(a: Any, decimals: int = 0) -> Any:
    a, scale = _array(a), 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


def _sinc(x: Any) -> Any:
    angle = np.pi * _where(_array(x) == 0, 1e-20, x)
    return np.sin(angle) / angle


def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x, largest = _array(x), np.finfo(float).max
    limits = [largest if posinf is None else posinf, -largest if neginf is None else neginf]
    return _select([np.isnan(x), x == np.inf, x == -np.inf], [nan, *limits], x)


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    a, b = _array(a), _array(b)
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)


def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    if live_tape(a) is None:
        return np.count_nonzero(plain(a), axis, keepdims=keepdims)
    return _array(elementwise(as_truth, a)).sum(axis, keepdims=keepdims)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, points = _array(x), list(zip(objects(xp), objects(fp), strict=True))
    value = _where(x >= points[-1][0], points[-1][1], np.nan)
    for (start, low), (end, high) in reversed(list(pairwise(points))):
        value = _where(x < end, np.divide(high - low, end - start) * (x - start) + low, value)
    value = _where(x < points[0][0], points[0][1] if left is None else left, value)
    return value if right is None else _where(x > points[-1][0], right, value)


def _polyval(p: Any, x: Any) -> Any:
    x = _array(x)
    value = np.zeros(x.shape)
    for coefficient in objects(p):
        value = value * x + coefficient
    return value


def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    start, stop = _array(start), _array(stop)
    step = (stop - start) / max(num - 1 if endpoint else num, 1)
    points = _array(np.multiply.outer(np.arange(float(num)), step) + start)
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
        function._implementation(_array(a) if isinstance(a, Symbol | list | tuple) else a, *args, **options)
    )


_REWRITTEN: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.dot: _dot,
    np.linalg.norm: _norm,
    np.round: _round,
    np.around: _round,
    np.sinc: _sinc,
    np.nan_to_num: _nan_to_num,
    np.isclose: _isclose,
    np.count_nonzero: _count_nonzero,
    np.interp: _interp,
    np.polyval: _polyval,
    np.linspace: _linspace,
    np.full_like: _full_like,
    np.zeros_like: partial(_filled, 0.0),
    np.empty_like: partial(_filled, 0.0),
    np.ones_like: partial(_filled, 1.0),
    **{
        function: partial(_on_arrays, function)
        for function in (np.min, np.max, np.amin, np.amax, np.ptp, np.clip, np.any, np.all, np.sum, np.mean)
    },
}
