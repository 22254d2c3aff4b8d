"""The paper's four searches. Their equations stand with their kernels."""

from typing import Any

from hyal._errors import InputError
from hyal._inner.native import Native, Scattered
from hyal._kernels.dispatch import kernels
from hyal._registry.settings import count, number, positive


class PSO(Scattered):
    """Unified particle swarm optimization."""

    constriction: float = positive(0.729)  # chi
    cognitive: float = number(2.05, 0)  # c1
    social: float = number(2.05, 0)  # c2
    unification: float = number(0.5, 0, 1)  # u: 0 follows the neighbourhood, 1 the whole swarm
    noise: float = number(1e-7, 0)  # the deviation added to velocities, as a share of the box
    neighbourhood: int = count(64)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.neighbourhood not in (8, 16, 32, 64):
            raise InputError(f"neighbourhood must be 8, 16, 32 or 64, not {self.neighbourhood}")

    def _kernel(self, size: int, variables: int) -> tuple[Any, dict[str, Any]]:
        names = ("constriction", "cognitive", "social", "unification", "noise", "neighbourhood")
        return kernels.Swarm, {name: getattr(self, name) for name in names}


class DE(Scattered):
    """Differential evolution, pulled towards the best member."""

    crossover: float = number(0.9, 0, 1)  # c_r
    weight: float = positive(0.8, 2)  # w
    attraction: float = number(0.8, 0, 2)  # lambda

    def _kernel(self, size: int, variables: int) -> tuple[Any, dict[str, Any]]:
        names = ("crossover", "weight", "attraction")
        return kernels.Differential, {name: getattr(self, name) for name in names}


class SGA(Scattered):
    """The simple genetic algorithm: children of the elites replace the worst members."""

    elite_share: float = positive(0.5, 0.5)
    mutation: float = number(2e-4, 0)  # sigma_mut, as a share of the box
    crossover: float = number(0.2, 0)  # sigma_cross

    def _kernel(self, size: int, variables: int) -> tuple[Any, dict[str, Any]]:
        elites = max(2, int(self.elite_share * size))
        return kernels.Genetic, {"elites": elites, "mutation": self.mutation, "crossover": self.crossover}


class CEM(Native):
    """The cross-entropy method: a Gaussian fitted to each generation's elites."""

    elites: int = count(8, 2)  # at most half the population
    spread: float = positive(0.3)  # the first sigma, as a share of the box

    def _kernel(self, size: int, variables: int) -> tuple[Any, dict[str, Any]]:
        return kernels.CrossEntropy, {"elites": min(self.elites, size // 2), "spread": self.spread}
