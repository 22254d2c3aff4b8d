"""How the penalties rho start, and how they change after an inner run."""

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._model.contracts import LoopState, violation
from hyal._registry.settings import Settings, number, positive


class Fixed(Settings):
    """Every penalty keeps its first value.

    Args:
        initial: the value of every penalty.
    """

    initial: float = positive(1e3)

    def update(self, state: LoopState) -> Floats:
        """The same penalties."""
        return state.penalties


class Scheduled(Settings):
    """initial (k + 1)^power in outer iteration k, whatever the violation.

    Args:
        initial: the first value of every penalty.
        power: the exponent with which the penalties grow.
    """

    initial: float = positive(1.0)
    power: float = number(1.5, 0, 10)

    def update(self, state: LoopState) -> Floats:
        """The next penalties."""
        return np.full_like(state.penalties, self.initial * (state.iteration + 2) ** self.power)


class Monotone(Settings):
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

    def update(self, state: LoopState) -> Floats:
        """The next penalties."""
        now = state.violation.max(initial=0.0)
        before = violation(state.previous, state.equality).max(initial=0.0)
        if now <= max(self.progress * before, self.threshold):
            return state.penalties
        return np.maximum(np.minimum(self.growth * state.penalties, self.maximum), state.penalties)


class TwoWay(Settings):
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

    def _scaled(self, state: LoopState, factors: Floats) -> Floats:
        return np.minimum(np.maximum(state.penalties * factors, self.minimum), self.maximum)


class Adaptive(TwoWay):
    """The paper's rule: each penalty grows while its constraint is violated, and else shrinks.

    Args:
        growth: the factor, beta, by which a penalty grows or shrinks.
        threshold: the violation, epsilon_rho, up to which a constraint counts as met.
    """

    growth: float = number(2.0, 1)
    threshold: float = number(1e-4, 0)

    def update(self, state: LoopState) -> Floats:
        """The next penalties."""
        return self._scaled(state, np.where(state.violation > self.threshold, self.growth, 1 / self.growth))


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

    def update(self, state: LoopState) -> Floats:
        """The next penalties."""
        # How far the multiplier is about to move, in the constraint's units: 0 for a slack inequality.
        floor = np.where(state.equality, -np.inf, -state.multipliers / state.penalties)
        offset = np.abs(np.maximum(state.constraints, floor))
        lasting = state.constraints * state.previous > 0
        astray = lasting & (offset > state.spread) & (offset > 0.25 * np.abs(state.previous))
        # The further off the population lies, in its own widths, the more the penalty grows.
        growth = np.where(offset > 30 * state.spread, self.growth**3, self.growth)
        return self._scaled(state, np.where(astray, growth, np.where(offset > 0, self.decay, 1.0)))
