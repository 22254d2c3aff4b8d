"""A positive definite stand-in for the Hessian of the Lagrangian, learnt from gradients."""

import numpy as np

from hyal._arrays import Floats

MAX_DENSE = 1000
_FIRST_SCALES = 1e-4, 1e8  # limits on the first curvature, which one step may measure badly
_DAMPING = 0.2  # Powell's: an update keeps at least this share of the curvature along the step


class DampedBFGS:
    """BFGS with Powell's damping. Past MAX_DENSE variables, only the update's diagonal is kept."""

    def __init__(self, size: int) -> None:
        self.dense = size <= MAX_DENSE
        # The places of the lower triangle's entries in the matrix by rows.
        self.keys = np.flatnonzero(np.tri(size)) if self.dense else (size + 1) * np.arange(size)
        self.matrix = np.eye(size) if self.dense else np.ones(size)
        self.fresh = True

    def entries(self) -> Floats:
        """The present estimate, at `keys`."""
        return self.matrix.take(self.keys) if self.dense else self.matrix

    def update(self, step: Floats, change: Floats) -> None:
        """Take the change of the Lagrangian's gradient over a step."""
        measured = step @ change
        if self.fresh and measured > 0:
            self.matrix *= np.clip(measured / (step @ step), *_FIRST_SCALES)
        image = self.matrix @ step if self.dense else self.matrix * step
        expected = step @ image
        if not expected > 0:
            return
        if measured < 0:  # damping such a change can make the estimate huge across the step
            change = _DAMPING * image
        elif measured < _DAMPING * expected:
            change = image + (1 - _DAMPING) * expected / (expected - measured) * (change - image)
        product = np.outer if self.dense else np.multiply
        self.matrix += product(change, change) / (step @ change) - product(image, image) / expected
        self.fresh = False
