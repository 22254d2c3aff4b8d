"""Restarted evolutionary runs, each advanced a turn at a time."""

import logging
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import Steps
from hyal._inner.adaptive import CMAES
from hyal._lagrangian.loop import Loop, Setup
from hyal._model.contracts import Inner
from hyal._search.accounts import Account
from hyal._search.context import Context
from hyal._search.local_solves import LocalSolves
from hyal._search.optima import Found
from hyal._search.polishing import Polishing
from hyal._search.runs import advance, new_loop, population_size, search_name, settle
from hyal._search.scan import scan

logger = logging.getLogger("hyal")

_SMALLEST_SCALE = 1e-100  # so that a penalty divided by its square is finite


@dataclass(eq=False)
class Series:
    """The runs of one inner search, one after the other, each with twice the population."""

    inner: Inner
    name: str
    work: float = 0.0
    restarts: int = 0
    busy: bool = False
    run: tuple[Loop, Polishing] | None = None


class Evolution:
    """The inner searches take turns. With evaluations in flight, there are as many series as needed."""

    def __init__(self, context: Context, local: LocalSolves | None) -> None:
        self._context, self._local = context, local
        self.inners = context.method.inners
        if context.variables.size > context.policy.cmaes_variables:
            self.inners = tuple(inner for inner in self.inners if not isinstance(inner, CMAES)) or self.inners
        self.account = Account(
            usual=population_size(context, 0) * context.policy.generations(context.variables.size)
        )
        self._series = [Series(inner, search_name(inner)) for inner in self.inners]
        self._starts = deque(context.task.starts)
        self._scale_caps = np.full(1 + len(context.view.equality), np.inf)
        self._runs = 0
        self._calibrated = False

    @property
    def crowding(self) -> float:
        """How many series there are for each inner search."""
        return len(self._series) / len(self.inners)

    @property
    def evaluations(self) -> float:
        """Those of all the populations."""
        return sum([series.work for series in self._series])

    def suggest(self, x: Floats) -> None:
        """Let the next run start from x."""
        self._starts.appendleft(x)

    def turns(self) -> list[Steps[None]]:
        """The next turn of the series that has had the least; in the kernels, of all that are free."""
        context = self._context
        if not self._calibrated:
            self._calibrated = True
            return [self._calibrate()]
        free = sorted((series for series in self._series if not series.busy), key=lambda series: series.work)
        if not free and context.task.parallelism > 1:
            inner = self.inners[len(self._series) % len(self.inners)]
            free = [Series(inner, search_name(inner), min(series.work for series in self._series))]
            self._series += free
        chosen = free if context.view.compiled is not None and not context.record.is_limited else free[:1]
        for series in chosen:
            series.busy = True
        return [self._turn(series) for series in chosen]

    def _calibrate(self) -> Steps[None]:
        context, policy = self._context, self._context.policy
        points = context.region.sample(
            context.rng, policy.cheap_sample if context.view.compiled else policy.sample
        )
        context.calibrate(points, (yield points))

    def _turn(self, series: Series) -> Steps[None]:
        context, policy = self._context, self._context.policy
        loop, polishing = series.run = series.run or self._begin(series)
        allowed = max(policy.least_turn_cost / context.cost, policy.turn_share * self.account.work)
        before = loop.evaluations
        yield from advance(context, loop, series.name, polishing.wait(loop), allowed, polishing.narrow)
        series.work += loop.evaluations - before
        self.account.idle_evaluations += loop.evaluations - before
        ended, found = yield from self._judge(loop, polishing)
        if ended:
            series.run, series.restarts = None, series.restarts + 1
            self.account.count_search()
            if found is not None:
                found.runs += 1
            yield from scan(context)
        series.busy = False

    def _judge(self, loop: Loop, polishing: Polishing) -> Steps[tuple[bool, Found | None]]:
        """Whether the run is over, and the optimum that it came to. This may take a local solve."""
        context, iterate = self._context, loop.iterate
        if iterate.diverging:
            self._scale_caps = np.minimum(self._scale_caps, scale_caps(context, loop))
            return True, None
        if (found := polishing.confirmed(loop)) is not None:
            found.count += 1
            return True, found
        if self._local is not None and (iterate.ended or polishing.is_due(loop)):
            shortest, longest = context.policy.polish_reach
            reach = min(max(iterate.share, shortest), longest)
            _, found = yield from self._local.solve(iterate.x, reach, loop.region.width, "an iterate")
            polishing.note(loop, found)
        return iterate.ended, (yield from settle(context, loop)) or found

    def _begin(self, series: Series) -> tuple[Loop, Polishing]:
        context, policy, size = self._context, self._context.policy, self._context.variables.size
        region = context.explore(self._runs)
        x = self._starts.popleft() if self._starts else region.sample(context.rng, 1)[0]
        divisors = np.minimum(context.scales.spreads, self._scale_caps)
        divisors[1:] *= policy.constraint_scales[self._runs % len(policy.constraint_scales)]
        population = population_size(context, series.restarts)
        logger.info(
            "Starting search %d of %s, after %d evaluations.",
            series.restarts + 1,
            series.name,
            context.budget.count,
        )
        region = region.around(x)
        x = np.clip(x, region.lower, region.upper)  # a given point may lie outside the implied bounds
        generations = int(policy.generations(size)) * (context.effort if series.restarts % 2 else 1)
        setup = Setup(series.inner, region, x, population, generations, divisors)
        self._runs += 1
        return new_loop(context, setup), Polishing(context, first=series.restarts == 0)


def scale_caps(context: Context, loop: Loop) -> Floats:
    """Divisors under which the first penalty would have cancelled what a diverging iterate gained.

    A violation v adds (v / s)^2 spreads of f, so s = v sqrt(spread / gain). They are inf for the others.
    """
    row, violation = loop.iterate.row, loop.state.violation * loop.divisors[1:]
    enough = violation * math.sqrt(context.scales.spreads[0] / abs(loop.iterate.best_score - row[0]))
    broken = violation > context.scales.tolerances
    return np.append(np.inf, np.where(broken, np.maximum(enough, _SMALLEST_SCALE), np.inf))
