"""The integer steps as the scheduler sees them: one bounded step a call, of the kind whose turn it is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hyal._evaluation.scales import Scales
from hyal._evaluation.steps import Steps, work_of
from hyal._evaluation.view import ProblemView
from hyal._integer.dives import Dives
from hyal._integer.exchanges import Exchanges
from hyal._integer.milps import HighsMILPs, Shared, SmallMILPs
from hyal._integer.policy import IntegerPolicy
from hyal._integer.tabu import Tabu
from hyal._integer.workspace import Point, Standing, Workspace
from hyal._local.outcome import Known, LocalEnd
from hyal._model.contracts import Local
from hyal._model.variables import Region


@dataclass(frozen=True, eq=False)
class IntegerEnd:
    """What one step came to.

    Attributes:
        name: the kind of step, for the history and the log.
        ends: the points that it reached.
        work: its own nanoseconds outside evaluations, jobs and those ends, estimated by counting.
        exhausted: further steps are pointless until the best point changes.
    """

    name: str
    ends: list[LocalEnd]
    work: float
    exhausted: bool


class Kind(Protocol):
    """One kind of step. It finds the run's state in the workspace, and leaves its ends there."""

    name: str

    @property
    def is_useful(self) -> bool:
        """Whether a step could gain anything now."""

    def step(self) -> Steps[None]: ...


@dataclass(eq=False)
class _Turns:
    """A kind's place in the stride schedule: the lowest `turn_at` goes next."""

    kind: Kind
    share: float
    factor: float = 1.0
    turn_at: float = 0.0
    gains: int = 0


class IntegerSearch:
    """Only one step may be under way at a time.

    `cost` is the nanoseconds of one evaluation, and `deadline` the `time.perf_counter()` that ends the run.
    """

    def __init__(
        self, view: ProblemView, solver: Local | None, policy: IntegerPolicy, cost: float, deadline: float
    ) -> None:
        self._space = space = Workspace(view, solver, policy)
        self._cost, self._total = cost, 0.0
        self._tabu = Tabu(space)
        is_compiled, has_solves = view.compiled is not None, solver is not None
        has_slopes, shared = is_compiled or view.variables.size <= policy.most_differenced, Shared()
        table: list[tuple[Kind, float]] = [
            (Dives(space), policy.dives * (is_compiled and has_solves)),
            (SmallMILPs(space, shared), policy.small_milps * has_slopes),
            (HighsMILPs(space, shared, deadline), policy.milps * has_slopes),
            (self._tabu, policy.tabu),
            (Exchanges(space), policy.exchanges * (has_solves and not view.variables.integer.all())),
        ]
        self._turns = [_Turns(kind, share) for kind, share in table if share]

    def step(
        self,
        scales: Scales,
        region: Region,
        best: Point,
        lead: Standing,
        optima: Sequence[LocalEnd],
        known: Known,
        seed: int,
    ) -> Steps[IntegerEnd]:
        """`best` is the incumbent and `lead` its standing. `optima` come best first."""
        space, policy = self._space, self._space.policy
        # A start from a MILP or a relaxation has entries like 1e-15, which say nothing of a variable's size.
        space.scales = scales if scales.measured else replace(scales, measured=True)
        space.region, space.best, space.lead = region, best, lead
        space.optima, space.known = optima, known
        space.rng, space.ends, space.settled = np.random.default_rng(seed), [], False
        space.work = space.spent = 0.0
        least, most = policy.step_work if space.view.compiled else (self._cost * len(best[0]), math.inf)
        space.allowance = min(max(policy.step_share * self._total, least), most)
        turns = self._next()
        if turns is None:
            return IntegerEnd("nothing", [], 0.0, True)
        cutoff = space.cutoff
        yield from self._counted(turns.kind.step())
        if self._is_tabu_due:  # so that a new best point is certified before a limit can end the run
            yield from self._counted(self._tabu.step())
        spent = space.spent + space.work + policy.setup_cost
        self._total += spent
        gained = space.lead[0] < policy.violation_gain * lead[0] or (
            space.feasible and space.best[1][0] < cutoff
        )
        turns.turn_at += spent / (turns.share * turns.factor)
        turns.gains += gained
        floor = policy.least_factor * (1 + turns.gains)
        turns.factor = min(max(turns.factor * (policy.growth if gained else policy.decay), floor), 1.0)
        return IntegerEnd(turns.kind.name, space.ends, space.work, space.settled)

    @property
    def _is_tabu_due(self) -> bool:
        return bool(self._space.policy.tabu) and self._space.feasible and self._tabu.is_due

    def _next(self) -> _Turns | None:
        """The kind furthest behind its share. One that rests may not save up turns."""
        useful = [turns for turns in self._turns if turns.kind.is_useful]
        now = min((turns.turn_at for turns in useful), default=math.inf)
        for turns in self._turns:
            if turns not in useful and useful:
                turns.turn_at = max(turns.turn_at, now)
        if self._is_tabu_due:
            return next(turns for turns in useful if turns.kind is self._tabu)
        return min(useful, key=lambda turns: turns.turn_at, default=None)

    def _counted(self, steps: Steps[None]) -> Steps[None]:
        """The same steps, with the work of each request added to the workspace's."""
        answer = None
        try:
            while True:
                request = steps.send(answer)
                answer = yield request
                self._space.spent += work_of(request, self._cost) * self._cost
        except StopIteration:
            return
        finally:
            steps.close()
