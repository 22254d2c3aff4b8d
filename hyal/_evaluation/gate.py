"""The gate that every evaluation passes.

It projects points onto the bounds, rounds integers, counts, enforces the budget, marks NaN and inf as
unusable, and remembers the best point.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation import threads
from hyal._evaluation.black_box import BlackBox
from hyal._evaluation.cache import Cache
from hyal._evaluation.compiled import Compiled
from hyal._evaluation.scales import spreads, tightening
from hyal._kernels.dispatch import kernels
from hyal._model.contracts import violation
from hyal._model.result import Status
from hyal._model.variables import Variables

UNLIMITED = 1 << 62
# Kernels return after about this many instructions times points, some tens of milliseconds, for Ctrl-C.
_CHUNK = 50_000_000
# Until multipliers are known, a violation is priced at this many times its scaled size.
_FIRST_PRICE = 100.0
# Inside a batch of a black box, the watcher is called at most this often.
_GLANCE_SECONDS = 0.1


class Stop(Exception):
    """Unwinds a search when a limit is reached."""

    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass(frozen=True)
class Limits:
    """What the user allows. The target is on the objective as minimized."""

    feasibility_tol: Floats  # one number, or one a constraint
    max_evals: int = UNLIMITED
    deadline: float = math.inf  # a time.perf_counter()
    target: float = -math.inf
    threads: int | None = None


class Gate:
    """Points are the free variables, one a row; what comes back is a row [f, h, g] for each.

    Nothing but `probe` may be called until `ready`: a black box's sizes show only at a usable point.
    """

    def __init__(
        self,
        black_box: BlackBox,
        variables: Variables,
        limits: Limits,
        watch: Callable[["Gate"], None] | None,
    ) -> None:
        self.black_box, self.variables, self.limits = black_box, variables, limits
        self.compiled: Compiled | None = None
        self.ready = False
        self.nfev = 0
        self.proposed = 0  # repeats included, so it grows even where no new point is left
        # A search ignores NumPy's floating-point errors, but the user's code runs under the user's settings.
        self.user_errors: Any = np.geterr()
        self._watch = watch
        self._cache = Cache(black_box, variables)
        self._pace = kernels.Pace(1)

    def probe(self, points: Floats) -> None:
        """Call the real functions at some first points, and get ready if their sizes are then known."""
        try:
            self._call(self.variables.project(points))
        finally:
            if self.black_box.layout is not None:
                self.use(None)
        self._check(complete=self.nfev < self.limits.max_evals)

    def probed(self) -> tuple[Floats, Floats]:
        """The points that the real functions were called at, and their rows."""
        points = self._cache.points()
        width = len(self.equality) + 1
        return points, self._cache.rows(points, width)[0].reshape(-1, width)

    def use(self, compiled: Compiled | None) -> None:
        """Evaluate through this program from now on; or with None, start over from the real functions."""
        self.compiled = compiled
        if compiled is not None:
            return
        layout = self.black_box.layout
        assert layout is not None
        count = layout.n_eq + layout.n_ineq
        if self.limits.feasibility_tol.ndim and self.limits.feasibility_tol.size != count:
            raise InputError(
                f"feasibility_tol has {self.limits.feasibility_tol.size} numbers, but the problem has "
                f"{layout.n_eq} equalities and {layout.n_ineq} inequalities"
            )
        self.n_eq, self.equality = layout.n_eq, np.arange(count) < layout.n_eq
        self._excused: dict[bytes, Floats] = {}  # wider tolerances, by point
        self._multipliers: Floats | None = None
        self.referee = kernels.Referee(self.variables.size, self.n_eq, np.ones(count), np.ones(count))
        self.referee.target = self.limits.target
        self.ready = True
        points, rows = self.probed()
        self._sample = rows[:0]
        self.calibrate(rows)
        self.referee.offer(points, rows)

    def calibrate(self, rows: Floats) -> None:
        """Add to the sample of the whole region that scales and tolerances are taken from."""
        usable = self._sample = np.concatenate([self._sample, rows[np.isfinite(rows).all(axis=1)]])
        self.scales = spreads(usable)
        wanted = self.limits.feasibility_tol  # one for each constraint is taken at its word
        self.tolerances = wanted if wanted.ndim else wanted * tightening(usable)
        self._rule()

    def excuse(self, x: Floats, row: Floats, resolution: Floats) -> Floats:
        """The row to judge x by: without its violations, if doubles can resolve none of them there."""
        tolerances = np.maximum(resolution, self.tolerances)
        amounts = violation(row[1:], self.equality)
        if not (amounts <= tolerances).all():
            return row
        self._excused[x.tobytes()] = tolerances
        row = np.concatenate([row[:1], np.where(amounts > self.tolerances, 0.0, row[1:])])
        self.referee.offer(x[None], row[None])
        return row

    def tolerances_at(self, x: Floats) -> Floats:
        """The violations allowed at this very point."""
        return self._excused.get(x.tobytes(), self.tolerances)

    def price(self, multipliers: Floats) -> None:
        """Charge violations at twice the best optimum's multipliers, which is more than they can gain."""
        self._multipliers = multipliers
        self._rule()

    def _rule(self) -> None:
        ratio = self.scales[0] / self.scales[1:]
        prices = _FIRST_PRICE * ratio if self._multipliers is None else 2 * np.abs(self._multipliers)
        self.referee.rule(self.tolerances, prices)

    @property
    def best(self) -> tuple[Floats, Floats] | None:
        """The best point so far, and its row."""
        found = self.referee.point if self.ready else None
        return found and (self.variables.project(found[0]), found[1])

    def evaluate(self, points: Floats) -> Floats:
        """The rows of these points; an unusable one holds NaN or inf. Raises `Stop` at a limit."""
        points = self.variables.project(points)
        self.proposed += len(points)
        if self.compiled is None:
            try:
                self._call(points)
            finally:
                rows, complete = self._cache.rows(points, len(self.equality) + 1)
                self.referee.offer(points, rows)
        else:
            allowance = self.limits.max_evals - self.nfev
            complete = len(points) <= allowance
            points = points if complete else points[:allowance]
            rows = self.compiled.program.evaluate(points)
            self.nfev += len(points)
            self.referee.offer(points, rows)
        self._check(complete)
        return rows

    def evolve(self, population: Any, merit: Any, generations: int, patience: int, judged: bool) -> None:
        """Run a built-in search inside the kernels, until a generation would pass `max_evals`.

        Unless `judged`, only its leader is offered as a best point, which saves time at every point.
        """
        assert self.compiled is not None
        program, referee = self.compiled.program, self.referee if judged else None
        chunk = 1 + _CHUNK // (population.size * (self.compiled.steps + 8 * program.inputs + 20))
        last = population.generation + generations
        while population.generation < last and population.stagnant < patience:
            self._pace.threads = threads.share(self.limits.threads)
            count, allowance = min(chunk, last - population.generation), self.limits.max_evals - self.nfev
            spent = kernels.evolve(
                population, program, merit, referee, self._pace, count, allowance, patience
            )
            self.nfev += spent
            self.proposed += spent
            if spent and not judged:
                leader = population.best[0][None]
                self.referee.offer(leader, program.evaluate(leader))
            self._check(complete=True)
            if not spent:
                return

    def recall(self, x: Floats) -> Floats:
        """The row of a point that has passed the gate before."""
        if self.compiled is None:
            return self.evaluate(x[None])[0]
        return self.compiled.program.evaluate(x[None])[0]

    def real_row(self, x: Floats) -> Floats:
        """The real functions' row at a point that has passed the gate before, so not a new evaluation."""
        with np.errstate(**self.user_errors):
            self._cache.fill(x[None], 1, math.inf)
        return self._cache.rows(x[None], len(self.equality) + 1)[0][0]

    def _call(self, points: Floats) -> None:
        black_box = self.black_box
        uncounted = black_box.count - self.nfev
        if self._watch is not None:
            black_box.watch = self._glancer(self._watch, uncounted)
        try:
            with np.errstate(**self.user_errors):
                self._cache.fill(points, self.limits.max_evals - self.nfev, self.limits.deadline)
        finally:
            self.nfev, black_box.watch = black_box.count - uncounted, None

    def _glancer(self, watch: Callable[["Gate"], None], uncounted: int) -> Callable[[], None]:
        """What keeps the count moving through a slow batch."""
        due = perf_counter() + _GLANCE_SECONDS

        def glance() -> None:
            nonlocal due
            if (now := perf_counter()) >= due:
                self.nfev, due = self.black_box.count - uncounted, now + _GLANCE_SECONDS
                watch(self)

        return glance

    def _check(self, complete: bool) -> None:
        if self._watch is not None:
            self._watch(self)
        if self.ready and self.referee.reached:
            raise Stop(Status.TARGET_REACHED)
        if not complete and self.nfev >= self.limits.max_evals:
            raise Stop(Status.MAX_EVALS)
        if perf_counter() > self.limits.deadline:
            raise Stop(Status.MAX_TIME)
