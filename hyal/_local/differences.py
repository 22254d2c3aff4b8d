"""Finite differences that stay inside the bounds."""

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.gate import Gate
from hyal._kernels.stencil import Stencil, fit_parabolas


def differences(
    gate: Gate, x: Floats, row: Floats, moving: np.ndarray, units: Floats, central: bool
) -> Floats:
    """The derivative of the row by the `moving` variables, each of which changes on the scale of its unit.

    Central differences cost twice as much, and leave an error of second order.
    """
    # A large constant in f costs it digits, which longer steps win back.
    lost = min(max(0.1 * abs(row[0]) / gate.scales[0], 1.0), 1e8) ** (1 / 3 if central else 1 / 2)
    stencil = Stencil(moving, lost * units, gate.variables.lower, gate.variables.upper)

    def measure(variables: np.ndarray, steps: Floats) -> tuple[Floats, Floats]:
        points, taken = stencil.neighbours(x, variables, steps)
        return (gate.evaluate(points) - row) / taken, taken

    steps = stencil.steps(x, central)
    slopes, taken = measure(moving, steps)
    if central:
        return fit_parabolas(slopes, taken).T
    if 0 in np.isfinite(slopes).tobytes():  # an unusable neighbour: try the other side
        bad = ~np.isfinite(slopes).all(axis=1)
        slopes[bad], _ = measure(moving[bad], -steps[bad])
    return slopes.T
