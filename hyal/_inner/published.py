"""The paper's four searches. Their equations stand with their kernels."""

from typing import Any

from hyal._errors import InputError
from hyal._inner.native import Native, Scattered
from hyal._kernels.dispatch import kernels
from hyal._registry.settings import count, number, positive


class PSO(Scattered):
    """Unified particle swarm optimization.

    Args:
        constriction: the factor chi that damps each velocity.
        cognitive: the pull, c1, towards a particle's own best point.
        social: the pull, c2, towards the best point of its neighbourhood and of the swarm.
        unification: the weight u: 0 follows the neighbourhood, and 1 the whole swarm.
        noise: the standard deviation added to velocities, as a share of the box.
        neighbourhood: how many particles share their best point: 8, 16, 32 or 64.
    """

    constriction: float = positive(0.729)
    cognitive: float = number(2.05, 0)
    social: float = number(2.05, 0)
    unification: float = number(0.5, 0, 1)
    noise: float = number(1e-7, 0)
    neighbourhood: int = count(64, 8, 64)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.neighbourhood not in (8, 16, 32, 64):
            raise InputError(f"neighbourhood must be 8, 16, 32 or 64, not {self.neighbourhood}")

    def _kernel(self, size: int, variables: int) -> tuple[Any, dict[str, Any]]:
        names = ("constriction", "cognitive", "social", "unification", "noise", "neighbourhood")
        return kernels.Swarm, {name: getattr(self, name) for name in names}


class DE(Scattered):
    """Differential evolution, pulled towards the best member.

    Args:
        crossover: the chance, c_r, that a trial takes a variable from the mutant and not from its parent.
        weight: the factor w on the difference of two random members.
        attraction: the pull, lambda, towards the best member.
    """

    crossover: float = number(0.9, 0, 1)
    weight: float = positive(0.8, 2)
    attraction: float = number(0.8, 0, 2)

    def _kernel(self, size: int, variables: int) -> tuple[Any, dict[str, Any]]:
        names = ("crossover", "weight", "attraction")
        return kernels.Differential, {name: getattr(self, name) for name in names}


class SGA(Scattered):
    """The simple genetic algorithm: children of the elites replace the worst members.

    Args:
        elite_share: the share of the best members, each of which has one child.
        mutation: the standard deviation of a mutation, sigma_mut, as a share of the box.
        crossover: the standard deviation, sigma_cross, of the step towards another elite, as a share of the
            way.
    """

    elite_share: float = positive(0.5, 0.5)
    mutation: float = number(2e-4, 0)
    crossover: float = number(0.2, 0)

    def _kernel(self, size: int, variables: int) -> tuple[Any, dict[str, Any]]:
        elites = max(2, int(self.elite_share * size))
        return kernels.Genetic, {"elites": elites, "mutation": self.mutation, "crossover": self.crossover}


class CEM(Native):
    """The cross-entropy method: a Gaussian fitted to each generation's elites.

    Args:
        elites: how many of the best members the Gaussian is fitted to. At most half the population is used.
        spread: the first standard deviation, sigma, as a share of the box.
    """

    elites: int = count(8, 2)
    spread: float = positive(0.3)

    def _kernel(self, size: int, variables: int) -> tuple[Any, dict[str, Any]]:
        return kernels.CrossEntropy, {"elites": min(self.elites, size // 2), "spread": self.spread}
