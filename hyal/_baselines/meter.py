"""The gate that a baseline's evaluations pass: it counts, caps, and remembers the best point."""

import math
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._baselines.box import finite_box
from hyal._evaluation.black_box import UNUSABLE, BlackBox
from hyal._model.problem import Problem
from hyal._model.variables import Variables

REMEMBERED_ROWS = 4096  # more than a solver asks for between the objective and the constraints of a point
MAX_REPEATS = 50_000  # calls in a row at known points, after which no cap on new points can end the run
MAX_UNUSABLE_STARTS = 1000
SAME_OPTIMUM = 0.01  # of each variable's range


class Stop(Exception):
    """Unwinds a solver. Its text is why."""


@dataclass(frozen=True, eq=False)
class Progress:
    """One entry each time the best point changed."""

    evaluations: np.ndarray
    seconds: Floats
    fun: Floats
    violation: Floats  # in the run's norm


@dataclass(frozen=True, eq=False)
class Outcome:
    """The point that a baseline returns, with the problem's own values there, in the user's sign."""

    x: Floats
    fun: float
    eq: Floats
    ineq: Floats
    maxcv: float
    multipliers: Floats | None  # equalities, then inequalities; only IPOPT gives them
    nfev: int
    seconds: float
    reason: str  # "target_reached", "max_evals", "max_time", or the solver's own word
    progress: Progress

    @property
    def reached(self) -> bool:
        """Whether the run stopped at its target."""
        return self.reason == "target_reached"


@dataclass(eq=False)
class Meter:
    """A problem as a baseline sees it: rows [f, h, g] to minimize."""

    problem: Problem
    max_evals: int | None
    max_time: float | None
    target: float | None
    tolerance: float
    norm: float

    def __post_init__(self) -> None:
        problem = self.problem
        self._began = perf_counter()
        self._black_box = BlackBox(problem, seed=0)
        self._sign = -1.0 if problem.maximize else 1.0
        self.integer = problem.integrality
        self._rounds = bool(self.integer.any())
        variables = Variables(problem)
        self.lower, self.upper = variables.all_lower, variables.all_upper
        self.box = finite_box(problem)
        self.n_eq = self.n_ineq = 0
        self._seen: set[int] = set()
        self._rows: dict[bytes, Any] = {}
        self._repeats = 0
        self._best: tuple[Floats, Floats] | None = None
        self._rank = (math.inf, math.inf)
        self._progress: list[tuple[int, float, float, float]] = []
        self._answer: tuple[Floats, Floats] | None = None
        self._multipliers: Floats | None = None
        self._settled: tuple[Floats, Floats] | None = None

    @property
    def count(self) -> int:
        """Distinct points so far."""
        return len(self._seen)

    def project(self, x: Floats) -> Floats:
        """The nearest point that may be evaluated. Adding zero turns -0.0 into 0.0."""
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        return (np.where(self.integer, np.rint(x), x) if self._rounds else x) + 0.0

    def row(self, x: Floats) -> Floats | None:
        """[f, h, g] at `x`, or None where they are not finite."""
        x = self.project(x)
        key = x.tobytes()
        if key not in self._rows:
            if len(self._rows) >= REMEMBERED_ROWS:
                self._rows.clear()
            self._rows[key] = self._evaluate(x, hash(key))
        self._repeats += 1
        if self._repeats > MAX_REPEATS:
            raise Stop("no_new_points")
        return self._rows[key]

    def usable_start(self, x: Floats, rng: np.random.Generator) -> Floats:
        """`x`, or else a random point with finite values. After this, `n_eq` and `n_ineq` are known."""
        for _ in range(MAX_UNUSABLE_STARTS):
            if self.row(x) is not None:
                return self.project(x)
            x = rng.uniform(*self.box)
        raise Stop("no_usable_point")

    def answer(self, x: Floats, multipliers: Floats) -> None:
        """Return this point rather than the best one seen."""
        if (row := self.row(x)) is not None:
            self._answer, self._multipliers = (self.project(x), row), multipliers

    def settle(self, x: Floats) -> None:
        """Note a point where a local solve converged."""
        row = self.row(x)
        if row is None or self._violation(row) > self.tolerance:
            return
        if self._settled is None or row[0] < self._settled[1][0]:
            self._settled = self.project(x), row

    def _honest_best(self) -> tuple[Floats, Floats] | None:
        """The best point; or the converged one beside it, if the best only gains by being less feasible."""
        if self._best and self._settled:
            beside = np.abs(self._best[0] - self._settled[0]) <= SAME_OPTIMUM * (self.box[1] - self.box[0])
            if beside.all() and self._violation(self._best[1]) > self._violation(self._settled[1]):
                return self._settled
        return self._best

    def outcome(self, reason: str) -> Outcome:
        """What the run returns."""
        nothing = np.full(self.lower.size, np.nan), np.array([np.nan])
        best = self._best if reason == "target_reached" else self._honest_best()
        x, row = self._answer or best or nothing
        evaluations, seconds, fun, violation = np.array(self._progress).reshape(-1, 4).T
        return Outcome(
            x=x,
            fun=self._sign * float(row[0]),
            eq=row[1 : 1 + self.n_eq],
            ineq=row[1 + self.n_eq :],
            maxcv=float(self._violations(row).max(initial=0.0)) if self._best else math.nan,
            multipliers=self._multipliers,
            nfev=self.count,
            seconds=perf_counter() - self._began,
            reason=reason,
            progress=Progress(evaluations.astype(int), seconds, self._sign * fun, violation),
        )

    def _evaluate(self, x: Floats, fingerprint: int) -> Floats | None:
        if np.isnan(x).any():
            return None
        if self.max_time is not None and self._seen and perf_counter() - self._began > self.max_time:
            raise Stop("max_time")
        if fingerprint not in self._seen:
            if self.count == self.max_evals:
                raise Stop("max_evals")
            self._seen.add(fingerprint)
            self._repeats = 0
        rows: list[Any] = [None]
        self._black_box.evaluate(x[None], rows)
        if rows[0] is UNUSABLE:
            return None
        layout = self._black_box.layout
        assert layout is not None
        self.n_eq, self.n_ineq = layout.n_eq, layout.n_ineq
        self._compare(x, rows[0])
        return rows[0]

    def _violations(self, row: Floats) -> Floats:
        return np.concatenate([np.abs(row[1 : 1 + self.n_eq]), np.maximum(row[1 + self.n_eq :], 0.0)])

    def _violation(self, row: Floats) -> float:
        amounts = self._violations(row).tolist()
        return math.hypot(*amounts) if self.norm == 2 else max(amounts, default=0.0)

    def _compare(self, x: Floats, row: Floats) -> None:
        """Feasible points rank by f, and before the others, which rank by violation."""
        f = float(row[0])
        if self._rank[0] == 0 and f >= self._rank[1]:
            return
        violation = self._violation(row)
        rank = (0.0 if violation <= self.tolerance else violation, f)
        if rank < self._rank:
            self._best, self._rank = (x, row), rank
            self._progress.append((self.count, perf_counter() - self._began, f, violation))
            if self.target is not None and rank[0] == 0 and f <= self._sign * self.target:
                raise Stop("target_reached")
