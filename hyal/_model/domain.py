"""A problem's variables from its bounds, x0 and integrality, whether those are vectors or dicts by name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._errors import InputError, unknown, warn
from hyal._model.choice import Choice
from hyal._model.inputs import as_floats, check_box, check_size, read_bounds, read_integrality, read_starts
from hyal._model.names import Names, Variable, check_name
from hyal._registry.settings import brief


@dataclass(frozen=True, eq=False)
class Domain:
    """The variables as one vector. `starts` has one row for each starting point."""

    names: Names
    lower: Floats
    upper: Floats
    integrality: Flags
    starts: Floats | None


def read_domain(bounds: Any, x0: Any, integrality: Any) -> Domain:
    """The variables are named if the bounds are a dict, or if there are none and x0 is a dict."""
    first = x0[0] if isinstance(x0, list | tuple) and x0 else x0
    if bounds is None and isinstance(first, Mapping):
        bounds = {key: (np.full(as_floats(f"x0[{key!r}]", first[key]).shape, -np.inf), None) for key in first}
    if isinstance(bounds, Mapping):
        names, lower, upper, integer = _read_named(bounds, integrality)
    else:
        size = None if x0 is None or isinstance(first, Mapping) else read_starts(x0).shape[1]
        if bounds is None and np.ndim(x0) == 2:
            _warn_of_rows(*np.shape(x0))
        lower, upper = read_bounds(bounds, size)
        names, integer = Names(lower.size), read_integrality(integrality, lower.size)
    check_box(lower, upper, integer, lambda i: repr(names.entries[i]) if names.keyed else f"x[{i}]")
    return Domain(names, lower, upper, integer, None if x0 is None else names.starts(x0))


def _warn_of_rows(rows: int, columns: int) -> None:
    warn(
        f"x0 has shape ({rows}, {columns}) and there are no bounds, so each row is a starting point, and x "
        f"has length {columns}. If x0 is one point, write np.ravel(x0), or give it a name to keep its shape: "
        f"x0={{'a': x0}}. If the rows are starting points, add bounds=[(None, None)] * {columns}"
    )


def _read_named(bounds: Mapping[Any, Any], integrality: Any) -> tuple[Names, Floats, Floats, Flags]:
    variables, sides, size = [], [], 0
    for name, entry in bounds.items():
        lower, upper = _read_sides(f"the bounds of {check_name('the bounds', name)!r}", entry)
        variables.append(Variable(name, size, lower.shape, entry if isinstance(entry, Choice) else None))
        size += lower.size
        check_size(size)
        sides.append((lower.ravel(), upper.ravel()))
    check_size(size)
    integer = _read_integers(integrality, variables, size)
    for variable in variables:
        integer[variable.span] |= variable.choice is not None
    variables = [replace(each, integer=True) if integer[each.span].all() else each for each in variables]
    lower, upper = map(np.concatenate, zip(*sides, strict=True))
    return Names(size, variables, keyed=True), lower, upper, integer


def _read_sides(what: str, entry: Any) -> tuple[Floats, Floats]:
    """One variable's lower and upper bounds, each in the variable's shape."""
    if isinstance(entry, Choice):
        return np.array(0.0), np.array(len(entry.values) - 1.0)
    low, high = _pair(what, entry)
    lower, upper = _side(what, low, -np.inf), _side(what, high, np.inf)
    try:
        shape = np.broadcast_shapes(lower.shape, upper.shape)
    except ValueError:
        raise InputError(f"{what} have shapes {lower.shape} and {upper.shape}, which do not match") from None
    if 0 in shape:
        raise InputError(f"{what} have shape {shape}, which holds no number")
    return np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)


def _pair(what: str, entry: Any) -> tuple[Any, Any]:
    """(low, high), from that pair, a `Bounds`, None, or a list with a tuple for each entry of a vector."""
    if entry is None:
        return None, None
    if hasattr(entry, "lb") and hasattr(entry, "ub"):
        low, high = (side.item() if side.size == 1 else side for side in map(np.array, (entry.lb, entry.ub)))
        return low, high
    if isinstance(entry, list) and entry and all(type(pair) is tuple and len(pair) == 2 for pair in entry):
        return [pair[0] for pair in entry], [pair[1] for pair in entry]
    is_listed = isinstance(entry, list | tuple) or (isinstance(entry, np.ndarray) and entry.ndim)
    if is_listed and len(entry) == 2 and not any(isinstance(side, str) for side in entry):
        return entry[0], entry[1]
    advice = (
        "for a catalogue of values, write hyal.Choice([...])"
        if np.iterable(entry)
        else "to hold a variable at a value, write (value, value)"
    )
    raise InputError(f"{what} must be (low, high), each a number or an array, not {brief(entry)}; {advice}")


def _side(what: str, limits: Any, open_side: float) -> Floats:
    if isinstance(limits, list | tuple):
        limits = [open_side if limit is None else limit for limit in limits]
    return as_floats(what, open_side if limits is None else limits)


def _read_integers(integrality: Any, variables: list[Variable], size: int) -> Flags:
    """From a name, a list of names, a dict of flags by name, or flags as for a vector."""
    if isinstance(integrality, str):
        integrality = [integrality]
    if isinstance(integrality, Iterable) and not isinstance(integrality, Mapping | np.ndarray):
        integrality = list(integrality)
        if all(isinstance(name, str) for name in integrality):
            integrality = dict.fromkeys(integrality, True)
    if not isinstance(integrality, Mapping):
        return read_integrality(integrality, size)
    by_name, integer = {variable.name: variable for variable in variables}, np.zeros(size, bool)
    for name, given in integrality.items():
        if name not in by_name:
            raise unknown("variable in integrality", name, by_name)
        flags = replace(by_name[name], choice=None).numbers("integrality", given)
        if not ((flags == 0) | (flags == 1)).all():
            raise InputError(f"integrality[{name!r}] must be true or false, not {brief(given)}")
        integer[by_name[name].span] = flags
    return integer
