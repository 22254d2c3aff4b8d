"""A box, a landscape and populations, for testing the kernels by themselves."""

import numpy as np

import hyal
from hyal._evaluation.lowering import lower
from hyal._tracing.trace import trace

BLOCK = 64
LOWER, UPPER = np.array([-1.0, 0.0, -30.0]), np.array([2.0, 0.5, 10.0])
WIDTH = UPPER - LOWER
START = np.array([0.3, 0.1, 4.0])
SEED = 2024
SEARCHES = ("pso", "de", "sga", "cem", "shade", "cmaes")


def begin(kernels, search, size, *, radii=None, outputs=0, seed=SEED, **changes):
    """A population in the box. No two settings are equal, so that one used for another shows."""
    swarm = {"constriction": 0.7, "cognitive": 1.9, "social": 2.2, "unification": 0.3}
    kernel, settings = {
        "pso": (kernels.Swarm, {**swarm, "noise": 1e-3, "neighbourhood": 16}),
        "de": (kernels.Differential, {"crossover": 0.6, "weight": 0.8, "attraction": 0.4}),
        "sga": (kernels.Genetic, {"elites": size // 2, "mutation": 0.05, "crossover": 0.4}),
        "cem": (kernels.CrossEntropy, {"elites": max(2, size // 5), "spread": 0.3}),
        "shade": (kernels.SuccessHistory, {"elite_share": 0.2, "last_size": 4, "lifetime": 16.0 * size}),
        "cmaes": (kernels.Covariance, {"spread": 0.25}),
    }[search]
    radii = np.r_[0.0, np.full(size - 1, np.inf)] if radii is None else radii
    return kernel(LOWER, UPPER, START, radii, seed, outputs, **settings | changes)


def landscape(points):
    """Steps, so that values tie; falling towards a face of the box; and unusable in one slab."""
    unit = (points - LOWER) / WIDTH
    values = np.round(((unit - [1.1, 0.4, 0.6]) ** 2).sum(axis=1), 2)
    return np.where(unit[:, 1] > 0.85, np.inf, values)


def split_mix(state):
    """SplitMix64's numbers."""
    while True:
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        yield z ^ z >> 31


class Replay:
    """The random numbers of a population's next generation. Each call gives one number a trial."""

    def __init__(self, population):
        self.size = population.pending
        self.blocks = [population.draws(block) for block in range(-(-self.size // BLOCK))]

    def row(self, kind):
        return np.concatenate([getattr(draws, kind)() for draws in self.blocks])[: self.size]

    def rows(self, kind):
        """One for each variable, with the shape of the trials."""
        return np.column_stack([self.row(kind) for _ in LOWER])

    def shared(self):
        """One row of uniforms, as each trial's block has it: shape (trials, 64)."""
        return np.array([draws.uniform() for draws in self.blocks]).repeat(BLOCK, axis=0)[: self.size]


def code_of(objective, variables, **constraints):
    problem = hyal.Problem(objective, [(0.5, 2)] * variables, **constraints)
    return lower(trace(problem._functions, problem.lower, problem.upper, False).graph)


def constrained(kernels):
    """A program on the box that is NaN in part of it, with its merit and a fresh referee."""
    code = code_of(
        lambda x: np.sin(3 * x[0]) + np.sqrt(x[0] + 0.7) + 0.01 * x[2] ** 2,
        3,
        eq=lambda x: x[0] - 2 * x[1],
        ineq=lambda x: 1 - x[2] * x[1],
    )
    floors = np.array([-np.inf, 0.0])
    merit = kernels.Merit(1.0, np.array([0.3, 0.2]), np.array([5.0, 8.0]), floors, floors)
    return kernels.Program(code), merit, kernels.Referee(3, 1, np.array([0.05, 0.01]), np.array([2.0, 3.0]))
