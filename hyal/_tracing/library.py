"""A call of a library's function: on symbols where that works, and otherwise on their numbers."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from hyal._tracing.arrays import DataArray, Deferred, bare, live_tape, on_numbers, plain, wrap
from hyal._tracing.distributions import DISTRIBUTIONS
from hyal._tracing.frames import SEEKING_GAPS, as_key, is_frame, reduced, settle_frame, show_gaps
from hyal._tracing.interpolators import INTERPOLATORS, evaluate_through
from hyal._tracing.linear_algebra import LINEAR_ALGEBRA, USING_THE_FUNCTION
from hyal._tracing.operators import STORED
from hyal._tracing.ordering import ORDERINGS
from hyal._tracing.products import matmul
from hyal._tracing.routines import ROUTINES
from hyal._tracing.tape import Unsupported, recording
from hyal._tracing.user_code import package_of

# By package and name, or package, class and name, so that no module need be imported to be listed.
RULES: dict[str, Callable[..., Any]] = {
    **ROUTINES,
    **ORDERINGS,
    **LINEAR_ALGEBRA,
    **DISTRIBUTIONS,
    **INTERPOLATORS,
    **{f"scipy._spbase.{name}": matmul for name in ("__matmul__", "dot")},
    "scipy.spmatrix.__mul__": matmul,
}
# These are never tried on symbols, since a failed attempt would leave its output behind.
_WRITERS = ("save", "dump", "write", "to_")
_INTO_A_FRAME = "it writes x into cells of a pandas table; assign a whole column, or pass compile=False"


def apply_routine(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """What `function(*args, **options)` gives, where any argument may hold symbols."""
    for operand in args:
        if isinstance(operand, Deferred) and hasattr(function, "_implementation"):
            return operand.__array_function__(function, (), args, options)  # type: ignore[attr-defined]
    module, name = getattr(function, "__module__", None) or "", function.__name__
    key = f"{package_of(module)}.{name}"
    if type(getattr(function, "__self__", None)).__name__ == "SuperLU":
        key = f"scipy.SuperLU.{name}"
    elif module == "statistics" and args and isinstance(args[0], Iterator):  # It may hand out symbols.
        args = (list(args[0]), *args[1:])
    elif key == "numpy.fromiter" and args:
        count = args[2] if len(args) > 2 else options.get("count", -1)
        args = (list(islice(args[0], count if count >= 0 else None)), *args[1:])
    rule: Any
    if key in USING_THE_FUNCTION:
        rule = partial(USING_THE_FUNCTION[key], function)
    elif key == "numpy.polyval" and module != "numpy":  # Another function of the same name.
        rule = function
    elif module.startswith("scipy.linalg") and key not in RULES and "_special_matrices" not in module:
        rule = _no_rule  # LAPACK takes no objects, and SciPy would warn the user of them.
    else:
        rule = RULES.get(key) or getattr(function, "_implementation", function)
    label = f"{module.partition('._')[0]}.{name}".lstrip(".")
    return _attempt(label, rule, function, args, options, live_tape((args, options)))


def apply_method(name: str, method: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """The same for a method of a library's class. `args` starts with the instance."""
    instance, *rest = args
    keys = (f"{package_of(base.__module__)}.{base.__name__}.{name}" for base in type(instance).__mro__)
    rule = next((RULES[key] for key in keys if key in RULES), method)
    owner = type(instance).__name__
    label = f"stats.{instance.name}" if owner.endswith("_gen") and hasattr(instance, "name") else owner
    label += "" if name.startswith("__") else f".{name}"
    if (tape := recording()) and id(instance) in tape.curves:
        # Any other method would take the numbers of this one point for constants.
        rule = partial(evaluate_through, tape) if name == "__call__" else _no_rule
        return _attempt(label, rule, method, args, options, tape)
    if package_of(type(instance).__module__) != "pandas":
        return _attempt(label, rule, method, args, options, live_tape((rest, options)))
    if name == "__getitem__":
        return method(instance, as_key(rest[0]))
    if name == "__setitem__":
        if is_frame(instance):  # A whole column, which takes the type of what it is given.
            return method(instance, as_key(rest[0]), rest[1])
        if tape := live_tape(rest[1]):
            tape.refuse(_INTO_A_FRAME, exact=True)
        return method(instance, as_key(rest[0]), plain(rest[1]))
    if name in SEEKING_GAPS:
        show_gaps(instance)
        return method(*args, **options)
    if name in ("values", "to_numpy"):
        array = method(*args, **options)
        return (
            array.view(DataArray) if type(array) is np.ndarray and array.dtype.kind in "fiub" else wrap(array)
        )
    if tape := live_tape(instance.to_numpy()):
        try:
            return reduced(name, *args, **options)
        except Exception:
            tape.refuse(f"{label} cannot be traced with these arguments")
    if tape or recording() is None:
        settle_frame(instance)
    return method(*args, **options)


def _attempt(label: str, rule: Any, function: Any, args: Any, options: Any, tape: Any) -> Any:
    current = tape or recording()
    if current is None:
        return on_numbers(function, args, options)
    outer, current.library = current.library, current.library or label
    try:
        if tape is None:
            try:
                return on_numbers(function, args, options)
            except Exception:
                # A callback, such as the equations of an ODE, may have handed symbols back.
                if not any(map(callable, (*args, *options.values()))):
                    raise
        elif label.rpartition(".")[2].startswith(_WRITERS):
            tape.refuse(STORED, exact=True)
        else:
            try:
                result = wrap(rule(*map(bare, args), **options))
                return _settled(result) if tape.closed else result
            except Exception:
                if tape.undefined is not None:  # It raises on numbers too, at this point.
                    raise
        current.refuse(label)
    finally:
        current.library = outer
    return on_numbers(function, args, options)


def _no_rule(*args: Any, **options: Any) -> Any:
    raise Unsupported("there is no rule for it")


def _settled(result: Any) -> Any:
    result = plain(result)
    return result[()] if type(result) is np.ndarray and not result.ndim else result
