"""Checking an evaluation that the user made and tells to hyal."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError, printable
from hyal._model.forms import Forms
from hyal._model.functions import Layout
from hyal._model.inputs import as_floats
from hyal._model.outputs import read_point
from hyal._model.problem import Problem
from hyal._registry.settings import brief

_NAMES = ("f", "eq", "ineq")


def read_told(
    problem: Problem, layout: Layout | None, forms: Forms, x: Any, f: Any, eq: Any, ineq: Any
) -> tuple[Floats, list[bytes]]:
    """The point and its outputs. A failure, which has NaN or None for f, may leave out the constraints."""
    point = _read_x(problem, x)
    given = (math.nan if f is None else f, () if eq is None else eq, () if ineq is None else ineq)
    labels = [piece.label for piece in problem._functions.pieces]
    outputs = [
        forms.read(partial(_read_output, name), label, value)
        for name, label, value in zip(_NAMES, labels, given, strict=True)
    ]
    sizes = [len(part) // 8 for part in outputs]
    if sizes[0] != 1:
        raise InputError(f"f must be one number, for one point, not {brief(f)}")
    if layout is not None and np.isfinite(np.frombuffer(b"".join(outputs))).all():
        for name, size, earlier in zip(_NAMES, sizes, layout.sizes, strict=True):
            if size != earlier:
                raise InputError(f"{name} has {size} values, but had {earlier} at earlier points")
    return point, outputs


def _read_x(problem: Problem, x: Any) -> Floats:
    names = problem._names
    point = names.to_vector(x) if names.variables or isinstance(x, Mapping) else as_floats("x", x)
    if point.shape != problem.lower.shape or not np.isfinite(point).all():
        raise InputError(f"x must be one point of {problem.lower.size} finite numbers, not {brief(x)}")
    for i in np.flatnonzero((point < problem.lower) | (point > problem.upper)):
        raise InputError(
            f"{printable(names.entries[i])} = {point[i]} is outside its bounds "
            f"({problem.lower[i]}, {problem.upper[i]})"
        )
    for i in np.flatnonzero(problem.integrality & (point != np.rint(point))):
        raise InputError(f"{printable(names.entries[i])} = {point[i]} must be a whole number")
    return point


def _read_output(name: str, label: str, value: Any) -> bytes:
    try:
        return read_point(label, value)
    except InputError:
        raise InputError(f"{name} must be real numbers, or NaN for a failure, not {brief(value)}") from None
