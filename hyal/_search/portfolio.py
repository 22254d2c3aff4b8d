"""The default search: local solves and evolutionary runs on one budget, and the rule that ends them.

Nothing here reads the clock or a cap, so a seed always gives the same points.
"""

import math
from dataclasses import dataclass

import numpy as np

from hyal._evaluation.gate import Stop
from hyal._model.result import Status
from hyal._model.variables import FAR
from hyal._search.context import Context
from hyal._search.evolution import Evolution
from hyal._search.least_violation import lessen_violation
from hyal._search.local_solves import LocalSolves


@dataclass
class Account:
    """One of the two kinds of search: its work in evaluations, and its claim on more."""

    work: float = 0.0
    turn: float = 0.0  # work divided by the share that it had then; the lower goes next
    work_at_gain: float = 0.0  # when either kind last improved the best point
    outcomes_at_gain: int = 0


class Portfolio:
    def __init__(self, context: Context) -> None:
        self._context, self._gate = context, context.gate
        self._size = self._gate.variables.size
        self._compiled = self._gate.compiled is not None
        has_local = context.method.local is not None and not self._gate.variables.integer.all()
        self._local = LocalSolves(context) if has_local else None
        self._evolution = Evolution(context, self._local)
        self._local_account, self._evolution_account = Account(), Account()
        self._standing = (math.inf, math.inf)
        self._local_share = 1.0
        # In the kernels, an iteration of a local solver takes as long as this many evaluations.
        self._iteration_cost = 3000 / (4 + self._size) if self._compiled else 0.0

    def run(self) -> None:
        context, gate, local = self._context, self._gate, self._local
        if self._compiled:
            self._survey()
        if local is not None:
            for x in context.starts if len(context.starts) else [None]:
                self._spend(self._local_account, lambda x=x: local.restart(x))
        if not self._compiled:
            self._survey()
        self._search()
        if gate.referee.standing[0] > 0:
            lessen_violation(context)
            if gate.referee.standing[0] == 0:
                self._note_gain()
                self._search()
        while context.keep_searching:
            before = gate.nfev
            self._search(more=True)
            if gate.nfev == before:  # every point of a small integer problem is known
                break

    def _survey(self) -> None:
        """Sample the region, for the scales of the objective and the constraints."""
        gate = self._gate
        gate.calibrate(gate.evaluate(self._context.region.sample(self._context.rng, 128 if self._compiled else 16)))

    def _search(self, more: bool = False) -> None:
        """Go on until both kinds have had enough since the last gain. With `more`, that counts from now."""
        local, accounts = self._local, (self._local_account, self._evolution_account)
        if more:
            self._reset()
        while True:
            want_local = local is not None and not self._local_enough(local)
            want_evolution = not self._evolution_enough(more)
            if want_local and not (want_evolution and accounts[1].turn <= accounts[0].turn):
                assert local is not None
                self._spend(accounts[0], local.restart)
            elif want_evolution:
                self._spend(accounts[1], self._evolution.advance)
            elif not self._polish_best():
                return
            if not (want_local and want_evolution):  # neither may save up turns while it rests
                accounts[0].turn = accounts[1].turn = max(accounts[0].turn, accounts[1].turn)

    def _work(self) -> float:
        return self._gate.proposed + (self._iteration_cost * self._local.iterations if self._local else 0.0)

    def _spend(self, account: Account, action) -> None:
        before = self._work()
        action()
        work = self._work() - before
        local = account is self._local_account
        account.work += work
        account.turn += work / self._local_share if local else work
        if self._note_gain() and len(self._context.optima.found) > 1:
            self._local_share = min(max(self._local_share * (1.5 if local else 0.5), 0.25), 4.0)

    def _note_gain(self) -> bool:
        """Whether the best point has clearly improved. If so, both kinds' patience starts again."""
        gate = self._gate
        excess, old_excess = gate.referee.standing[0], self._standing[0]
        if (best := gate.best) is None:
            return False
        score = best[1][0]
        if excess == 0 and (score < -FAR * gate.scales[0] or self._ran_away(best[0])):
            raise Stop(Status.UNBOUNDED)
        if excess or old_excess:
            gained = excess < 0.9 * old_excess
        else:
            gained = gate.referee.standing[1] < self._standing[1] - 100 * self._context.optima.margin(score)
        if gained:
            self._standing = gate.referee.standing
            self._reset()
        return gained

    def _ran_away(self, x: np.ndarray) -> bool:
        region = self._context.region
        return region.is_open and bool(
            ((region.open_lower & (x < -0.1 * FAR)) | (region.open_upper & (x > 0.1 * FAR))).any()
        )

    def _reset(self) -> None:
        for account, kind in ((self._local_account, self._local), (self._evolution_account, self._evolution)):
            account.work_at_gain = account.work
            account.outcomes_at_gain = len(kind.outcomes) if kind else 0

    def _distinct(self, outcomes: list[float]) -> int:
        """How many different values there are. Each failure to converge counts as one."""
        values = sorted(value for value in outcomes if value == value)
        margin = self._context.optima.margin
        steps = sum(b - a > 100 * margin(a) for a, b in zip(values, values[1:], strict=False))
        return len(outcomes) - len(values) + steps + bool(values)

    def _patience(self) -> float:
        """The evaluations that each kind may spend without a gain."""
        size, local = self._size, self._local
        if self._context.optima.best is None:
            return (200_000 + 50_000 * min(size, 100)) if self._compiled else 5000 + 3000 * min(size, 100)
        if local is not None and self._distinct(local.outcomes) == 1 == self._distinct(
            [found.row[0] for found in self._context.optima.found]
        ):
            return 10_000 if self._compiled else 400 + 100 * size
        return 50_000 * min(size, 40) if self._compiled else 4000 + 1500 * min(size, 40)

    def _local_enough(self, local: LocalSolves) -> bool:
        account = self._local_account
        if self._compiled and self._size <= 2:  # populations cover a plane far sooner
            return len(local.outcomes) >= (2 if self._context.optima.best else 20)
        distinct = self._distinct(local.outcomes)
        if distinct <= 1:
            return len(local.outcomes) >= 5
        if account.work - account.work_at_gain >= self._patience():
            return True
        return len(local.outcomes) - account.outcomes_at_gain >= min(10 * distinct, 100 + 10 * self._size)

    def _evolution_enough(self, more: bool) -> bool:
        account, best, outcomes = self._evolution_account, self._context.optima.best, self._evolution.outcomes
        if account.work - account.work_at_gain >= self._patience():
            return True
        if best is None or more:
            return False
        margin = 100 * self._context.optima.margin(best.row[0])
        agreeing = sum(abs(value - best.row[0]) <= margin for value in outcomes)
        needed = 3 if self._compiled else 4
        return agreeing >= needed and len(outcomes) - account.outcomes_at_gain >= 2

    def _polish_best(self) -> bool:
        """Solve locally from a best point that no search has converged on. Returns whether that gained."""
        optima, best, local = self._context.optima, self._gate.best, self._local
        if local is None or best is None:
            return False
        score = optima.score(best[1])
        if optima.best is not None and score >= optima.score(optima.best.row) - optima.margin(score):
            return False
        local.start_at(best[0], 1e-3)
        return self._note_gain()
