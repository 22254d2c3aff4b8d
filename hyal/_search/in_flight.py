"""The evaluator with no barrier: it hands out points one by one, and takes their answers in any order.

What starts next depends only on the order of the answers, never on when points were taken. So telling a
journal's records again, in their order, brings a new process to where the old one was.
"""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.budget import Stop
from hyal._kernels.rows import missing
from hyal._model.result import Status
from hyal._search.activity import Activity
from hyal._search.context import Context
from hyal._search.evaluators import Calls
from hyal._search.scheduler import Scheduler

# Where most points are known, as among a few integers, new activities add none. So one answer starts no
# more than this many for each worker, and no more than that many wait.
_ACTIVITIES_A_WORKER = 2


@dataclass(eq=False)
class Waiting:
    """An activity's request, and how many of its points lack an answer."""

    activity: Activity
    points: Floats
    lacking: int


class InFlight:
    """Keeps at least `parallelism` points wanted, by starting activities."""

    def __init__(self, context: Context, scheduler: Scheduler, calls: Calls) -> None:
        self._context, self._scheduler, self._calls = context, scheduler, calls
        self._wanted: dict[bytes, list[Waiting]] = {}
        self._queued: dict[bytes, None] = {}  # wanted but not yet taken, oldest first

    @property
    def taken(self) -> list[bytes]:
        """The points that have been handed out and not answered."""
        return [key for key in self._wanted if key not in self._queued]

    @property
    def outstanding(self) -> int:
        """How many those are."""
        return len(self._wanted) - len(self._queued)

    def is_wanted(self, key: bytes) -> bool:
        """Whether an activity waits for this point."""
        return key in self._wanted

    def take(self, most: int) -> Floats:
        """Up to `most` points to evaluate, within the budget. Raises `Stop` once that is spent."""
        context = self._context
        if self._scheduler.done:
            most = 0
        else:
            self._calls.check(unmet=True)
        keys = [*islice(self._queued, max(min(most, context.budget.remaining - self.outstanding), 0))]
        for key in keys:
            del self._queued[key]
        return np.frombuffer(b"".join(keys)).reshape(len(keys), context.variables.size).copy()

    def keep(self, key: bytes, row: Any) -> list[Waiting]:
        """Put an answer in the archive, and return the requests that wanted it."""
        context = self._context
        is_new, wanting = self._calls.store(key, row), self._wanted.pop(key, [])
        self._queued.pop(key, None)
        context.open()
        if is_new and not wanting:
            self._calls.adopt([key])
        elif is_new and context.is_open and isinstance(row, np.ndarray):
            context.archive.offer(np.frombuffer(key).reshape(1, context.variables.size), row[None])
        return wanting

    def tell(self, key: bytes, row: Any) -> None:
        """Take an answer, and let the search go on from it."""
        wanting = self.keep(key, row)
        if self._context.is_open and self._context.archive.referee.reached:
            raise Stop(Status.TARGET_REACHED)
        if not wanting or self._scheduler.done:  # any other gain is noted when its activity ends
            self._scheduler.review()
        for waiting in wanting:
            waiting.lacking -= 1
            if not waiting.lacking:
                self._scheduler.resume(waiting.activity, self._rows(waiting.points))
                self._enter(waiting.activity)
        self.fill()

    def fill(self) -> None:
        """Start activities until enough points are wanted, or the scheduler has none to start."""
        context, scheduler = self._context, self._scheduler
        parallelism, started = context.task.parallelism, 0
        most = _ACTIVITIES_A_WORKER * parallelism
        while len(self._wanted) < parallelism:
            if self._wanted and max(started, len(scheduler.live)) >= most:
                break
            if not (activities := scheduler.start()):
                break
            started += len(activities)
            for activity in activities:
                self._enter(activity)
        if not self._wanted and context.is_open:
            context.stored.trim(len(context.scales.spreads))

    def _enter(self, activity: Activity) -> None:
        """Queue an activity's request, after answering those whose points are all known."""
        context = self._context
        while activity.request is not None:
            points = context.variables.project(activity.request)  # type: ignore[arg-type]
            if new := missing(context.stored.rows, points, len(points)):
                waiting = Waiting(activity, points, len(new))
                for key in new:
                    if key not in self._wanted:
                        self._wanted[key], self._queued[key] = [], None
                    self._wanted[key].append(waiting)
                return
            self._scheduler.resume(activity, self._rows(points))

    def _rows(self, points: Floats) -> Floats | None:
        context = self._context
        return context.stored.gather(points, len(context.scales.spreads))[0] if context.is_open else None
