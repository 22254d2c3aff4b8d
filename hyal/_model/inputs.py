"""Bounds, starting points and integrality as users write them, checked and made into arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._errors import InputError

MAX_VARIABLES = 100_000


def as_floats(name: str, value: Any) -> Floats:
    """A new float array, or an error that names the argument."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("they are complex")
        return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be real numbers: {error}") from None


def read_starts(x0: Any, size: int | None = None) -> Floats:
    """One starting point a row."""
    starts = np.atleast_2d(as_floats("x0", x0))
    if starts.ndim > 2 or starts.size == 0:
        raise InputError(f"x0 must be one point, or several as rows, but its shape is {np.shape(x0)}")
    if size is not None and starts.shape[1] != size:
        raise InputError(f"x0 has length {starts.shape[1]}, but the bounds give {size} variables")
    if not np.isfinite(starts).all():
        raise InputError("x0 holds NaN or inf")
    return starts


def read_bounds(bounds: Any, size: int | None) -> tuple[Floats, Floats]:
    """Lower and upper bounds from (low, high) pairs or a SciPy `Bounds`. `size` is that of x0."""
    if bounds is None:
        if size is None:
            raise InputError("give bounds or x0, so that the number of variables is known")
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        sides = _side(np.ravel(bounds.lb), -np.inf), _side(np.ravel(bounds.ub), np.inf)
        lower, upper = (np.array(side) for side in np.broadcast_arrays(*sides))
        if lower.size == 1 and size is not None:
            lower, upper = lower.repeat(size), upper.repeat(size)
    else:
        try:
            pairs = [(low, high) for low, high in bounds]
        except (TypeError, ValueError):
            raise InputError(
                "bounds must be one (low, high) pair a variable, a Bounds object, or a dict by name, "
                "which is also where a Choice goes"
            ) from None
        lower, upper = _side([p[0] for p in pairs], -np.inf), _side([p[1] for p in pairs], np.inf)
    check_size(lower.size)
    return lower, upper


def check_size(size: int) -> None:
    """Refuse a problem with no variables, or too many."""
    if not 1 <= size <= MAX_VARIABLES:
        raise InputError(f"the bounds give {size} variables; hyal takes 1 to {MAX_VARIABLES:,}")


def check_box(lower: Floats, upper: Floats, integer: Flags, name: Callable[[int], str]) -> None:
    """Refuse bounds that leave some variable no value. `name(i)` is what to call variable i."""
    if found := faulty_interval(lower, upper, open_side="None or inf"):
        i, fault = found
        raise InputError(f"the bounds of {name(i)}, ({lower[i]:g}, {upper[i]:g}), {fault}")
    empty = integer & (np.ceil(lower) > np.floor(upper))
    if empty.any():
        i = int(empty.argmax())
        raise InputError(f"{name(i)} is an integer, but its bounds ({lower[i]:g}, {upper[i]:g}) hold none")


def faulty_interval(lower: Floats, upper: Floats, open_side: str) -> tuple[int, str] | None:
    """The position of an interval that holds no number, and why. `open_side` is how to write no limit."""
    for fault, wrong in (
        (f"hold NaN; an open side is {open_side}", np.isnan(lower) | np.isnan(upper)),
        ("are reversed: the lower bound is above the upper", lower > upper),
        ("hold no finite number", (lower == np.inf) | (upper == -np.inf)),
    ):
        if wrong.any():
            return int(wrong.argmax()), fault
    return None


def _side(limits: Any, open_side: float) -> Floats:
    side = as_floats("bounds", [open_side if limit is None else _alone(limit) for limit in limits])
    if side.size != len(limits):
        raise InputError("each of the bounds must be one number or None")
    return side.ravel()


def _alone(limit: Any) -> Any:
    """The number in an array or list of one element, which SciPy takes as a bound."""
    if isinstance(limit, np.ndarray) and limit.size == 1:
        return limit.item()
    return limit[0] if isinstance(limit, list | tuple) and len(limit) == 1 else limit


def read_integrality(integrality: Any, size: int) -> Flags:
    """Which variables are integers."""
    flags = as_floats("integrality", False if integrality is None else integrality)
    if flags.ndim > 1 or flags.size not in (1, size) or not ((flags == 0) | (flags == 1)).all():
        raise InputError(f"integrality must be true or false for each of the {size} variables")
    return np.full(size, flags == 1)
