"""SciPy's conventions for the objective, its `args` and `jac`, and the callback."""

import inspect
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._model.named_functions import in_vector_order, jac_of_vector, of_vector
from hyal._model.names import Names
from hyal._model.outputs import is_failure, read_point

Function = Callable[..., Any]

_REMEMBERED_NUMBERS = 2**21  # of x and its gradient together, under jac=True


def with_args(function: Function, args: tuple[Any, ...]) -> Function:
    """`function` of x alone."""
    return (lambda x: function(x, *args)) if args else function


def read_objective(
    fun: Any, args: Any, jac: Any, names: Names, vectorized: bool
) -> tuple[Function, Function | None]:
    """The objective and its gradient, as functions of the vector alone."""
    if type(fun).__name__ == "MemoizeJac":  # scipy.optimize.minimize made this from jac=True
        fun, jac = fun.fun, True
    if args is None and not _accepts(fun, 2):
        args = ()
    elif not isinstance(args, tuple):
        # minimize passes a list as one argument, and differential_evolution unpacks it.
        args = tuple(args) if isinstance(args, list | np.ndarray) and not _accepts(fun, 2) else (args,)
    objective = of_vector(with_args(fun, args), names)
    if callable(jac):
        return objective, jac_of_vector(with_args(jac, args), names)
    if jac is True or jac is np.True_:
        both = _ValueAndGradient(objective, names, vectorized)
        return both.value, both.gradient
    if not (jac is None or jac is False or (isinstance(jac, str) and jac in ("2-point", "3-point", "cs"))):
        raise InputError(f"jac must be a function, True, or a finite-difference scheme's name, not {jac!r}")
    return objective, None


class _ValueAndGradient:
    """Splits a function that returns both, and keeps recent gradients so that it is not called twice."""

    def __init__(self, function: Function, names: Names, vectorized: bool) -> None:
        self._function, self._names, self._vectorized = function, names, vectorized
        self._gradients: OrderedDict[bytes, bytes] = OrderedDict()

    def value(self, x: Any) -> Any:
        if type(x) is not np.ndarray or x.dtype != float:  # a trace
            return self._both(x)[0]
        keys = [point.tobytes() for point in x.T] if self._vectorized else [x.tobytes()]
        value, gradient = self._both(x)
        gradient = self._in_order(gradient)
        slopes = np.frombuffer(read_point("the gradient", np.nan if gradient is None else gradient))
        if slopes.size == x.size:
            for key, column in zip(keys, slopes.reshape(len(x), -1).T, strict=True):
                self._gradients[key] = column.tobytes()
            while len(self._gradients) > _REMEMBERED_NUMBERS // (2 * len(x) + 20):
                self._gradients.popitem(last=False)
        return value

    def gradient(self, x: Floats) -> Any:
        if (known := self._gradients.get(x.tobytes())) is not None:
            return np.frombuffer(known)
        return self._in_order(self._both(x[:, None] if self._vectorized else x)[1])

    def _in_order(self, gradient: Any) -> Any:
        """A gradient by name as one column a point. Vectorized, its entries have the points last."""
        if not isinstance(gradient, Mapping):
            return gradient
        if self._vectorized:
            gradient = {name: np.moveaxis(np.atleast_1d(slopes), -1, 0) for name, slopes in gradient.items()}
        return in_vector_order(gradient, self._names).T

    def _both(self, x: Any) -> tuple[Any, Any]:
        returned = self._function(x)
        if is_failure(returned):
            return returned, np.nan
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise InputError("with jac=True, the objective must return (value, gradient)")
        return returned[0], returned[1]


def read_callback(callback: Any, as_x: Function) -> Function | None:
    """A callback of one result, from any of SciPy's forms. `as_x` gives x as the objective takes it."""
    if callback is None:
        return None
    if not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")
    try:
        names = list(inspect.signature(callback).parameters)
    except (TypeError, ValueError):
        names = []
    if names == ["intermediate_result"]:
        return lambda result: callback(intermediate_result=result)
    second = names[1].lower() if len(names) > 1 and _accepts(callback, 2) else None
    if second is not None and any(second.startswith(word) for word in ("res", "state", "intermediate")):
        return lambda result: callback(as_x(result.x), result)  # trust-constr's
    if second is not None and (second.startswith("conv") or not _accepts(callback, 1)):
        return lambda result: callback(as_x(result.x), 0.0)  # differential_evolution's
    if not _accepts(callback, 1):
        raise InputError("callback must take (intermediate_result), (x), (x, convergence) or (x, state)")

    def of_x(result: Any) -> None:
        callback(as_x(result.x))  # SciPy ignores what this form returns

    return of_x


def _accepts(function: Function, count: int) -> bool:
    """Whether `function` can be called with `count` positional arguments, as far as can be told."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
