"""The evaluator with no barrier: it hands out points one by one, and takes their answers in any order.

What starts next depends only on the order of the answers, never on when points were taken. So telling a
journal's records again, in their order, brings a new process to where the old one was.
"""

import heapq
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.budget import Stop
from hyal._evaluation.steps import Ahead, Either
from hyal._kernels.job import Job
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
    """An activity's points, or the two sides of its pairs, and the positions that lack an answer."""

    activity: Activity
    sides: list[Floats]
    lacking: set[int]


Wanting = list[tuple[Waiting, int]]  # the requests that want one point, and its position in each


class InFlight:
    """Keeps at least `parallelism` points wanted, by starting activities.

    The oldest activity's points go out first. It then runs at full speed, and younger ones fill its gaps.
    """

    def __init__(self, context: Context, scheduler: Scheduler, calls: Calls) -> None:
        self._context, self._scheduler, self._calls = context, scheduler, calls
        self._wanted: dict[bytes, Wanting] = {}
        self._queued: set[bytes] = set()  # wanted but not yet taken
        self._order: list[tuple[int, int, bytes]] = []  # a heap of them, and of some that were told unasked
        self._arrivals = itertools.count()

    @property
    def wanted(self) -> list[bytes]:
        """The points that activities wait for."""
        return list(self._wanted)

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
        keys: list[bytes] = []
        most = min(most, context.budget.remaining - self.outstanding)
        while self._order and len(keys) < most:
            if (key := heapq.heappop(self._order)[2]) in self._queued:
                self._queued.remove(key)
                keys.append(key)
        return np.frombuffer(b"".join(keys)).reshape(len(keys), context.variables.size).copy()

    def keep(self, key: bytes, row: Any) -> Wanting | None:
        """Put an answer in the archive. Returns who waits for it, or None if nobody has asked for it."""
        context = self._context
        is_new, wanting = self._calls.store(key, row), self._wanted.pop(key, None)
        self._queued.discard(key)
        context.open()
        if is_new and wanting is None:
            self._calls.adopt([key])
        elif is_new and context.is_open and isinstance(row, np.ndarray):
            context.archive.offer(np.frombuffer(key).reshape(1, context.variables.size), row[None])
        return wanting

    def tell(self, key: bytes, row: Any) -> None:
        """Take an answer, and let the search go on from it."""
        wanting = self.keep(key, row)
        if self._context.is_open and self._context.archive.referee.reached:
            raise Stop(Status.TARGET_REACHED)
        if wanting is None or self._scheduler.done:  # any other gain is noted when its activity ends
            self._scheduler.review()
        for waiting, position in wanting or ():
            if position not in waiting.lacking:  # the other of its pair came first
                continue
            waiting.lacking.remove(position)
            if not waiting.lacking:
                self._scheduler.resume(waiting.activity, self._answer(waiting))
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
        """Queue an activity's request, after answering those whose points are known."""
        project, known = self._context.variables.project, self._context.stored.rows
        while (request := activity.request) is not None:
            if isinstance(request, Ahead):
                for key in missing(known, project(request.points), len(request.points)):
                    self._want(key, activity)
                self._scheduler.resume(activity, None)
                continue
            assert not isinstance(request, Job)
            sides = (request.first, request.second) if isinstance(request, Either) else (request,)
            waiting = Waiting(activity, [project(points) for points in sides], set())
            first = waiting.sides[0]
            is_known = not missing(known, first, len(first))
            for position, points in enumerate(() if is_known else zip(*waiting.sides, strict=True)):
                keys = [point.tobytes() for point in points]
                if not any(key in known for key in keys):
                    waiting.lacking.add(position)
                    for key in keys:
                        self._want(key, activity).append((waiting, position))
            if waiting.lacking:
                return
            self._context.budget.check()  # among a few integers, a whole run may need no new point
            self._scheduler.resume(activity, self._answer(waiting))

    def _want(self, key: bytes, activity: Activity) -> Wanting:
        if key not in self._wanted:
            self._wanted[key] = []
            self._queued.add(key)
            heapq.heappush(self._order, (activity.number, next(self._arrivals), key))
        return self._wanted[key]

    def _answer(self, waiting: Waiting) -> Any:
        context, points = self._context, waiting.sides[0]
        if not context.is_open:
            return None
        if len(waiting.sides) == 1:
            return context.stored.gather(points, len(context.scales.spreads))[0]
        second = np.array([point.tobytes() not in context.stored.rows for point in points])
        points = np.where(second[:, None], waiting.sides[1], points)
        return context.stored.gather(points, len(context.scales.spreads))[0], second
