"""How the penalties rho start, and how they change after an inner run."""

from hyal._errors import InputError
from hyal._kernels import updates
from hyal._lagrangian.updates import BuiltInUpdate
from hyal._registry.settings import number, positive


class Fixed(BuiltInUpdate):
    """Every penalty keeps its first value.

    Args:
        initial: the value of every penalty.
    """

    initial: float = positive(1e3)

    def _kernel(self) -> updates.Update:
        return updates.SamePenalties()


class Scheduled(BuiltInUpdate):
    """initial (k + 1)^power in outer iteration k, whatever the violation.

    Args:
        initial: the first value of every penalty.
        power: the exponent with which the penalties grow.
    """

    initial: float = positive(1.0)
    power: float = number(1.5, 0, 10)

    def _kernel(self) -> updates.Update:
        return updates.Scheduled(self.initial, self.power)


class Monotone(BuiltInUpdate):
    """All penalties grow when the largest violation has not fallen by the factor `progress`.

    Args:
        initial: the first value of every penalty.
        growth: the factor by which the penalties grow.
        progress: the share of its last value to which the largest violation must fall.
        threshold: the violation up to which a constraint counts as met.
        maximum: the value at which a penalty stops growing.
    """

    initial: float = positive(10.0)
    growth: float = number(2.0, 1)
    progress: float = positive(0.5, 1)
    threshold: float = number(1e-8, 0)
    maximum: float = positive(1e10)

    def _kernel(self) -> updates.Update:
        return updates.Monotone(self.growth, self.progress, self.threshold, self.maximum)


class TwoWay(BuiltInUpdate):
    """Penalties that go up and down between two limits.

    Args:
        initial: the first value of every penalty.
        minimum: the value at which a penalty stops shrinking.
        maximum: the value at which a penalty stops growing.
    """

    initial: float = positive(1e3)
    minimum: float = positive(1e2)
    maximum: float = positive(1e6)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.minimum > self.maximum:
            raise InputError(
                f"the penalty's minimum, {self.minimum:g}, is above its maximum, {self.maximum:g}"
            )


class Adaptive(TwoWay):
    """The paper's rule: each penalty grows while its constraint is violated, and else shrinks.

    Args:
        growth: the factor, beta, by which a penalty grows or shrinks.
        threshold: the violation, epsilon_rho, up to which a constraint counts as met.
    """

    growth: float = number(2.0, 1)
    threshold: float = number(1e-4, 0)

    def _kernel(self) -> updates.Update:
        return updates.Adaptive(self.minimum, self.maximum, self.growth, self.threshold)


class Balanced(TwoWay):
    """Each penalty is as low as still keeps the population astride its constraint.

    Args:
        growth: the factor by which a penalty grows while the population stays to one side of its
            constraint.
        decay: the factor by which it shrinks otherwise.
    """

    initial: float = positive(1.0)
    minimum: float = positive(1e-8)
    maximum: float = positive(1e12)
    growth: float = number(2.0, 1)
    decay: float = positive(0.9, 1)

    def _kernel(self) -> updates.Update:
        return updates.Balanced(self.minimum, self.maximum, self.growth, self.decay)
