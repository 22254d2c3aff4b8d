"""What the kinds of integer step share."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.scales import Scales, resolution
from hyal._evaluation.steps import Steps
from hyal._evaluation.view import ProblemView
from hyal._integer.followers import Followers
from hyal._integer.policy import IntegerPolicy
from hyal._integer.structure import Structure
from hyal._local.outcome import Known, LocalEnd, Start
from hyal._local.solve import local_solve
from hyal._model.contracts import Local
from hyal._model.variables import Region

Point = tuple[Floats, Floats]  # x and its row
Standing = tuple[float, float]  # the archive's (excess, score)
Bounds = tuple[Floats, Floats]

# A gain in f below this relative size is within a local solve's inaccuracy.
_GAIN = 1e-6
_REMEMBERED = 100_000  # assignments


class Workspace:
    """The search renews the attributes that describe the run before each step.

    Attributes:
        best, lead: the incumbent and its standing, which a step's own points may replace.
        ends: the points that this step has reached.
        work: this step's own nanoseconds, outside evaluations, jobs and local solves.
        spent, allowance: all of this step's nanoseconds so far, and about how many it may have.
        tried: the assignments of the integers that a local solve has been made for, oldest first.
        relaxed: the latest solution of the whole relaxation, if there is one.
        settled: no assignment is left that could beat `best`.
    """

    scales: Scales
    region: Region
    known: Known
    optima: Sequence[LocalEnd]
    rng: np.random.Generator
    best: Point
    lead: Standing

    def __init__(self, view: ProblemView, solver: Local | None, policy: IntegerPolicy) -> None:
        self.view, self.solver, self.policy, self.variables = view, solver, policy, view.variables
        self.integers = np.flatnonzero(view.variables.integer)
        self.ends: list[LocalEnd] = []
        self.work = self.spent = self.allowance = 0.0
        self.tried: dict[bytes, None] = {}
        self.relaxed: LocalEnd | None = None
        self.settled = False

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.view, *self.best)

    @cached_property
    def followers(self) -> Followers:
        return Followers(self.view, self.structure, self.policy.substitutes)

    @cached_property
    def bounds(self) -> Bounds:
        """The variables' bounds, tightened by the constraints, with inf for each open side."""
        return self.tighten(*self.variables.box, np.inf) or self.variables.box

    @property
    def has_time(self) -> bool:
        return self.spent + self.work < self.allowance

    @property
    def feasible(self) -> bool:
        """Whether `best` is."""
        return self.lead[0] == 0

    @property
    def cutoff(self) -> float:
        """The objective that a point must beat to be a clear gain."""
        f = float(self.best[1][0])
        if not self.feasible:
            return np.inf
        return f - resolution(f, self.scales.spreads[0], max(self.view.tol, _GAIN)) - self.scales.noise[0]

    def standing(self, row: Floats) -> Standing:
        """A lower one is better."""
        return self.view.referee.judge(np.ascontiguousarray(row))

    def key(self, x: Floats) -> bytes:
        """The assignment of a point's integers."""
        return (np.rint(x[self.integers]) + 0.0).tobytes()

    def tighten(self, lower: Floats, upper: Floats, cutoff: float) -> Bounds | None:
        """The part of a box that may hold a feasible point with f <= cutoff; None if no part may."""
        compiled = self.view.compiled
        if compiled is None or not self.policy.propagates:
            return lower, upper
        self.work += self.policy.propagation_cost * len(compiled.graph.ops)
        return compiled.tighten(lower, upper, self.scales.tolerances, cutoff)

    def sample(self, count: int) -> Floats:
        """Uniform points of the region, within the tightened bounds. Integers are not rounded."""
        lower, upper = (np.clip(side, *self.bounds) for side in (self.region.lower, self.region.upper))
        return lower + (upper - lower) * self.rng.random((count, len(lower)))

    def start(
        self, x: Floats, known: Known, lower: Floats | None = None, upper: Floats | None = None
    ) -> Start:
        """For a local solve from x."""
        width, seed = self.region.around(x).width, int(self.rng.integers(1 << 62))
        return Start(x, width, self.policy.reach, known, seed, lower, upper)

    def solve_held(self, x: Floats) -> Steps[LocalEnd]:
        """The best point near x with its integers held, which is kept among this step's ends."""
        x = self.variables.project(x)
        if len(self.tried) == _REMEMBERED:
            del self.tried[next(iter(self.tried))]
        self.tried[self.key(x)] = None
        if self.solver is None or self.variables.integer.all():
            end = LocalEnd(x, (yield x[None])[0], None, None, False, False, self.scales.tolerances)
        else:
            end = yield from local_solve(self.view, self.solver, self.scales, self.start(x, self.known))
        self.keep(end)
        return end

    def keep(self, end: LocalEnd) -> None:
        """Add to this step's ends."""
        self.spent += end.work
        if not np.isnan(end.row[0]):
            self.ends.append(end)
            standing = self.standing(end.row)
            if end.stationary and standing[0]:  # it is feasible under the tolerances measured there
                standing = 0.0, float(end.row[0])
            if standing < self.lead:
                self.best, self.lead = (end.x, end.row), standing
