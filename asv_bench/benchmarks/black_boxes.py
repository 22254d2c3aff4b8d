"""Python functions: hyal's own cost for each point, and what workers gain. Each measures both sides."""

import os
import time
import warnings

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

import hyal

SMALL = os.environ.get("HYAL_BENCH_SMALL") == "1"
BOUNDS = [(-5.12, 5.12)] * 8


def rugged(x: np.ndarray) -> float:
    return np.sum(x * x - 10 * np.cos(2 * np.pi * x))


def ball(x: np.ndarray) -> float:
    return x @ x


def planes(x: np.ndarray) -> list[float]:
    return [x[0] + x[1], x[2] - x[3]]


class Counted:
    """Counts a function's calls, so that their time can be taken off."""

    def __init__(self, function: object) -> None:
        self.function, self.calls = function, 0

    def __call__(self, x: np.ndarray) -> object:
        self.calls += 1
        return self.function(x)

    def seconds(self) -> float:
        """The time of as many calls as were counted."""
        calls, x = self.calls, np.linspace(-3.0, 4.0, len(BOUNDS))
        start = time.process_time()
        for _ in range(calls):
            self(x)
        return time.process_time() - start


def own_cost(solver: str, points: int) -> float:
    """Microseconds of processor time for each point, less the time inside the user's functions."""
    objective, first, second = functions = Counted(rugged), Counted(ball), Counted(planes)
    constraints = [
        NonlinearConstraint(first, -np.inf, 60),
        NonlinearConstraint(second, [1, -np.inf], [np.inf, 2]),
    ]
    start = time.process_time()
    if solver == "hyal":
        count = hyal.minimize(
            objective, bounds=BOUNDS, constraints=constraints, seed=1, max_evals=points, keep_searching=True
        ).nfev
    else:
        population = 15 * len(BOUNDS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = differential_evolution(
                objective,
                BOUNDS,
                constraints=constraints,
                seed=1,
                tol=0,
                polish=False,
                maxiter=points // population,
            )
        count = population * (result.nit + 1)  # its nfev leaves out the infeasible points
    seconds = time.process_time() - start
    return 1e6 * (seconds - sum(function.seconds() for function in functions)) / count


class OwnCost:
    """A cheap function of 8 variables, with two constraint functions."""

    timeout = 300

    def setup(self) -> None:
        self.points = 1200 if SMALL else 20_000
        for solver in ("hyal", "scipy"):  # imports are not a cost for each point
            own_cost(solver, 120)

    def best(self, solver: str) -> float:
        return min(own_cost(solver, self.points) for _ in range(1 if SMALL else 3))

    def track_microseconds_a_point(self) -> float:
        return self.best("hyal")

    track_microseconds_a_point.unit = "microseconds"

    def track_share_of_differential_evolution(self) -> float:
        """The aim is at most 0.1."""
        return self.best("hyal") / self.best("scipy")

    track_share_of_differential_evolution.unit = "ratio"


class Workers:
    """A rugged function of 8 variables that sleeps 20 ms, for 1,000 evaluations."""

    timeout = 300

    def seconds(self, workers: int) -> float:
        def simulate(x: np.ndarray) -> tuple[float, None, float]:
            time.sleep(0.02)
            return np.sum(x * x - 10 * np.cos(2 * np.pi * x)), None, 1 - x[0] - x[1]

        problem, solve = hyal.Problem.from_simulation(simulate, BOUNDS), hyal.solve
        start = time.perf_counter()
        solve(problem, seed=1, max_evals=20 if SMALL else 1000, keep_searching=True, workers=workers)
        return time.perf_counter() - start

    def track_speedup_of_eight(self) -> float:
        """The workers' start-up is included. The aim is at least 4."""
        return self.seconds(1) / self.seconds(8)

    track_speedup_of_eight.unit = "ratio"
