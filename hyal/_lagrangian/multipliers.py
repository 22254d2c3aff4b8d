"""How the multipliers lambda and mu change after an inner run."""

import math

from hyal._kernels import updates
from hyal._lagrangian.updates import BuiltInUpdate
from hyal._registry.settings import positive


class FirstOrder(BuiltInUpdate):
    """lambda + rho h, and max(0, mu + rho g): the paper's update."""

    def _kernel(self) -> updates.Update:
        return updates.FirstOrder(math.inf)


class Safeguarded(FirstOrder):
    """The first-order update, held within a bound (Birgin and Martinez).

    Args:
        bound: the largest size of a multiplier.
    """

    bound: float = positive(1e6)

    def _kernel(self) -> updates.Update:
        return updates.FirstOrder(self.bound)


class NoUpdate(BuiltInUpdate):
    """The multipliers stay at zero, which leaves a penalty method."""

    def _kernel(self) -> updates.Update:
        return updates.SameMultipliers()
