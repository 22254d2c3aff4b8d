"""Local solves as a search uses them: where they start, and what becomes of their ends."""

import logging
from dataclasses import replace

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import Steps
from hyal._local.outcome import LocalEnd, Start
from hyal._local.solve import local_solve
from hyal._model.contracts import violation
from hyal._model.variables import Region
from hyal._search.accounts import Account
from hyal._search.context import Context
from hyal._search.hops import hop
from hyal._search.optima import LUCKY_DEVIATIONS, Found
from hyal._search.policy import Origin

logger = logging.getLogger("hyal")


class LocalSolves:
    """Restarts by the policy's tables, and single solves for other activities.

    Attributes:
        failures: the restarts from a usable point that reached no optimum.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self.account = Account(
            usual=context.policy.activity_cost / context.cost + 10 * context.variables.size
        )
        self.failures = 0
        self._turn = 0
        self._stalled: list[LocalEnd] = []
        self._screened: list[Floats] = []

    def solve(
        self, x: Floats, reach: float, width: Floats, name: str
    ) -> Steps[tuple[LocalEnd, Found | None]]:
        """Solve from x and file the end. Returns that, and the optimum that it is, if any."""
        context = self._context
        assert context.method.local is not None
        context.record.permit()
        logger.info("Starting a local solve from %s, after %d evaluations.", name, context.budget.count)
        start = Start(
            context.variables.project(x), width, reach, context.archive.optima.known, context.seed()
        )
        end = yield from local_solve(context.view, context.method.local, context.scales, start)
        found = context.file(end, width)
        # Among small jumps every solve stalls at one of them, wherever it starts, so all such ends count.
        if found is None and end.roughness is not None:
            found = self._agree(end)
        if end.row[0] == end.row[0]:
            context.record.add(context, "local", end.x, end.row, end.multipliers)
        return end, found

    def solve_from(self, x: Floats) -> Steps[None]:
        """A solve from a point that the user gave."""
        self._turn += 1
        region = self._context.region.around(x)
        end, found = yield from self.solve(
            x, self._context.policy.restarts[0].reach, region.width, "a given point"
        )
        self._count(end, found, independent=True)

    def restart(self) -> Steps[None]:
        """The next solve of the schedule."""
        context, policy, turn = self._context, self._context.policy, self._turn
        self._turn += 1
        region, optima = context.explore(turn), len(context.archive.optima.found)
        table = policy.rugged_restarts if optima > policy.many_optima else policy.restarts
        origin, reach = table[turn % len(table)]
        # With one optimum only, a hop would find it again and say nothing.
        if origin is Origin.HOP and optima != 1 and (incumbent := context.archive.incumbent) is not None:
            x = hop(context, incumbent[0], region.width)
        elif origin is Origin.SCREENED and turn == 0 and context.sample is not None:
            x = context.sample[0][self._merits(context.sample[1]).argmin()]
        elif origin is Origin.SCREENED:
            x = yield from self._screen(region)
        else:
            origin, x = Origin.UNIFORM, region.sample(context.rng, 1)[0]
        end, found = yield from self.solve(x, reach, region.width, origin.value)
        self._count(end, found, independent=origin is not Origin.HOP)

    def _count(self, end: LocalEnd, found: Found | None, independent: bool) -> None:
        self.account.count_search()
        if found is None and independent and end.roughness is None:
            found = self._agree(end)
        if found is not None:
            found.solves += independent
        elif end.row[0] == end.row[0]:  # an unusable start says nothing about the optima
            self.failures += 1

    def _agree(self, end: LocalEnd) -> Found | None:
        """Under noise no test can pass at a kink or beside failing runs. But solves that merely stall do so
        at different points, so several independent ones that end alike have found an optimum."""
        context, optima = self._context, self._context.archive.optima
        if end.noise is None or end.multipliers is None:
            return None
        self._stalled.append(end)
        score, reach = (
            optima.score(end),
            context.policy.agreeing_share * np.minimum(context.region.width, context.scales.sizes),
        )
        gap = optima.gap(score)
        if optima.best is None:  # then it does not yet allow for the noise of the constraints
            gap += LUCKY_DEVIATIONS * float((np.abs(end.multipliers) * end.noise[1:]).sum())
        alike = [
            other
            for other in self._stalled
            if abs(optima.score(other) - score) <= gap and (np.abs(other.x - end.x) <= reach).all()
        ]
        if len(alike) < context.policy.agreeing_solves:
            return None
        if len(alike) == context.policy.agreeing_solves:  # the earlier ones had not failed after all
            self.failures = max(self.failures - len(alike) + 1, 0)
        agreed = replace(min(alike, key=optima.score), stationary=True, certified=True, work=0.0)
        if end.roughness is not None:  # the best of them may have ended before the jumps were measured
            agreed = replace(agreed, noise=end.noise, roughness=end.roughness)
        return context.file(agreed, context.region.width)

    def _screen(self, region: Region) -> Steps[Floats]:
        """The best of a few points."""
        context, policy, evaluate = self._context, self._context.policy, self._context.view.evaluate
        few = min(round(policy.screened * context.cheapness), policy.most_screened)
        if context.view.compiled is None or evaluate is None or region.is_open:
            points = region.sample(context.rng, few)
            return points[self._merits((yield points)).argmin()]
        if not self._screened:  # at once, or the other solves of its wave would each do the same
            points = region.sample(context.rng, policy.screened_starts * few)
            best = self._merits(evaluate(points)).reshape(-1, few).argmin(axis=1)
            self._screened = list(points[best + few * np.arange(len(best))])
        return self._screened.pop()

    def _merits(self, rows: Floats) -> Floats:
        """The scaled objective plus the scaled violations; inf where unusable."""
        scaled = rows / self._context.scales.spreads
        merits = scaled[:, 0] + violation(scaled[:, 1:], self._context.view.equality).sum(axis=1)
        return np.where(np.isfinite(merits), merits, np.inf)
