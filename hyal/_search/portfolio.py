"""The default search: local solves and evolutionary runs that share one budget.

Nothing here reads the clock or a cap, so a seed always gives the same points.
"""

import math

from hyal._arrays import Floats
from hyal._evaluation.gate import Stop
from hyal._model.result import Status
from hyal._search.context import Context
from hyal._search.evolution import Evolution
from hyal._search.least_violation import lessen_violation
from hyal._search.local_solves import LocalSolves
from hyal._search.scan import scan
from hyal._search.stopping import StoppingRule


class Portfolio:
    def __init__(self, context: Context) -> None:
        self._context, self._gate = context, context.gate
        self._local = LocalSolves(context) if context.has_local else None
        self._evolution = Evolution(context, self._local)
        self._rule = StoppingRule(context, self._local.tally if self._local else None, self._evolution.tally)
        self._standing = (math.inf, math.inf)  # of the best point at the last gain
        self._local_share = 1.0  # local solves' work for each unit of evolution's
        self._local_lead = 0.0  # how far they are ahead of that share
        # In the kernels, an iteration of a local solver takes as long as about this many evaluations.
        self._iteration_cost = 3000 / (4 + self._gate.variables.size) if self._gate.compiled else 0.0

    def run(self) -> None:
        context, gate = self._context, self._gate
        head_start = max(1800 / gate.variables.size, 200)  # evaluations
        if self._local is not None:
            for x in context.starts:
                self._solve_locally(x)
            # Most smooth problems fall to the first few local solves, so these do not wait their turn.
            while self._local.tally.work < head_start and self._rule.pending()[0]:
                self._solve_locally()
        gate.calibrate(gate.evaluate(context.region.sample(context.rng, 128 if gate.compiled else 16)))
        self._local_share, self._local_lead = 1.0, max(self._work() - head_start, 0.0)
        self._search()
        if gate.referee.standing[0] > 0:
            lessen_violation(context)
            if self._note_gain() and gate.referee.standing[0] == 0:
                self._search()
        while context.keep_searching:
            before = gate.nfev
            self._renew_patience()
            self._search(trust_agreement=False)
            if gate.nfev == before or gate.nfev > 100 * gate.variables.combinations:  # no new point is left
                break

    def _search(self, trust_agreement: bool = True) -> None:
        while True:
            local, evolution = self._rule.pending(trust_agreement)
            if local and (self._local_lead <= 0 or not evolution):
                self._solve_locally()
            elif evolution:
                self._evolve()
            elif not self._finish():
                return
            if not (local and evolution):  # neither may save up turns while it rests
                self._local_lead = 0.0

    def _work(self) -> float:
        return self._gate.proposed + (self._iteration_cost * self._local.iterations if self._local else 0.0)

    def _solve_locally(self, x: Floats | None = None) -> None:
        assert self._local is not None
        before = self._work()
        self._local.restart(x)
        self._local.tally.work += (work := self._work() - before)
        self._local_lead += work / self._local_share
        # The budget follows the gains: local solves that find nothing better get less and less of it.
        self._local_share = min(max(self._local_share * (2.0 if self._note_gain() else 0.85), 0.1), 1.0)

    def _evolve(self) -> None:
        before, proposed = self._work(), self._gate.proposed
        self._evolution.advance()
        self._evolution.tally.work += self._gate.proposed - proposed
        self._local_lead -= self._work() - before
        self._note_gain()

    def _note_gain(self) -> bool:
        """Whether the best point has clearly improved. If so, both kinds' patience starts again."""
        gate = self._gate
        if (best := gate.best) is None:
            return False
        (excess, score), (old_excess, old_score) = gate.referee.standing, self._standing
        if excess == 0 and self._context.ran_away(*best):
            raise Stop(Status.UNBOUNDED)
        if excess or old_excess:
            gained = excess < 0.9 * old_excess
        else:
            gained = score < old_score - self._context.optima.gap(score)
        if gained:
            self._standing = excess, score
            self._renew_patience()
        return gained

    def _renew_patience(self) -> None:
        self._evolution.tally.gain()
        if self._local is not None:
            self._local.tally.gain()

    def _finish(self) -> bool:
        """Converge on the best point, if no search has yet. Returns whether that gained."""
        scan(self._context)
        if self._local is not None and (best := self._unconverged()) is not None:
            self._local.start_at(best, 1e-3, self._context.region.width)
        if self._gate.referee.standing[0] == 0 and (best := self._unconverged()) is not None:
            self._evolution.close_in(best)
        return self._note_gain()

    def _unconverged(self) -> Floats | None:
        optima, best = self._context.optima, self._gate.best
        return None if best is None or optima.explains(*best, self._context.region.width) else best[0]
