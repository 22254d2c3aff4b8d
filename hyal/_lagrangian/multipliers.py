"""How the multipliers lambda and mu change after an inner run."""

import numpy as np

from hyal._arrays import Floats
from hyal._model.contracts import LoopState
from hyal._registry.settings import Settings, positive


class FirstOrder(Settings):
    """lambda + rho h, and max(0, mu + rho g): the paper's update."""

    def update(self, state: LoopState) -> Floats:
        """The next multipliers."""
        moved = state.multipliers + state.penalties * state.constraints
        return np.where(state.equality, moved, np.maximum(moved, 0.0))


class Safeguarded(FirstOrder):
    """The first-order update, held within a bound (Birgin and Martinez).

    Args:
        bound: the largest size of a multiplier.
    """

    bound: float = positive(1e6)

    def update(self, state: LoopState) -> Floats:
        """The next multipliers."""
        return np.minimum(np.maximum(super().update(state), -self.bound), self.bound)


class NoUpdate(Settings):
    """The multipliers stay at zero, which leaves a penalty method."""

    def update(self, state: LoopState) -> Floats:
        """The same multipliers."""
        return state.multipliers
