"""Functions of a dict of variables, as functions of the vector."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError, unknown
from hyal._model.inputs import as_floats
from hyal._model.names import Names

Function = Callable[[Any], Any]


def of_vector(function: Function, names: Names) -> Function:
    """`function` as solvers call it. It pickles if `function` does."""
    return _wrap(_call, function, names) if names.keyed else function


def jac_of_vector(jac: Function | None, names: Names) -> Function | None:
    """The same for a derivative, which may also return its slopes by name."""
    return _wrap(_call_jac, jac, names) if jac is not None and names.keyed else jac


def _wrap(call: Callable[..., Any], function: Function, names: Names) -> Function:
    wrapper = partial(call, function, names)
    vars(wrapper)["__wrapped__"] = function
    return wrapper


def _call(function: Function, names: Names, x: Any) -> Any:
    return function(names.argument(x))


def _call_jac(jac: Function, names: Names, x: Floats) -> Any:
    return in_vector_order(jac(names.argument(x)), names)


def in_vector_order(slopes: Any, names: Names) -> Any:
    """A Jacobian from a dict of slopes by variable, or from a list with such a dict for each row.

    An entry has the shape of its variable, after an axis for the rows if there are several. The slope of a
    variable that is left out is zero. Anything that is not by name comes back as it is.
    """
    if isinstance(slopes, list | tuple) and slopes and all(isinstance(row, Mapping) for row in slopes):
        return np.vstack([in_vector_order(row, names) for row in slopes])
    if not isinstance(slopes, Mapping):
        return slopes
    by_name = {variable.name: variable for variable in names.variables}
    blocks = []
    for name, given in slopes.items():
        if name not in by_name:
            raise unknown("variable among the slopes that a jac returned", name, by_name)
        variable, block = by_name[name], as_floats(f"the slopes of {name!r}", given)
        if variable.shape not in (block.shape, block.shape[1:]):
            raise InputError(
                f"a jac gave shape {block.shape} for {name!r}, which has shape {variable.shape}; "
                "give that shape, after an axis for the rows if the function returns several values"
            )
        blocks.append((variable.span, block.reshape(-1, variable.span.stop - variable.start)))
    counts = {len(block) for _, block in blocks} or {1}
    if len(counts) > 1:
        raise InputError(f"a jac gave {min(counts)} rows for one variable and {max(counts)} for another")
    jacobian = np.zeros((counts.pop(), names.size))
    for span, block in blocks:
        jacobian[:, span] = block
    return jacobian
