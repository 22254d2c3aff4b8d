"""What each heuristic of the default earns: the same runs with it switched off.

A run ends at the optimum, by the search's own rule, or at 5,000 evaluations a variable (a hundred times that
if compiled). The kind "whole runs" does not end at the optimum, so it shows what helps a search to stop.
A run's cost is its work as the scheduler counts it: the evaluations, and the solvers' own time in the same
unit. No clock is read. A miss costs ten times what the run spent, since it would have to be repeated with
more patience.
"""

import dataclasses
import functools
import math
from typing import Any
from unittest import mock

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import hyal
from hyal._search import policy
from hyal._search.policy import POLICY, Linear, Origin
from hyal._search.run import Search

from .common import NINE_SMALL, SMALL, runs, unit
from .disguise import as_black_box

MISS, VIOLATION = 10, 1e-6
TABLES = ("restarts", "rugged_restarts")


def each_restart(change: Any) -> dict[str, Any]:
    return {table: tuple(map(change, getattr(POLICY, table))) for table in TABLES}


def without(origin: Origin) -> dict[str, Any]:
    return each_restart(
        lambda entry: entry._replace(origin=Origin.UNIFORM) if entry.origin is origin else entry
    )


SWITCHES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "head start": {"head_start": Linear(0, 0)},
    "shares that follow gains": {"share_decay": 1.0},
    "screened starts": without(Origin.SCREENED),
    "schedule of first steps": each_restart(
        lambda entry: entry if entry.origin is Origin.HOP else entry._replace(reach=1.0)
    ),
    "hops": without(Origin.HOP),
    "hops to the centre": {"centre_hops": 0.0},
    "hops along a lattice": {"lattice_hops": 0.0},
    "schedule of penalties": {"constraint_scales": (1.0,)},
    "growing populations": {"most_population": Linear(16, 4, up_to=8), "cheap_population": 1},
    "longer runs without local solves": {"lone_effort": 1},
    "polish by age": {"first_polish_age": 10**9, "polish_age": 10**9},
    "polish when narrow": {"narrow": 0.0},
    "scan": {"scan_values": 0},
    "integer steps": {"integer_share": 0.0},
}


def planted(landscape: str, variables: int, seed: int) -> hyal.Problem:
    return hyal.make("problem", "planted", landscape=landscape, variables=variables, instance=100 + seed)


def schwefel(seed: int) -> hyal.Problem:
    """Separable and deceptive: the second best valley is far from the best."""
    return hyal.Problem(
        lambda x: -np.sum(x * np.sin(np.sqrt(abs(x)))), [(-500, 500)] * 8, optimum=-8 * 418.9828872724
    )


def knapsack(seed: int) -> hyal.Problem:
    """Twenty items under three limits."""
    rng = np.random.default_rng(seed)
    values, weights = rng.integers(10, 100, 20), rng.integers(10, 60, (3, 20))
    limits = 0.4 * weights.sum(axis=1)
    best = milp(
        -values, constraints=LinearConstraint(weights, ub=limits), bounds=Bounds(0, 1), integrality=1
    ).fun
    return hyal.Problem(
        lambda x: -(values @ x),
        [(0, 1)] * 20,
        ineq=lambda x: weights @ x - limits,
        integrality=True,
        optimum=best,
    )


def lattice(seed: int, integers: int) -> hyal.Problem:
    """The nearest point of a skewed lattice in 8 variables, of which some are continuous."""
    rng = np.random.default_rng(seed)
    basis, centre = np.eye(8) + 0.4 * rng.standard_normal((8, 8)), rng.integers(-8, 9, 8)
    return hyal.Problem(
        lambda x: np.sum((basis @ (x - centre)) ** 2),
        [(-10, 10)] * 8,
        integrality=np.arange(8) < integers,
        optimum=0.0,
    )


def registered(name: str, seed: int) -> hyal.Problem:
    return hyal.make("problem", name)


SMOOTH = ("quadratic", "rosenbrock2d", "g01", "g08", "g10", "g13", "g17", "g18", "g21", "g23")
NO_LOCAL = ("quadratic", "power_terms", "drop_wave", "rosenbrock2d", "egg_holder", "g01")
RUGGED = (("rastrigin", 4), ("rastrigin", 6), ("ackley", 10), ("griewank", 5), ("staircase", 5))
LARGE = (("rastrigin", 10), ("ackley", 20), ("griewank", 20), ("staircase", 20))
KINDS = {
    "smooth": [functools.partial(registered, name) for name in SMOOTH],
    "rugged": [
        *(functools.partial(planted, *entry) for entry in RUGGED),
        *(functools.partial(registered, name) for name in ("drop_wave", "egg_holder", "griewank2d", "g02")),
        schwefel,
    ],
    "large and rugged": [functools.partial(planted, *entry) for entry in LARGE],
    "whole runs": [functools.partial(registered, name) for name in NINE_SMALL],
    "no local solves": [functools.partial(registered, name) for name in NO_LOCAL],
    "integer": [knapsack, functools.partial(lattice, integers=8), functools.partial(lattice, integers=5)],
}


def run(problem: hyal.Problem, seed: int, compiled: bool, kind: str) -> tuple[bool, float]:
    """Whether it reaches the optimum, and its work."""
    cap, target = 5000 * problem.lower.size * (100 if compiled else 1), problem.optimum.fun + 1e-4
    problem = problem if compiled else as_black_box(problem)
    settings = {
        "local": "none" if kind == "no local solves" else "auto",
        "target": None if kind == "whole runs" else target,
    }
    with mock.patch.object(Search, "end", autospec=True, side_effect=Search.end) as end:
        result = hyal.solve(problem, seed=seed, threads=1, max_evals=cap, **settings)
    solved = result.fun <= target and result.maxcv <= VIOLATION
    return solved, max(end.call_args.args[0].context.work, result.nfev)


@functools.cache
def measured(switch: str, kind: str, compiled: bool) -> tuple[float, float]:
    """The share of runs that reach the optimum, and the geometric mean of the costs."""
    problems = KINDS[kind][: 1 if SMALL else None]
    with mock.patch.object(policy, "POLICY", dataclasses.replace(POLICY, **SWITCHES[switch])):
        outcomes = [run(make(seed), seed, compiled, kind) for make in problems for seed in range(runs(8))]
    solved, work = np.transpose(outcomes)
    return float(solved.mean()), math.exp(np.log(work * np.where(solved, 1, MISS)).mean())


class SwitchedOff:
    params = (list(SWITCHES), list(KINDS), ["black box", "compiled"])
    param_names = ("heuristic", "kind", "evaluator")
    timeout = 600

    @unit("percent")
    def track_solved(self, switch: str, kind: str, evaluator: str) -> float:
        return 100 * measured(switch, kind, evaluator == "compiled")[0]

    @unit("ratio")
    def track_cost(self, switch: str, kind: str, evaluator: str) -> float:
        """Over the cost with nothing switched off. Above 1, the heuristic earns its place."""
        compiled = evaluator == "compiled"
        return measured(switch, kind, compiled)[1] / measured("nothing", kind, compiled)[1]
