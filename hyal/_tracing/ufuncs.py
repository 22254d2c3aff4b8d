"""NumPy's ufuncs on symbols: calls, reductions, and the options `out`, `where` and `dtype`."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hyal._tracing.arrays import (
    Deferred,
    SymbolArray,
    cast,
    elementwise,
    live_tape,
    objects,
    on_numbers,
    plain,
    wrap,
)
from hyal._tracing.complex_numbers import COMPLEX_FORMULAS
from hyal._tracing.formulas import FORMULAS
from hyal._tracing.indexing import WRITES_INTO_DATA
from hyal._tracing.products import is_sparse, matmul
from hyal._tracing.special import SPECIAL_FORMULAS
from hyal._tracing.symbols import REAL_SYMBOLS, WHOLES, Integer, Symbol, as_kind, as_number, as_truth, where
from hyal._tracing.tape import Tape, Unsupported

ALL_FORMULAS = FORMULAS | SPECIAL_FORMULAS
_SCALARS = REAL_SYMBOLS | {float, int, np.float64}
_OPERATORS: dict[Any, Callable[..., Any]] = {
    np.matmul: operator.matmul,
    np.multiply: operator.mul,
    np.add: operator.add,
    np.subtract: operator.sub,
}
# These give integers for integers.
_CLOSED = frozenset(("add", "subtract", "multiply", "negative", "absolute", "minimum", "maximum", "clip")) | {
    "remainder",
    "floor_divide",
}


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """What `getattr(ufunc, method)(*inputs, **options)` gives, where any operand may hold symbols."""
    for operand in inputs:
        if isinstance(operand, Deferred):
            return operand.__array_ufunc__(ufunc, method, *inputs, **options)  # type: ignore[attr-defined]
    out = options.pop("out", None)
    targets = out if isinstance(out, tuple) else (out,)
    written = inputs[0] if method == "at" else targets[0]
    if tape := live_tape(inputs) or live_tape(options.get("where")):
        if written is not None and written.dtype != object:
            tape.refuse(WRITES_INTO_DATA, exact=True)
        else:
            try:
                return _write(_record(tape, ufunc, method, inputs, options.copy()), targets, options)
            except Exception as error:
                tape.refuse(f"{ufunc.__name__} cannot be traced here: {error}")
    if targets[0] is None:
        if ufunc in _OPERATORS and method == "__call__" and is_sparse(inputs[1]):
            return on_numbers(_OPERATORS[ufunc], inputs, {})  # A real array would have left it to the matrix.
        return on_numbers(getattr(ufunc, method), inputs, options)
    if any(target.dtype == object for target in targets):
        mask = options.pop("where", True) if method == "__call__" else True
        result = getattr(ufunc, method)(*plain(inputs), **plain(options))
        for target, part in zip(targets, result if len(targets) > 1 else (result,), strict=True):
            np.copyto(np.asarray(target), part, where=plain(mask))
    else:
        getattr(ufunc, method)(*plain(inputs), out=plain(targets), **plain(options))
    return targets if len(targets) > 1 else targets[0]


def _write(result: Any, targets: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if targets[0] is None:
        return result
    (target,) = targets
    mask = options.get("where", True)
    np.asarray(target)[...] = result if mask is True else elementwise(where, mask, result, target)
    return target


def _record(
    tape: Tape, ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    name = ufunc.__name__
    dtype = options.pop("dtype", None)
    for harmless in ("casting", "order", "subok", *(("where",) if method == "__call__" else ())):
        options.pop(harmless, None)
    if dtype is not None and np.dtype(dtype).kind not in "bO" and method != "at":
        inputs = (cast(inputs[0], dtype), *inputs[1:])
    if name == "matmul" and not options:
        try:
            return matmul(*inputs)
        except Unsupported:  # Complex numbers.
            tape.expect(np.size(inputs[0]))
            return wrap(np.matmul(*map(objects, inputs)))
    if name.endswith("(vectorized)") and method == "__call__":  # np.vectorize's loop over a Python function.
        return wrap(ufunc(*map(objects, inputs)))
    if name not in ALL_FORMULAS:
        raise Unsupported("the kernels have no such operation")
    formula = ALL_FORMULAS[name]
    if name in _CLOSED and all(map(_is_whole, inputs)):
        formula = partial(_keeping_whole, formula)
    try:
        return _apply(tape, formula, ufunc, method, inputs, options.copy())
    except Unsupported:
        if tape.closed or name not in COMPLEX_FORMULAS or method == "at":
            raise
        return _apply(tape, COMPLEX_FORMULAS[name], ufunc, method, inputs, options)


def _is_whole(value: Any) -> bool:
    if type(value) is SymbolArray:
        return all(type(item) in WHOLES for item in np.asarray(value).flat)
    return value.dtype.kind == "i" if isinstance(value, np.ndarray) else type(value) in WHOLES


def _keeping_whole(formula: Callable[..., Any], *operands: Any) -> Any:
    result = formula(*operands)
    return as_kind(Integer, result) if isinstance(result, Symbol) else np.int64(result)


def _apply(
    tape: Tape,
    formula: Callable[..., Any],
    ufunc: np.ufunc,
    method: str,
    inputs: tuple[Any, ...],
    options: dict[str, Any],
) -> Any:
    if method == "__call__":
        if _SCALARS.issuperset(map(type, inputs)):
            return formula(*inputs)
        return elementwise(formula, *inputs, results=ufunc.nout)
    first = objects(inputs[0])
    if method == "outer":
        second = objects(inputs[1])
        return elementwise(formula, first.reshape(first.shape + (1,) * second.ndim), second)
    tape.expect(first.size)
    # Naming an identity, even None, lets a reduction run over several axes.
    loop = np.frompyfunc(formula, ufunc.nin, 1, identity=ufunc.identity)
    if method == "at":
        if live_tape(inputs[1]):
            raise Unsupported("its indices depend on x")
        return loop.at(first, plain(inputs[1]), *map(objects, inputs[2:]))
    if ufunc.__name__.startswith("logical"):
        first = objects(elementwise(as_truth, first))
    elif formula is FORMULAS["add"] and not all(type(item) is Symbol for item in first.flat):
        first = objects(elementwise(as_number, first))  # A sum of truth values counts them.
    if (mask := options.pop("where", True)) is not True:
        first = objects(elementwise(where, mask, first, options.get("initial", ufunc.identity)))
    return wrap(getattr(loop, method)(first, *plain(inputs[1:]), **options))
