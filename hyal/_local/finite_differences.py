"""Finite differences that stay inside the bounds."""

import numpy as np

from hyal._arrays import Floats, Indices
from hyal._evaluation.steps import Steps
from hyal._kernels.stencil import Stencil, fit_parabolas

# One request holds at most this many numbers (8 MB), so that memory grows with n and not with n^2.
_REQUEST_SIZE = 1 << 20


class Differences:
    """Steps in the `moving` variables, each of which changes on the scale of its unit."""

    def __init__(self, moving: Indices, units: Floats, lower: Floats, upper: Floats) -> None:
        self._moving, self._stencil = moving, Stencil(moving, units, lower, upper)

    def jacobian(self, x: Floats, row: Floats, central: bool) -> Steps[Floats]:
        """The derivative of the row; NaN for a variable that has no usable neighbour."""
        steps = self._stencil.steps(x, central)
        variables = np.concatenate([self._moving, self._moving]) if central else self._moving
        rows, taken = yield from self.neighbours(x, variables, steps)
        slopes = (rows - row) / taken
        if central:
            return fit_parabolas(slopes, taken).T
        if 0 in np.isfinite(slopes).tobytes():  # an unusable neighbour: try the other side
            bad = ~np.isfinite(slopes).all(axis=1)
            rows, taken = yield from self.neighbours(x, variables[bad], -steps[bad])
            slopes[bad] = (rows - row) / taken
        return slopes.T

    def neighbours(self, x: Floats, variables: Indices, steps: Floats) -> Steps[tuple[Floats, Floats]]:
        """The row after each step in one variable, and a column of the steps as they could be taken."""
        count = max(_REQUEST_SIZE // len(x), 1)
        parts = []
        for first in range(0, len(steps), count):
            chunk = slice(first, first + count)
            points, taken = self._stencil.neighbours(x, variables[chunk], steps[chunk])
            parts.append(((yield points), taken))
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([rows for rows, _ in parts]), np.concatenate([taken for _, taken in parts])
