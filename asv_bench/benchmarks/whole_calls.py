"""A whole call of the default configuration, tracing included, against other solvers' calls."""

import functools
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, differential_evolution

import hyal
from hyal._study.starts import start

from .common import NINE_SMALL, SMALL, least, require, runs, seconds, unit
from .judging import EXACT, PUBLISHED, hits
from .processes import printed_memory, require_peak_memory

CAP = 20_000 if SMALL else None
LARGE = 42 if SMALL else 210  # nodes


def median_seconds(*solvers: Callable[[int], Any]) -> list[float]:
    """Each solver's median over seeds. They take turns, after one call of the first to load hyal."""
    solvers[0](0)
    times = [[seconds(functools.partial(solver, seed)) for solver in solvers] for seed in range(runs(5))]
    return np.median(times, axis=0).tolist()


def scipy_defaults(problem: hyal.Problem, seed: int) -> np.ndarray | None:
    objective, *pieces = problem._functions.pieces
    constraints = [NonlinearConstraint(piece.function, piece.lower, piece.upper) for piece in pieces]
    bounds, shorter = Bounds(problem.lower, problem.upper), {"maxiter": 3} if SMALL else {}
    # Its polish can step onto NaN and raise. The time until then still counts.
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        return differential_evolution(
            objective.function, bounds, constraints=constraints, seed=seed, **shorter
        ).x
    return None


class SmallProblems:
    params = (NINE_SMALL,)
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        self.problem = hyal.make("problem", name)

    def default(self, seed: int) -> None:
        result = hyal.solve(self.problem, seed=seed, max_evals=CAP, threads=1)
        if not SMALL and abs(result.fun - self.problem.optimum.fun) > PUBLISHED.f:
            raise RuntimeError("the default missed the optimum, so its time means nothing")

    @unit("milliseconds")
    def track_milliseconds(self, name: str) -> float:
        return 1e3 * median_seconds(self.default)[0]

    @unit("times faster")
    def track_speedup_over_differential_evolution(self, name: str) -> float:
        """With SciPy's defaults, its polish among them. The aim is at least 15."""
        ours, theirs = median_seconds(self.default, functools.partial(scipy_defaults, self.problem))
        return theirs / ours

    @unit("percent")
    def track_hits_of_differential_evolution(self, name: str) -> float:
        """In those runs. The default must hit in all of its own."""
        ends = [scipy_defaults(self.problem, seed) for seed in range(runs(5))]
        return 100 * float(np.mean([x is not None and hits(self.problem, x, PUBLISHED) for x in ends]))

    @unit("times faster")
    def track_speedup_over_paper(self, name: str) -> float:
        """The aim is at least 4."""
        ours, paper = median_seconds(
            self.default, lambda seed: hyal.solve(self.problem, config="paper", seed=seed, max_evals=CAP)
        )
        return paper / ours


class Integrator:
    """Against IPOPT's solve alone, with exact Hessians, from the same random start."""

    def setup(self) -> None:
        require("casadi")

    def times_ipopt(self, nodes: int, stop_at_hit: bool) -> float:
        from hyal._baselines.ipopt import bare_solve

        problem = hyal.make("problem", "double_integrator", nodes=nodes)
        x0 = start(problem, "uniform", 0, 0)
        target = EXACT.target(problem.optimum.fun, False) if stop_at_hit else None
        ipopt = bare_solve(problem, x0)

        def timed(solve: Callable[[], np.ndarray], repeats: int) -> float:
            points = []
            fastest = min(seconds(lambda: points.append(solve())) for _ in range(repeats))
            if not hits(problem, points[-1], EXACT):
                raise RuntimeError("a solver missed the integrator's optimum, so its time means nothing")
            return fastest

        ours, theirs = least(
            lambda: timed(lambda: hyal.solve(problem, x0=x0, seed=1, target=target, max_evals=CAP).x, 1),
            lambda: timed(ipopt, 3),
        )
        return ours / theirs

    @unit("ratio")
    def track_first_hit_times_ipopt(self) -> float:
        """The aim is at most 10."""
        return self.times_ipopt(21, stop_at_hit=True)

    @unit("ratio")
    def track_whole_call_times_ipopt(self) -> float:
        """The aim is at most 100."""
        return self.times_ipopt(21, stop_at_hit=False)

    @unit("ratio")
    def track_large_whole_call_times_ipopt(self) -> float:
        """With 628 variables. The aim is at most 15."""
        return self.times_ipopt(LARGE, stop_at_hit=False)


class LargeIntegrator:
    def setup(self) -> None:
        require_peak_memory()

    @unit("bytes")
    def track_peak_memory(self) -> float:
        """Of the whole process, with casadi hidden. The aim is under 1 GB."""
        return printed_memory(f"""
            import sys
            sys.modules["casadi"] = None
            import hyal
            problem = hyal.make("problem", "double_integrator", nodes={LARGE})
            result = hyal.solve(problem, seed=1, max_evals={CAP})
            assert abs(result.fun / problem.optimum.fun - 1) <= 1e-6, result
            print(peak())
        """)
