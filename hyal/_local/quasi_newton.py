"""A positive definite stand-in for the Hessian of the Lagrangian, learnt from gradients."""

import numpy as np

from hyal._arrays import Floats
from hyal._local.newton_system import Entries

MAX_DENSE = 1000


class DampedBFGS:
    """BFGS with Powell's damping. Past MAX_DENSE variables, only the update's diagonal is kept."""

    def __init__(self, size: int) -> None:
        self.dense = size <= MAX_DENSE
        self.pattern = np.divmod(np.arange(size * size), size) if self.dense else (np.arange(size),) * 2
        self.size = size
        self.reset()

    def reset(self) -> None:
        """Forget what was learnt."""
        self.matrix = np.eye(self.size) if self.dense else np.ones(self.size)
        self.fresh = True

    def entries(self) -> Entries:
        """The present estimate."""
        return Entries(self.pattern[0], self.pattern[1], self.matrix.ravel())

    def update(self, step: Floats, change: Floats) -> None:
        """Take the change of the Lagrangian's gradient over a step."""
        measured = step @ change
        if self.fresh and measured > 0:
            self.matrix *= np.clip(measured / (step @ step), 1e-4, 1e8)
        image = self.matrix @ step if self.dense else self.matrix * step
        expected = step @ image
        if not expected > 0:
            return
        if measured < 0:  # damping such a change can make the estimate huge across the step
            change = 0.2 * image
        elif measured < 0.2 * expected:
            change = image + 0.8 * expected / (expected - measured) * (change - image)
        product = np.outer if self.dense else np.multiply
        self.matrix += product(change, change) / (step @ change) - product(image, image) / expected
        self.fresh = False
