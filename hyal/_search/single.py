"""The published plan: one Augmented Lagrangian run from each starting point."""

import logging
from itertools import count

import numpy as np

from hyal._evaluation.steps import Steps
from hyal._lagrangian.loop import Setup
from hyal._local.outcome import LocalEnd
from hyal._search.activity import Activity
from hyal._search.context import Context
from hyal._search.local_solves import LocalSolves
from hyal._search.runs import advance, new_loop, search_name, settle

logger = logging.getLogger("hyal")


class SingleRuns:
    """One activity that makes the runs in turn. With `keep_searching`, more follow from random points."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._started = self.done = False

    def review(self) -> None:
        pass

    def next_activities(self, live: int, room: int) -> list[Activity]:
        if self._started:
            return []
        self._started = True
        return [Activity(self._runs() if self._context.variables.size else self._only_point(), self._end)]

    def reason(self) -> str:
        return "each search has ended"

    def _end(self, work: float) -> None:
        self.done = True

    def _only_point(self) -> Steps[None]:
        """Every variable is fixed."""
        context, x = self._context, np.empty(0)
        (row,) = yield x[None]
        if context.archive.feasible:
            end = LocalEnd(x, row, np.zeros(len(row) - 1), None, True, True, context.scales.tolerances)
            context.file(end, x)

    def _runs(self) -> Steps[None]:
        context, policy, task = self._context, self._context.policy, self._context.task
        if context.method.config.scaling:
            points = context.region.sample(context.rng, policy.sample)
            context.calibrate(points, (yield points))
        for turn in count():
            before = context.budget.count
            yield from self._run(turn)
            if turn + 1 >= len(task.starts) and not (task.keep_searching and context.budget.count > before):
                return

    def _run(self, turn: int) -> Steps[None]:
        context, policy, method = self._context, self._context.policy, self._context.method
        starts, size, (least, most) = context.task.starts, context.variables.size, policy.single_limits
        if turn == 0 and context.archive.adopted is not None:
            x = context.archive.adopted[0]
        else:
            x = starts[turn] if turn < len(starts) else context.region.sample(context.rng, 1)[0]
        inner = method.inners[turn % len(method.inners)]
        population = int(min(max(policy.single_population(size), least), most))
        setup = Setup(
            inner, context.region, x, population, int(policy.generations(size)), context.scales.spreads
        )
        loop, name = new_loop(context, setup), search_name(inner)
        logger.info("Starting search %d of %s, after %d evaluations.", turn + 1, name, context.budget.count)
        limit = method.config.max_iterations or policy.single_iterations
        # One iteration is kept back for the local solve.
        while not loop.iterate.converged and loop.iterate.iteration < limit - context.has_local:
            yield from advance(context, loop, name)
        yield from settle(context, loop)
        if context.has_local:
            yield from LocalSolves(context).solve(
                loop.iterate.x, policy.final_reach, loop.region.width, "the iterate"
            )
        elif not loop.iterate.converged:
            context.record.permit()
