"""Python functions: hyal's own cost for each point, and what workers gain. Each measures both sides."""

import os
import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

import hyal

from .common import unit
from .processes import printed_memory, require_peak_memory

SMALL = os.environ.get("HYAL_BENCH_SMALL") == "1"
BOUNDS = [(-5.12, 5.12)] * 8


def rugged(x: np.ndarray) -> float:
    return np.sum(x * x - 10 * np.cos(2 * np.pi * x))


def rosenbrock(x: np.ndarray) -> float:
    rise, rest = x[1:] - x[:-1] ** 2, 1 - x[:-1]
    return 100 * (rise @ rise) + rest @ rest


def ball(x: np.ndarray) -> float:
    return x @ x


def planes(x: np.ndarray) -> list[float]:
    return [x[0] + x[1], x[2] - x[3]]


OBJECTIVES = {"rugged": rugged, "rosenbrock": rosenbrock}


class Timed:
    """Times a function's calls where they happen. The same calls in a tight loop would take less."""

    def __init__(self, function: Callable[[np.ndarray], object]) -> None:
        self.function = function
        self.durations: list[float] = []

    def __call__(self, x: np.ndarray) -> object:
        start = time.perf_counter()  # process_time would take longer than the function
        output = self.function(x)
        self.durations.append(time.perf_counter() - start)
        return output

    def inside(self) -> float:
        """Seconds in the function. A call during which another process ran counts as a usual one."""
        durations, usual = np.array(self.durations), np.median(self.durations)
        return np.where(durations > 20 * usual, usual, durations).sum()

    def seconds(self) -> float:
        """Seconds in the function, and in this wrapper around it."""
        idle, x = Timed(id), np.zeros(1)
        start = time.process_time()
        for _ in self.durations:
            idle(x)
        return time.process_time() - start - idle.inside() + self.inside()


def own_cost(solver: str, points: int, name: str = "rugged") -> float:
    """Microseconds of processor time for each point, less the time inside the user's functions."""
    objective, first, second = functions = Timed(OBJECTIVES[name]), Timed(ball), Timed(planes)
    constraints = [
        NonlinearConstraint(first, -np.inf, 60),
        NonlinearConstraint(second, [1, -np.inf], [np.inf, 2]),
    ]
    start = time.process_time()
    if solver == "hyal":
        count = hyal.minimize(
            objective,
            bounds=BOUNDS,
            constraints=constraints,
            seed=1,
            max_evals=points,
            keep_searching=True,
            compile=False,
            progress=False,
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

    params = (list(OBJECTIVES),)
    param_names = ("objective",)
    timeout = 300

    def setup(self, name: str) -> None:
        self.points, self.repeats = (1200, 1) if SMALL else (20_000, 3)
        for solver in ("hyal", "scipy"):  # imports are not a cost for each point
            own_cost(solver, 120, name)

    def track_microseconds_a_point(self, name: str) -> float:
        return min(own_cost("hyal", self.points, name) for _ in range(self.repeats))

    track_microseconds_a_point.unit = "microseconds"

    def track_share_of_differential_evolution(self, name: str) -> float:
        """The aim is at most 0.05. The two take turns, so that a change in the machine's speed hits both."""
        shares = [
            own_cost("hyal", self.points, name) / own_cost("scipy", self.points, name)
            for _ in range(self.repeats)
        ]
        return float(np.median(shares))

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


class LongRun:
    """A cheap vectorized function of 8 variables, whose stored points fill their limit at 840,000."""

    timeout = 1200

    def setup(self) -> None:
        require_peak_memory()

    def peak(self, evaluations: int) -> float:
        return printed_memory(f"""
            import numpy as np, hyal
            def rugged(x):
                return np.sum(x * x - 10 * np.cos(2 * np.pi * x), axis=0)
            problem = hyal.Problem(rugged, {BOUNDS}, vectorized=True, compile=False)
            hyal.solve(problem, seed=1, keep_searching=True, max_evals={evaluations})
            print(peak())
        """)

    @unit("ratio")
    def track_memory_at_ten_times_the_evaluations(self) -> float:
        """Ten million against one million. The aim is 1."""
        evaluations = 100 if SMALL else 1_000_000
        return self.peak(10 * evaluations) / self.peak(evaluations)
