"""How a check states a rule, and reports that it is broken."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._registry.settings import brief


class Broken(Exception):
    """Its message is the rule."""


def require(kept: object, rule: str) -> None:
    if not kept:
        raise Broken(rule)


def call(rule: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result. If it raises, it has broken the rule."""
    try:
        return function(*arguments)
    except Broken:
        raise
    except Exception as error:
        raise Broken(
            f"{rule}, but it raised {type(error).__name__}: {' '.join(str(error).split())}"
        ) from error


def finite_array(source: str, returned: Any, shape: tuple[int | None, ...], wanted: str) -> Floats:
    """A copy of what `source` returned. None in the shape is any length above zero."""
    try:
        array = np.array(returned, dtype=float)
    except (TypeError, ValueError):
        array = None
    if array is None or returned is None:
        raise Broken(f"{source} must give {wanted}, but gave {brief(returned)}")
    fits = array.ndim == len(shape) and all(
        length > 0 if needed is None else length == needed
        for length, needed in zip(array.shape, shape, strict=True)
    )
    require(fits, f"{source} must give {wanted}, but gave shape {array.shape}")
    require(np.isfinite(array).all(), f"{source} must give finite numbers, but gave NaN or inf")
    return array
