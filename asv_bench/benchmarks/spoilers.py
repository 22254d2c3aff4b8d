"""Registered problems as a simulator would spoil them, solved by hyal and by restarts of SciPy's solvers.

Each solver is a parameter, so that it can be run alone: `python -m asv_bench "spoilers.* hyal"`.
"""

import contextlib
import functools
import warnings
import zlib
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

import hyal

from .common import CEC_2006, NINE_SMALL, SMALL, runs, unit

# condition: evaluations for each variable and one more, the relative noise, and the accuracy wanted of f
CONDITIONS = {
    "digits": (200, 3e-6, 1e-3),
    "crashes": (200, 0.0, 1e-3),
    "hashed": (200, 1e-4, 1e-3),
    "random": (200, 1e-2, 1e-2),
    "exact_30": (30, 0.0, 1e-3),
    "exact_100": (100, 0.0, 1e-3),
}
FEASIBLE = 1e-3  # of each constraint's scale


@functools.cache
def names() -> list[str]:
    """The problems of 2 to 12 variables whose optimum is known."""
    problems = {name: hyal.make("problem", name) for name in (*NINE_SMALL, *CEC_2006)}
    return [name for name, p in problems.items() if 2 <= p.lower.size <= 12 and p.optimum.x is not None]


class Spent(Exception):
    """The budget has run out."""


class Spoiled:
    """A problem under one condition. Calling it gives the spoiled row [f, h, g]."""

    def __init__(self, name: str, condition: str, seed: int) -> None:
        self.problem = problem = hyal.make("problem", name)
        self.condition, self.rng = condition, np.random.default_rng([seed, 1])
        self.best, self.width = problem.optimum.x[0], problem.upper - problem.lower
        self.budget = CONDITIONS[condition][0] * (len(self.width) + 1)
        self.n_eq = len(problem.evaluate(self.best)[1])
        # A constraint's scale is its slope at the optimum times the size of x. It is added before spoiling
        # and taken off afterwards, so that relative noise does not vanish on the boundary.
        steps = np.where(self.best + 1e-7 * self.width < problem.upper, 1e-7, -1e-7) * self.width
        slopes = (
            np.array([self.true(x) for x in self.best + np.diag(steps)]) - self.true(self.best)
        ).T / steps
        self.scales = np.linalg.norm(slopes * np.maximum(np.abs(self.best), 1e-2 * self.width), axis=1)
        self.scales = np.where(self.scales > 1e-4, self.scales, 1.0)
        self.scales[0] = 0.0
        while True:  # smooth blobs that cover a third of the box, but not the optimum
            self._waves = (
                self.rng.normal(0, 6 / len(steps) ** 0.5, (6, len(steps))),
                self.rng.uniform(0, 7, 6),
            )
            self._level = np.quantile(self._field(self.rng.random((500, len(steps)))), 2 / 3)
            if self._field((self.best - problem.lower) / self.width) < self._level - 0.5:
                break

    def _field(self, shares: np.ndarray) -> np.ndarray:
        return np.sin(shares @ self._waves[0].T + self._waves[1]).sum(axis=-1)

    def true(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.hstack(self.problem.evaluate(x))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        row = self.true(x)
        if self.condition == "digits":
            return np.array([float(f"{value:.6g}") for value in row + self.scales]) - self.scales
        if self.condition == "hashed":
            errors = np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1e-4, 1e-4, len(row))
            return row + (row + self.scales) * errors
        if self.condition == "random":
            row[0] *= 1 + 1e-2 * self.rng.standard_normal()
        if self.condition == "crashes" and self._field((x - self.problem.lower) / self.width) > self._level:
            row[:] = np.nan
        return row

    def violation(self, row: np.ndarray) -> float:
        """The largest, as a share of its constraint's scale."""
        shares = row[1:] / self.scales[1:]
        return float(np.max([0.0, *np.abs(shares[: self.n_eq]), *shares[self.n_eq :]]))

    def is_solved(self, x: np.ndarray) -> bool:
        """Judged on the true functions."""
        row, best = self.true(x), self.problem.optimum.fun
        allowed = CONDITIONS[self.condition][2] * max(abs(best), 1.0)
        return bool(row[0] - best <= allowed and self.violation(row) <= FEASIBLE)


def run_hyal(spoiled: Spoiled, seed: int, **options: Any) -> Any:
    """hyal is told nothing but the budget."""

    def simulate(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        row = spoiled(x)
        return row[0], row[1 : 1 + spoiled.n_eq], row[1 + spoiled.n_eq :]

    problem = hyal.Problem.from_simulation(simulate, Bounds(spoiled.problem.lower, spoiled.problem.upper))
    return hyal.solve(problem, seed=seed, max_evals=spoiled.budget, progress=False, **options)


def run_peer(spoiled: Spoiled, seed: int, method: str) -> np.ndarray:
    """The best point that restarts of a SciPy solver saw, in a unit box and with scaled functions."""
    rng, size, first = np.random.default_rng(seed), len(spoiled.width), 1 + spoiled.n_eq
    noise, seen = CONDITIONS[spoiled.condition][1], {}
    scales = np.r_[max(abs(spoiled.problem.optimum.fun), 1.0), spoiled.scales[1:]]

    def best() -> np.ndarray:
        usable = [(x, row) for x, row in seen.values() if np.isfinite(row).all()]
        return min(usable, key=lambda pair: (max(spoiled.violation(pair[1]), FEASIBLE / 2), pair[1][0]))[0]

    def scaled(z: np.ndarray) -> np.ndarray:
        x = spoiled.problem.lower + spoiled.width * np.clip(z, 0, 1)
        if x.tobytes() not in seen:
            if len(seen) == spoiled.budget:
                raise Spent
            seen[x.tobytes()] = x, spoiled(x)
            # Without random noise a hit is kept, so the slow solvers need not spend the rest.
            if spoiled.condition != "random" and spoiled.is_solved(x):
                usable = np.isfinite(seen[x.tobytes()][1]).all()
                if usable and spoiled.is_solved(best()):
                    raise Spent
        return seen[x.tobytes()][1] / scales

    constraints = [{"type": "eq", "fun": lambda z: scaled(z)[1:first]}] * (first > 1)
    constraints += [{"type": "ineq", "fun": lambda z: -scaled(z)[first:]}] * (len(scales) > first)
    last = max(0.03 * noise**0.5, 1e-6)
    options = {
        "COBYLA": {"rhobeg": 0.2, "tol": last, "maxiter": spoiled.budget},
        "COBYQA": {"initial_tr_radius": 0.2, "final_tr_radius": last},
        "SLSQP": {"eps": max(0.3 * noise**0.5, 1.5e-8), "ftol": max(0.1 * noise, 1e-9)},
    }[method]
    with contextlib.suppress(Spent), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            if not np.isnan(scaled(start := rng.random(size))).any():
                box = Bounds(np.zeros(size), np.ones(size))
                minimize(
                    lambda z: scaled(z)[0],
                    start,
                    method=method,
                    bounds=box,
                    constraints=constraints,
                    options=options,
                )
    return best()


def is_solved(name: str, condition: str, solver: str, seed: int) -> bool:
    spoiled = Spoiled(name, condition, seed)
    return spoiled.is_solved(
        run_hyal(spoiled, seed).x if solver == "hyal" else run_peer(spoiled, seed, solver)
    )


class Spoilers:
    """The aims are 90% with digits and crashes, 80% with both noises, and no less than any peer."""

    params = (list(CONDITIONS), ["hyal", "SLSQP", "COBYLA", "COBYQA"])
    param_names = ("condition", "solver")
    timeout = 3600

    @unit("% of runs")
    def track_solved(self, condition: str, solver: str) -> float:
        chosen = names()[:1] if SMALL else names()
        return 100 * np.mean(
            [is_solved(name, condition, solver, seed) for name in chosen for seed in range(runs(2))]
        )
