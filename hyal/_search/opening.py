"""The first evaluations: they show the functions' sizes and spreads, and find a usable point."""

from collections.abc import Callable

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.budget import Stop
from hyal._evaluation.steps import Steps
from hyal._model.result import Status
from hyal._search.activity import Activity
from hyal._search.context import Context


class Opening:
    """The user's starts and a few random points; then more, for as long as none is usable.

    With several evaluations in flight each point is an activity, so that the slowest holds up nothing.
    With `has_program`, it makes few real calls, and looks further once `adopt_program` has been called.
    """

    def __init__(self, context: Context, has_program: bool, adopt_program: Callable[[], None]) -> None:
        self._context, self._adopt_program = context, adopt_program
        policy, size = context.policy, context.variables.size
        self._queue = np.vstack([context.task.starts, context.region.sample(context.rng, policy.probes)])
        self._least = self._most = len(self._queue)
        if size:
            self._most += int(policy.most_real_probes if has_program else policy.most_probes(size))
        self._has_program = has_program
        self._turn = self._asked = self._answered = 0

    @property
    def done(self) -> bool:
        if self._context.is_open:
            return self._answered >= self._least and not (self._turn == 0 and len(self._queue))
        return self._has_program and self._answered >= self._most

    def finish(self) -> None:
        """Go over to the kernels, if there is a program, and look there for a first usable point."""
        self._adopt_program()
        context, most = self._context, self._context.policy.most_probes(self._context.variables.size)
        while context.view.compiled is not None and context.sample is None and self._asked < most:
            points = self._further_points()
            self._turn, self._asked = self._turn + 1, self._asked + len(points)
            context.calibrate(points, context.evaluator.evaluate(points))

    def review(self) -> None:
        pass

    def reason(self) -> str:
        return "the first points are in"

    def next_activities(self, live: int, room: int) -> list[Activity]:
        context = self._context
        if self._answered >= self._most and not context.is_open:
            raise Stop(Status.NO_USABLE_POINT)
        if not len(self._queue):
            if self._asked >= self._most:
                return []
            self._queue, self._turn = self._further_points(), self._turn + 1
        count = len(self._queue) if context.task.parallelism == 1 else 1
        points, self._queue = self._queue[:count], self._queue[count:]
        self._asked += count
        return [Activity(self._probe(points))]

    def _probe(self, points: Floats) -> Steps[None]:
        rows = yield points
        self._answered += len(points)
        if rows is not None:
            self._context.calibrate(points, rows)

    def _further_points(self) -> Floats:
        """Anywhere; or, once the first points have failed, by turns further out and nearer a start."""
        context, policy, turn = self._context, self._context.policy, self._turn
        if context.sample is not None or self._answered < self._least:
            return context.region.sample(context.rng, policy.probe_batch)
        widening, starts = (
            policy.probe_widenings[turn // 2 % len(policy.probe_widenings)],
            context.task.starts,
        )
        points = context.region.widened(widening).sample(context.rng, policy.probe_batch)
        if turn % 2 and len(starts):
            x = starts[turn // 2 % len(starts)]
            points = x + (points - x) * policy.nearest_probe ** context.rng.random((len(points), 1))
        return points
