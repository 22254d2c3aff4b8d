"""Finite differences that stay inside the bounds."""

import numpy as np

from hyal._arrays import Floats, Indices
from hyal._evaluation.steps import Either, Steps
from hyal._kernels.stencil import Stencil, fit_parabolas, plain_slopes

# One request holds at most this many numbers (8 MB), so that memory grows with n and not with n^2.
_REQUEST_SIZE = 1 << 20
_JUMP = 100.0  # a slope this many times that on the other side is no slope


class Differences:
    """Steps in the `moving` variables, each of which changes on the scale of its unit.

    A neighbour whose row differs by more than `jumps` may lie beyond a jump, such as to a huge value that
    stands for failure. The other side is then used, if it differs far less.

    With `hedged`, each forward difference is taken with two steps, and the first to come back serves.
    """

    def __init__(
        self, moving: Indices, units: Floats, lower: Floats, upper: Floats, hedged: bool = False
    ) -> None:
        self._hedged = hedged
        self._moving, self._stencil = moving, Stencil(moving, units, lower, upper)
        self._twice = np.concatenate([moving, moving])

    def points(self, x: Floats, central: bool) -> Floats:
        """The neighbours that `jacobian` asks for first."""
        steps = self._stencil.steps(x, central)
        steps = np.concatenate([steps, 2 * steps]) if self._hedged and not central else steps
        return self._stencil.neighbours(x, self._moving, steps)[0]

    def jacobian(self, x: Floats, row: Floats, central: bool, jumps: Floats) -> Steps[Floats]:
        """The derivative of the row; 0 for a variable that has no usable neighbour."""
        steps = self._stencil.steps(x, central)
        if self._hedged and not central:
            (near, short), (far, long) = (
                self._stencil.neighbours(x, self._moving, k * steps) for k in (1, 2)
            )
            rows, is_far = yield Either(near, far)
            taken = np.where(is_far[:, None], long, short)
        else:
            rows, taken = yield from self.neighbours(x, self._twice if central else self._moving, steps)
        slopes, all_plain = plain_slopes(rows, row, taken, jumps)
        if all_plain and not central:
            return slopes.T
        plain = np.abs(rows - row) <= jumps
        if 0 in plain.tobytes():
            if central:
                others = np.roll(slopes, len(self._moving), axis=0)
                slopes[~plain & (np.abs(slopes) > _JUMP * np.abs(others))] = np.nan
            else:
                bad = ~plain.all(axis=1)
                rows, back = yield from self.neighbours(x, self._moving[bad], -steps[bad])
                first, others = slopes[bad], (rows - row) / back
                slopes[bad] = np.where(
                    np.isnan(first) | (np.abs(first) > _JUMP * np.abs(others)), others, first
                )
        if central:
            slopes = fit_parabolas(slopes, taken)
        finite = np.isfinite(slopes)
        return (np.where(finite, slopes, 0.0) if 0 in finite.tobytes() else slopes).T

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
