"""Random problems with a known optimum, in random units and with random faults, to look for false successes.

Each is posed in plain coordinates z of order 1, in which it has one local optimum only. So a success must be
near that optimum's value, and the check needs no solver.

    python -m asv_bench generated --runs 10000        HYAL_BENCH_FIRST_SEED sets where the seeds begin.
"""

import functools
import os
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

import hyal

from .common import runs, unit

SHAPES = ("bowl", "valley", "linear", "exponential", "kinked", "well", "banana")
BOUNDS = ("tight", "tight", "tight", "loose", "open", "half open")
FAULTS = ("none", "none", "none", "digits", "float32", "hashed", "random", "inputs", "wrong jac")
FAILURES = (None, None, None, np.nan, 1e10, 1e30)
HALF_WIDTH = 3.0  # of tight bounds, in z


class Case:
    """One seed's problem. `true(z)` is its row [f, h, g] in plain units, with f = 0 at the optimum."""

    def __init__(self, seed: int) -> None:
        self.seed, self._noise = seed, np.random.default_rng([seed, 1])
        rng = np.random.default_rng(seed)

        def pick(options: tuple[Any, ...]) -> Any:
            return options[rng.integers(len(options))]

        self.size = size = pick((1, 2, 2, 2, 3, 3, 4, 6))
        self.shape, self.bounds, self.fault, self.failure = map(pick, (SHAPES, BOUNDS, FAULTS, FAILURES))
        self._plant(rng)
        # x = offsets + stretches * z, and each output is factors * (row + shifts), before any fault.
        self.stretches = 10 ** rng.uniform(*pick(((0, 0), (-3, 3), (-17, 12))), size)
        self.offsets = self.stretches * pick((0, 0, 4, 1e3, 1e7)) * (rng.random(size) < 0.6)
        self.factors = 10 ** rng.uniform(*pick(((0, 0), (-2, 2), (-8, 8))), len(self.true(self.best)))
        self.shifts = np.r_[pick((0, 1, 1, 30)), np.full(len(self.factors) - 1, 3.0)]
        self.level = {
            "digits": 10.0 ** -rng.integers(4, 9),
            "float32": 1e-7,
            "inputs": 10.0 ** -rng.integers(3, 6),
        }.get(self.fault, 10 ** rng.uniform(-9, -2.5) if self.fault in ("hashed", "random") else 0.0)
        self.start = self.best + rng.uniform(-1, 1, size)
        self.has_start = self.bounds != "tight" or rng.random() < 0.5
        normal = rng.standard_normal(size)
        self._cliff = normal / np.linalg.norm(normal), rng.uniform(0.02, 1.5)  # beyond it, runs fail
        self.budget = int(pick((20, 40, 60, 80, 150)) * (size + 1)) if rng.random() < 0.96 else None
        self.compiled = self.fault == "none" and self.failure is None and rng.random() < 0.6
        self.tolerance = 1e-5 * self.factors[1:] if rng.random() < 0.15 and len(self.factors) > 1 else None
        self._jac_error = rng.standard_normal(size) * 10 ** rng.uniform(-1, 0.5)

    def _plant(self, rng: np.random.Generator) -> None:
        """Convex constraints and multipliers that make `best` the optimum."""
        size = self.size
        self.best = rng.uniform(-1.5, 1.5, size)
        turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
        self._axes = turn * 10 ** rng.uniform(
            -1 if self.shape == "valley" else -0.3, 2 if self.shape == "valley" else 0.3, (size, 1)
        )
        is_convex = self.shape not in ("well", "banana")
        self.n_eq = int(rng.integers(0, min(size, 3))) * (is_convex and rng.random() < 0.4)
        active = int(rng.integers(self.shape == "linear", min(size - self.n_eq, 3) + 1)) * is_convex
        count = self.n_eq + active + int(rng.integers(0, 3)) * is_convex
        self._normals = np.resize(np.linalg.qr(rng.standard_normal((size, size)))[0], (count, size))
        self._normals += 0.15 * rng.standard_normal((count, size))
        self._bends = np.where(np.arange(count) < self.n_eq, 0.0, rng.uniform(0.05, 0.4, count))
        self._slacks = np.where(np.arange(count) < self.n_eq + active, 0.0, rng.uniform(0.1, 2, count))
        self.multipliers = (self._slacks == 0) * rng.uniform(0.3, 2, count)

    def true(self, z: Any) -> Any:
        step = z - self.best
        u = self._axes @ step
        if self.shape in ("bowl", "valley"):
            f = u @ u
        elif self.shape == "exponential":
            f = np.sum(np.exp(u) - 1 - u)
        elif self.shape == "kinked":
            f = np.sum(np.abs(u[::2])) + 0.3 * (u @ u)
        elif self.shape == "well":
            f = 1 - 1 / (1 + u @ u)
        elif self.shape == "banana":
            f = step[0] ** 2 + 30 * np.sum((step[1:] - step[:-1] ** 2 * (np.arange(self.size - 1) == 0)) ** 2)
        else:
            f = 0.0
        if not len(self._slacks):
            return np.array([f])
        linear = self._normals @ step
        return np.concatenate(
            [[f - self.multipliers @ linear], linear + self._bends * (step @ step) - self._slacks]
        )

    def simulate(self, x: Any) -> Any:
        """The row as the user's code gives it."""
        z = (x - self.offsets) / self.stretches
        if self.compiled:
            return (
                self.factors * self.true(z) + np.eye(len(self.factors))[0] * self.factors[0] * self.shifts[0]
            )
        if self.fault == "inputs":
            z = np.round(z / self.level) * self.level
        row = self.factors * (self.true(z) + self.shifts)
        if self.fault == "digits":
            row = np.array([float(f"{value:.{-round(np.log10(self.level))}e}") for value in row])
        elif self.fault == "float32":
            row = row.astype(np.float32).astype(float)
        elif self.fault == "hashed":
            row *= 1 + self.level * np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1, 1, len(row))
        elif self.fault == "random":
            row[0] += self.factors[0] * self.level * self._noise.standard_normal()
        row[1:] -= (self.factors * self.shifts)[1:]
        if self.failure is not None and (z - self.best) @ self._cliff[0] > self._cliff[1]:
            failing = self.seed % len(row)
            row[failing] = self.failure * max(self.factors[failing], 1.0)
        return row

    def _wrong_gradient(self, x: np.ndarray) -> np.ndarray:
        z, steps = (x - self.offsets) / self.stretches, 1e-6 * np.eye(self.size)
        slopes = np.array([self.true(z + step)[0] - self.true(z - step)[0] for step in steps]) / 2e-6
        return self.factors[0] * (slopes + self._jac_error) / self.stretches

    def solve(self) -> Any:
        width = {"tight": HALF_WIDTH, "loose": 1e7}.get(self.bounds, np.inf)
        lower = self.offsets - self.stretches * (HALF_WIDTH if self.bounds == "half open" else width)
        bounds = np.c_[lower, self.offsets + self.stretches * width]
        first, options = (
            1 + self.n_eq,
            {"x0": self.offsets + self.stretches * self.start if self.has_start else None},
        )
        if self.fault == "wrong jac":
            options["jac"] = self._wrong_gradient
        if self.compiled:
            eq = (lambda x: self.simulate(x)[1:first]) if self.n_eq else None
            ineq = (lambda x: self.simulate(x)[first:]) if len(self.factors) > first else None
            problem = hyal.Problem(lambda x: self.simulate(x)[0], bounds, eq=eq, ineq=ineq, **options)
        else:
            problem = hyal.Problem.from_simulation(
                lambda x: ((row := self.simulate(x))[0], row[1:first], row[first:]), bounds, **options
            )
        budget = None if self.compiled and self.seed % 2 else self.budget or 1500 * (self.size + 1)
        with np.errstate(all="ignore"):
            return hyal.solve(
                problem,
                seed=self.seed,
                max_evals=budget,
                feasibility_tol=self.tolerance,
                threads=1,
                progress=False,
            )

    def judge(self, x: np.ndarray) -> tuple[float, float]:
        """The true excess of f and the largest true violation, each over what is fair to allow."""
        with np.errstate(all="ignore"):
            row = self.true((x - self.offsets) / self.stretches)
        errors = self.level * (
            np.abs(self.shifts) + 1 if self.fault != "inputs" else np.abs(self._axes).max() + 3.0 + 0 * row
        )
        amounts = np.r_[np.abs(row[1 : 1 + self.n_eq]), row[1 + self.n_eq :]]
        # The default tolerance is 1e-6 in the user's units, or less for a constraint of small values.
        usual = 2e-5 + np.minimum(1e-6 / self.factors[1:], 1e-3)
        excess = row[0] / (1e-4 * (1 + self.shifts[0]) + 10 * (errors[0] + self.multipliers @ errors[1:]))
        return float(excess), float(np.max(amounts / (usual + 10 * errors[1:]), initial=0.0))


@dataclass(frozen=True)
class Outcome:
    """What hyal said of one case, and what is true."""

    success: bool
    is_right: bool
    ended_by_rule: bool


def run_case(seed: int) -> Outcome:
    case = Case(seed)
    result = case.solve()
    ended = result.status not in (hyal.Status.MAX_EVALS, hyal.Status.MAX_TIME)
    return Outcome(bool(result.success), all(share <= 1 for share in case.judge(result.x)), ended)


@functools.cache
def outcomes(first: int, count: int) -> list[Outcome]:
    return [run_case(seed) for seed in range(first, first + count)]


class Verdicts:
    """The aims are no false success, and under 2% of right answers denied in runs that end by their rule."""

    timeout = 3600

    def setup(self) -> None:
        self.outcomes = outcomes(int(os.environ.get("HYAL_BENCH_FIRST_SEED", 0)), runs(300))

    @unit("runs")
    def track_false_successes(self) -> int:
        return sum(outcome.success and not outcome.is_right for outcome in self.outcomes)

    @unit("% of runs")
    def track_successes(self) -> float:
        return 100 * np.mean([outcome.success for outcome in self.outcomes])

    @unit("% of runs that ended by their own rule")
    def track_right_answers_denied(self) -> float:
        denied = [
            outcome.is_right and not outcome.success for outcome in self.outcomes if outcome.ended_by_rule
        ]
        return 100 * sum(denied) / max(len(denied), 1)
