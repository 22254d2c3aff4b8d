"""When a point counts as the optimum."""

import math
from typing import Any

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._registry.settings import Settings, choice, flag, positive


class Hit(Settings):
    """The tolerances of a hit.

    The rule "distance" is the paper's: |f - f*| <= f, and the 2-norm of the violations <= violation.
    The rule "target" is that of `solve`: f no worse than f* by more than f, and each violation <= violation.
    """

    rule: str = choice("distance", "target")
    f: float = positive(1e-3)
    relative: bool = flag(False)  # f is multiplied by max(1, |f*|)
    violation: float = positive(1e-4)

    @property
    def norm(self) -> float:
        """The norm that violations are measured in."""
        return 2 if self.rule == "distance" else math.inf

    def unit(self, optimum: float) -> float:
        """What `f` is a multiple of."""
        return max(1.0, abs(optimum)) if self.relative else 1.0

    def error(self, fun: Any, optimum: float, maximize: bool) -> Floats:
        """How far objective values are from the optimum, to be compared with `f`."""
        gap = np.subtract(optimum, fun) if maximize else np.subtract(fun, optimum)
        return (np.abs(gap) if self.rule == "distance" else np.maximum(gap, 0.0)) / self.unit(optimum)

    def target(self, optimum: float, maximize: bool) -> float:
        """The worst objective that hits, moved inwards so that rounding cannot make it a miss."""
        return optimum + (-1 if maximize else 1) * (
            self.f * self.unit(optimum) - 2 * math.ulp(abs(optimum) + self.f)
        )

    def met(self, fun: Any, violation: Any, optimum: float, maximize: bool) -> Flags:
        """Which of these points hit. NaN never does."""
        return (self.error(fun, optimum, maximize) <= self.f) & np.less_equal(violation, self.violation)

    def __str__(self) -> str:
        size = f"{self.f:g}" + (" * max(1, |f*|)" if self.relative else "")
        if self.rule == "distance":
            return f"|f - f*| <= {size}, and the 2-norm of the violations <= {self.violation:g}"
        return f"f at most {size} worse than f*, and no violation above {self.violation:g}"
