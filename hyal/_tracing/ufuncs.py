"""NumPy's ufuncs on symbols: calls, reductions, and the options `out`, `where` and `dtype`."""

from typing import Any

import numpy as np

from hyal._tracing.arrays import cast, elementwise, keep_traceable, live_tape, objects, plain, wrap
from hyal._tracing.formulas import FORMULAS
from hyal._tracing.products import matmul
from hyal._tracing.symbols import Condition, Symbol, as_number, as_truth, where

_SCALARS = frozenset((Symbol, Condition, float, int, np.float64))
_NOT_WRITABLE = "it writes into an array of floats; build the array with np.array([...]) instead"


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """What `getattr(ufunc, method)(*inputs, **options)` gives, where any operand may hold symbols."""
    formula = FORMULAS.get(ufunc.__name__)
    tape = live_tape(inputs) or live_tape(options.get("where"))
    if tape and formula and method == "__call__" and not options and _SCALARS.issuperset(map(type, inputs)):
        return formula(*inputs)
    out = options.pop("out", None)
    target = out[0] if isinstance(out, tuple) else out
    mask = options.pop("where", True) if method == "__call__" else True
    written = inputs[0] if method == "at" else target
    holds_objects = written is not None and written.dtype == object
    if tape is None and not (method == "at" and holds_objects):
        options = {key: plain(value) for key, value in options.items()}
        result = getattr(ufunc, method)(*plain(inputs), **options)
        if target is None:
            return keep_traceable(result)
    elif tape and written is not None and not holds_objects:
        raise tape.refuse(_NOT_WRITABLE)
    else:
        try:
            result = _record(ufunc, method, inputs, options)
        except Exception as error:
            if tape is None:
                raise
            raise tape.refuse(f"{ufunc.__name__} cannot be traced here: {error}") from error
    if target is None:
        return result
    np.asarray(target)[...] = result if mask is True else elementwise(where, mask, result, target)
    return target


def _record(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name = ufunc.__name__
    dtype = options.pop("dtype", None)
    for harmless in ("casting", "order", "subok"):
        options.pop(harmless, None)
    if dtype is not None and np.dtype(dtype).kind not in "bO" and method != "at":
        inputs = (cast(inputs[0], dtype), *inputs[1:])
    if name == "matmul" and not options:
        return matmul(*inputs)
    if name == "divmod" and method == "__call__":
        return elementwise(FORMULAS["floor_divide"], *inputs), elementwise(FORMULAS["remainder"], *inputs)
    if name.endswith("(vectorized)") and method == "__call__":  # np.vectorize's loop over a Python function.
        return wrap(ufunc(*map(objects, inputs)))
    if name not in FORMULAS:
        raise TypeError("the kernels have no such operation")
    formula = FORMULAS[name]
    if method == "__call__":
        return elementwise(formula, *inputs)
    first = objects(inputs[0])
    if method == "outer":
        second = objects(inputs[1])
        return elementwise(formula, first.reshape(first.shape + (1,) * second.ndim), second)
    # Naming an identity, even None, lets a reduction run over several axes.
    loop = np.frompyfunc(formula, ufunc.nin, 1, identity=ufunc.identity)
    if method == "at":
        return loop.at(first, inputs[1], *map(objects, inputs[2:]))
    if name.startswith("logical"):
        first = objects(elementwise(as_truth, first))
    elif name == "add" and not all(type(item) is Symbol for item in first.flat):
        first = objects(elementwise(as_number, first))  # A sum of truth values counts them.
    if (mask := options.pop("where", True)) is not True:
        first = objects(elementwise(where, mask, first, options.get("initial", ufunc.identity)))
    return wrap(getattr(loop, method)(first, *inputs[1:], **options))
