"""Integer steps as a search uses them: what they are told, and what becomes of their ends."""

import logging
import math

from hyal._evaluation.steps import Steps
from hyal._integer.search import IntegerSearch
from hyal._search.accounts import Account
from hyal._search.context import Context

logger = logging.getLogger("hyal")


class IntegerSteps:
    """One step at a time, from the incumbent."""

    def __init__(self, context: Context) -> None:
        self._context, policy = context, context.policy
        scale = policy.cheap_integer_share if context.view.compiled else policy.integer_share
        self.account = Account(scale=scale, usual=policy.integers.step_work[0] / context.cost)
        self._search = IntegerSearch(
            context.view, context.method.local, policy.integers, context.cost, context.budget.deadline
        )
        count = int(context.variables.integer.sum())
        self._least, self._most = (limit(count) for limit in policy.idle_integer_steps)
        self._exhausted_at: tuple[float, float] | None = None  # the incumbent's standing then

    def is_wanted(self, patience: float, regardless: bool) -> bool:
        """Whether the steps since the last gain are too few to give up, and some could still gain.

        That none can rests on convexity that was only sampled, so a search may go on `regardless`.
        """
        archive, then, idle = self._context.archive, self._exhausted_at, self.account.idle_searches
        excess, score = archive.standing
        if regardless or excess == math.inf:
            return excess < math.inf
        if then and (excess or (not then[0] and score >= then[1] - archive.optima.gap(score))):
            return False
        return idle < self._least or (idle < self._most and self.account.idle_work < patience)

    def turns(self) -> list[Steps[None]]:
        """The next step, unless one is under way or no point is usable yet."""
        return [] if self.account.live or self._context.archive.incumbent is None else [self._step()]

    def _step(self) -> Steps[None]:
        context, archive = self._context, self._context.archive
        context.record.permit()
        best, region, before = archive.incumbent, context.explore(0), archive.standing
        assert best is not None
        optima = [found.end for found in archive.optima.found]
        step = yield from self._search.step(
            context.scales, region, best, before, optima, archive.optima.known, context.seed()
        )
        logger.info("Made an integer step, %s, after %d evaluations.", step.name, context.budget.count)
        context.work += step.work / context.cost
        for end in step.ends:
            context.file(end, region.width)
        self.account.count_search()
        self._exhausted_at = before if step.exhausted else None
        if step.ends:
            end = min(step.ends, key=lambda end: archive.referee.judge(end.row))
            context.record.add(context, "integer", end.x, end.row, end.multipliers)
