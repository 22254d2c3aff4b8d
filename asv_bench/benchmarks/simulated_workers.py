"""64 workers in simulated time, on CEC 2006 as black boxes. Times are lognormal with sigma 1."""

import functools
import heapq
import math
from dataclasses import dataclass

import numpy as np

import hyal
from hyal._evaluation.compiled import Compiled
from hyal._model.variables import Variables

from .common import SMALL, runs, unit
from .peers import FEASIBLE_CEC

WORKERS = 64
BUDGET = 300 if SMALL else 50_000
PROBLEMS = FEASIBLE_CEC[:1] if SMALL else FEASIBLE_CEC


@dataclass(frozen=True)
class Simulated:
    """One run."""

    busy: float  # the share of the workers' time, until the last evaluation has finished
    first_hit: float  # inf if there was none


def simulate(name: str, parallelism: int, seed: int, until_hit: bool) -> Simulated:
    """A free worker takes any point that there is. Without `until_hit`, the run ends by its own rule."""
    problem = hyal.make("problem", name)
    program = Compiled(problem, Variables(problem)).program  # the protocol has inequalities only
    bounds = list(zip(problem.lower, problem.upper, strict=True))
    optimizer = hyal.Optimizer(
        bounds, seed=seed, parallelism=parallelism, max_evals=BUDGET, keep_searching=until_hit
    )
    rng, running = np.random.default_rng(seed), []
    now = worked = 0.0
    first_hit = math.inf
    while not (until_hit and first_hit < math.inf):
        if points := optimizer.ask(WORKERS - len(running)):
            for x, row in zip(points, program.evaluate(np.array(points)), strict=True):
                worked += (duration := rng.lognormal())
                heapq.heappush(running, (now + duration, id(x), x, row))
        if not running:
            break
        now, _, x, row = heapq.heappop(running)
        optimizer.tell(x, row[0], ineq=row[1:])
        if row[0] <= problem.optimum.fun + 1e-4 and row[1:].max() <= 1e-6:
            first_hit = min(first_hit, now)
    return Simulated(worked / (WORKERS * now), first_hit)


@functools.cache
def first_hit_ratio(name: str) -> float:
    """The median time to the first hit, over that without `parallelism`. NaN if neither side mostly hits."""
    ours, theirs = (
        float(np.median([simulate(name, parallelism, seed, True).first_hit for seed in range(runs(5))]))
        for parallelism in (WORKERS, 1)
    )
    return ours / theirs


class EachProblem:
    params = (FEASIBLE_CEC,)
    param_names = ("problem",)
    timeout = 600

    @unit("percent")
    def track_busy(self, name: str) -> float:
        """Over a whole run, with its end. The aim is 85."""
        return 100 * simulate(name, WORKERS, 0, until_hit=False).busy

    @unit("ratio")
    def track_time_to_first_hit(self, name: str) -> float:
        """Over that of the same workers without `parallelism`."""
        return 1.0 if math.isnan(ratio := first_hit_ratio(name)) else ratio


class AllProblems:
    timeout = 3600

    @unit("ratio")
    def track_median_time_to_first_hit(self) -> float:
        """The median of those ratios, with 1 where neither side hits. The aim is at most 0.5."""
        return float(np.median(np.nan_to_num([first_hit_ratio(name) for name in PROBLEMS], nan=1.0)))
