"""Two searches that learn their own step sizes. Their equations stand with their kernels."""

from typing import Any

from hyal._inner.native import Native, Scattered
from hyal._kernels.dispatch import kernels
from hyal._registry.settings import positive


class SHADE(Scattered):
    """Success-history differential evolution with a shrinking population (L-SHADE).

    Args:
        elite_share: the share of the best members, p, towards one of which each trial is pulled.
        lifetime: the evaluations until the population has shrunk, for each first member and each variable.
    """

    elite_share: float = positive(0.11, 1)
    lifetime: float = positive(30.0)

    def _kernel(self, size: int, variables: int) -> tuple[Any, dict[str, Any]]:
        return kernels.SuccessHistory, {
            "elite_share": self.elite_share,
            "last_size": min(size, max(16, size // 8)),
            "lifetime": self.lifetime * size * variables,
        }


class CMAES(Native):
    """The covariance matrix adaptation evolution strategy, for rotated and ill-conditioned valleys.

    Args:
        spread: the first standard deviation, sigma, as a share of the box.
    """

    spread: float = positive(0.25)

    def _kernel(self, size: int, variables: int) -> tuple[Any, dict[str, Any]]:
        return kernels.Covariance, {"spread": self.spread}

    def _numbers(self, size: int, variables: int, outputs: int) -> int:
        return super()._numbers(size, variables, outputs) + 2 * variables**2
