"""How often the returned point is the optimum, on the paper's ten problems, with no budget given."""

import copy
import functools
from typing import Any

import numpy as np

import hyal

from .common import INNERS, NINE_SMALL, PAPER, SMALL, runs, unit
from .judging import EXACT, PUBLISHED, has_multipliers, hits


@functools.cache
def solved(
    name: str, count: int, compiled: bool = True, cap: int | None = None, **keywords: Any
) -> tuple[hyal.Problem, list[Any]]:
    """The problem, and a result for each seed."""
    problem = hyal.make("problem", name)
    blind = copy.copy(problem)
    blind.name, blind.optimum, blind.compile = None, None, compiled
    cap = min(cap or 1000, 1000) if SMALL else cap
    return problem, [hyal.solve(blind, seed=seed, max_evals=cap, **keywords) for seed in range(runs(count))]


def percent_hit(problem: hyal.Problem, results: list[Any]) -> float:
    return 100 * float(np.mean([hits(problem, result.x, PUBLISHED) for result in results]))


class Default:
    params = (PAPER, ["default", *INNERS])
    param_names = ("problem", "inner")

    @unit("percent")
    def track_exact(self, name: str, inner: str) -> float:
        """f and violation to 1e-6, multipliers to 1e-4. The aim is 100, and 95 with a given inner."""
        problem, results = solved(name, 20, inner=None if inner == "default" else inner)
        exact = [hits(problem, result.x, EXACT) and has_multipliers(problem, result) for result in results]
        return 100 * float(np.mean(exact))


class NoLocal:
    params = (NINE_SMALL, INNERS)
    param_names = ("problem", "inner")

    @unit("percent")
    def track_hits(self, name: str, inner: str) -> float:
        """The aim is 95 with pso, de and shade."""
        return percent_hit(*solved(name, 20, inner=inner, local="none"))


class BlackBox:
    params = (PAPER,)
    param_names = ("problem",)

    @unit("percent")
    def track_hits(self, name: str) -> float:
        """The aim is 95."""
        return percent_hit(*solved(name, 20, compiled=False))

    @unit("evaluations")
    def track_median_evaluations(self, name: str) -> float:
        """The aim is at most 30,000."""
        return float(np.median([result.nfev for result in solved(name, 20, compiled=False)[1]]))


class Paper:
    params = (NINE_SMALL, ["pso", "de", "sga", "cem"])
    param_names = ("problem", "inner")

    @unit("percent")
    def track_hits(self, name: str, inner: str) -> float:
        """The aim is 95 with pso and de, on all but quadratic."""
        return percent_hit(*solved(name, 5, config="paper", inner=inner))


class SmallBudget:
    params = (["compiled", "black box"],)
    param_names = ("evaluator",)
    timeout = 600

    @unit("percent")
    def track_hits(self, evaluator: str) -> float:
        """The nine small problems with 3,000 evaluations. The aim is 97.2, which is 175 of 180."""
        solves = (solved(name, 20, evaluator == "compiled", cap=3000) for name in NINE_SMALL)
        return float(np.mean([percent_hit(*each) for each in solves]))
