"""Finite differences that stay inside the bounds."""

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.gate import Gate

_EPSILON = float(np.finfo(float).eps)


def differences(gate: Gate, x: Floats, row: Floats, moving: np.ndarray, units: Floats, central: bool) -> Floats:
    """The derivative of the row by the `moving` variables, each of which changes on the scale of its unit.

    Central differences cost twice as much, and leave an error of second order.
    """
    at = x[moving]
    above, below = gate.variables.upper[moving] - at, at - gate.variables.lower[moving]
    rounding = _EPSILON * np.maximum(np.abs(at) / units, 1.0)
    step = units * (0.2 * np.cbrt(rounding) if central else 0.5 * np.sqrt(rounding))
    step = np.minimum(step, 0.5 * np.maximum(above, below))
    first = np.where(above >= 2 * step, step, -step)
    if not central:
        slopes, _ = _slopes(gate, x, row, moving, first)
        if not np.isfinite(slopes).all():  # an unusable neighbour: try the other side
            bad = ~np.isfinite(slopes).all(axis=1)
            slopes[bad], _ = _slopes(gate, x, row, moving[bad], -first[bad])
        return slopes.T
    second = np.where(np.minimum(above, below) >= step, -first, 2 * first)
    slopes, steps = _slopes(gate, x, row, np.tile(moving, 2), np.concatenate([first, second]))
    (one, other), (a, b) = np.split(slopes, 2), np.split(steps, 2)
    with np.errstate(all="ignore"):
        fitted = (b * one - a * other) / (b - a)  # the slope at x of the parabola through the three points
    return np.where(np.isfinite(fitted), fitted, np.where(np.isfinite(one), one, other)).T


def _slopes(gate: Gate, x: Floats, row: Floats, variables: np.ndarray, steps: Floats) -> tuple[Floats, Floats]:
    """The slope from x along each step, one a row, and the steps as rounding and the bounds left them."""
    points = np.empty((len(variables), len(x)))
    points[:] = x
    each = np.arange(len(variables)), variables
    points[each] += steps
    rows = gate.evaluate(points)
    steps = (gate.variables.project(points)[each] - x[variables])[:, None]
    if not steps.all():
        steps = np.where(steps == 0, np.nan, steps)
    return (rows - row) / steps, steps
