"""Evaluating with no barrier: points are started one by one, and their answers collected as they come."""

from collections import deque
from collections.abc import Callable
from time import perf_counter

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.calls import Outcome
from hyal._evaluation.pools import MappedPool, NoPool, Pool, Tasks, worth_waiting


class Stream:
    """Calls `deliver(x, outcome)` for each point that it finishes. Points wait here for a free worker.

    A map, and this process, can only work in rounds: they get all the waiting points when asked to advance.

    Attributes:
        failure: the first exception. No point starts while it is set.
    """

    def __init__(
        self, pool: Pool | MappedPool | NoPool, deliver: Callable[[Floats, Outcome], None], *, journaled: bool
    ) -> None:
        self._pool, self._deliver, self._journaled = pool, deliver, journaled
        self._tasks: Tasks[Floats] | None = Tasks(pool.submit) if isinstance(pool, Pool) else None
        self._size = pool.size if isinstance(pool, Pool) else None
        self._queues = isinstance(pool, Pool) and pool.queues
        self._waiting: deque[Floats] = deque()
        self.failure: BaseException | None = None

    def __len__(self) -> int:
        """The points that wait or are under way."""
        return len(self._waiting) + len(self._tasks or ())

    def start(self, x: Floats) -> None:
        """Give `x` to a free worker, or queue it."""
        self._waiting.append(x)
        self._fill()

    def advance(self, deadline: float, *, wait: bool) -> None:
        """Deliver every point that has finished. With `wait`, give the first of them a short while."""
        self._drop_unwanted(deadline)
        if self._tasks is None:
            if wait and self._waiting:
                self._run_round(deadline)
            return
        while (taken := self._tasks.take(wait=wait)) is not None:
            (x, report), wait = taken, False
            self._fail(report.error)
            self._drop_unwanted(deadline)
            self._fill()  # before the journal is written, so that the worker does not wait for the disk
            for outcome in report.outcomes:
                self._hand_over(x, outcome)

    def raise_failure(self) -> None:
        """Raise the failure, if there is one, once the points that are worth waiting for are in."""
        failure = self.failure
        if failure is not None and not (len(self) and worth_waiting(failure, journaled=self._journaled)):
            self.failure = None
            raise failure

    def _fill(self) -> None:
        tasks = self._tasks
        while tasks is not None and self._waiting and self.failure is None:
            if self._size is not None and len(tasks) >= self._size:
                break
            x = self._waiting.popleft()
            tasks.start(x, x[None])

    def _drop_unwanted(self, deadline: float) -> None:
        if self.failure is not None or perf_counter() > deadline:
            self._waiting.clear()
            if self._tasks is not None and self._queues:
                self._tasks.recall()

    def _run_round(self, deadline: float) -> None:
        points = list(self._waiting)
        self._waiting.clear()
        try:
            self._pool.run(np.array(points), lambda i, outcome: self._deliver(points[i], outcome), deadline)
        except BaseException as error:
            self._fail(error)

    def _hand_over(self, x: Floats, outcome: Outcome) -> None:
        try:
            self._deliver(x, outcome)
        except Exception as error:
            self._fail(error)

    def _fail(self, error: BaseException | None) -> None:
        if self.failure is None:
            self.failure = error
