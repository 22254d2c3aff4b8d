"""Evaluating a batch of points, with a barrier at its end: here, on workers, or through a user's map."""

import math
import queue
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import suppress
from time import perf_counter
from typing import Any, Generic, TypeVar

from hyal._arrays import Floats
from hyal._errors import HyalError, InputError
from hyal._evaluation.calls import Caller, Outcome, note_point
from hyal._evaluation.jobs import SLICE_SECONDS, Job, Report

Deliver = Callable[[int, Outcome], None]
Map = Callable[[Any, Any], Iterable[Any]]
Submit = Callable[[Floats], Future[Report]]
Key = TypeVar("Key")

# An endless wait is deaf to Ctrl-C on Windows.
_WAIT_SECONDS = 0.2


class Tasks(Generic[Key]):
    """The tasks that are with the workers. Each has a key, which comes back with its report."""

    def __init__(self, submit: Submit) -> None:
        self._submit = submit
        self._running: dict[Future[Report], tuple[Key, Floats]] = {}
        self._finished: queue.SimpleQueue[Future[Report]] = queue.SimpleQueue()

    def __len__(self) -> int:
        return len(self._running)

    def start(self, key: Key, points: Floats) -> None:
        """A pool that refuses the task is reported like any other failure, when the task is taken."""
        try:
            future = self._submit(points)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._running[future] = key, points
        future.add_done_callback(self._finished.put)

    def take(self, *, wait: bool) -> tuple[Key, Report] | None:
        """The task that finished first; or None, if there is none, even after a short wait."""
        if wait and self._running and self._finished.empty():
            # An executor that runs in simulated time, or lazily, moves on only when it is asked for a result.
            with suppress(Exception):
                next(iter(self._running)).result(timeout=0)
        try:
            future = self._finished.get(wait and bool(self._running), _WAIT_SECONDS)
        except queue.Empty:
            return None
        if future not in self._running:  # recalled
            return self.take(wait=False)
        key, points = self._running.pop(future)
        try:
            return key, future.result()
        except Exception as error:
            return key, Report([], explain(error, points), 0.0)

    def recall(self) -> None:
        """Take back the tasks that still wait in an executor's own queue."""
        for future in [future for future in self._running if future.cancel()]:
            del self._running[future]


class Pool:
    """Keeps each of `size` workers at one task. A size of None is not known, so every point is handed over.

    Attributes:
        queues: whether tasks may wait in a queue of the workers' own, from which they can be recalled.
        busy, available: the seconds that workers spent on batches, and the seconds that they could have.
    """

    def __init__(
        self,
        submit: Submit,
        size: int | None,
        *,
        vectorized: bool,
        journaled: bool,
        timed: bool = False,
        queues: bool = False,
    ) -> None:
        self.submit, self.size, self.queues = submit, size, queues
        self._vectorized, self._journaled, self._timed = vectorized, journaled, timed
        self._quick = False  # whether points take so little time that several should share a task
        self.busy = self.available = 0.0

    def run(self, points: Floats, deliver: Deliver, deadline: float) -> None:
        """Call `deliver(index, outcome)` as each point finishes."""
        tasks: Tasks[list[int]] = Tasks(self.submit)
        began, first = perf_counter(), not self.busy
        try:
            longest = self._drive(tasks, points, deliver, deadline)
        finally:
            tasks.recall()
        # The first batch waits for the workers to start, which is no fault of the barrier.
        self.available += (self.size or 0) * (longest if first else perf_counter() - began)

    def _drive(self, tasks: Tasks[list[int]], points: Floats, deliver: Deliver, deadline: float) -> float:
        """Returns the seconds that the longest task took."""
        waiting, size = deque(range(len(points))), self.size or len(points)
        failure: BaseException | None = None
        longest = 0.0
        while True:
            if failure is None and perf_counter() <= deadline:
                while waiting and len(tasks) < size:
                    indices = [waiting.popleft() for _ in range(self._share(len(waiting), len(points), size))]
                    tasks.start(indices, points[indices])
            elif self.queues:
                tasks.recall()
            if not tasks:
                break
            if (taken := tasks.take(wait=True)) is None:
                continue
            indices, report = taken
            for index, outcome in zip(indices, report.outcomes, strict=False):
                try:
                    deliver(index, outcome)
                except HyalError as error:
                    failure = error if failure is None else failure
            waiting.extendleft(reversed(indices[len(report.outcomes) :]))
            self._quick = report.seconds < SLICE_SECONDS * len(report.outcomes) / 2
            self.busy, longest = self.busy + report.seconds, max(longest, report.seconds)
            failure = report.error if failure is None else failure
            if failure is not None and not worth_waiting(failure, journaled=self._journaled):
                break
        if failure is not None:
            raise failure
        return longest

    def _share(self, waiting: int, total: int, size: int) -> int:
        """How many points the next task gets."""
        if self._timed:
            return 1
        if self._vectorized:
            return min(waiting, math.ceil(total / size))
        return math.ceil(waiting / size) if self._quick and not self._journaled else 1


class MappedPool:
    """Hands each batch to `mapper(function, points)`, which keeps their order and may be lazy."""

    def __init__(self, mapper: Map, job: Job) -> None:
        self._mapper, self._job = mapper, job

    def run(self, points: Floats, deliver: Deliver, deadline: float) -> None:
        """Call `deliver(index, outcome)` as the map gives each point back."""
        if perf_counter() > deadline:
            return
        reports = _explained(self._mapper, self._job, list(points))
        remaining = iter(reports if isinstance(reports, Iterable) else ())
        lazy = isinstance(reports, Iterator)
        failure: BaseException | None = None
        for index in range(len(points)):
            report = _explained(next, remaining, None)
            if not isinstance(report, Report):
                raise InputError("workers(function, points) must return function(x) for each x, as map does")
            for outcome in report.outcomes:
                deliver(index, outcome)
            if failure is None:
                failure = report.error
            if lazy and (failure is not None or perf_counter() > deadline):
                break
        else:
            next(remaining, None)  # lets a generator finish
        if failure is not None:
            raise failure


class NoPool:
    """Calls the functions in this process."""

    def __init__(self, caller: Caller) -> None:
        self._caller = caller

    def run(self, points: Floats, deliver: Deliver, deadline: float) -> None:
        """Call `deliver(index, outcome)` after each call."""
        step = len(points) if self._caller.vectorized else 1
        for first in range(0, len(points), step):
            if perf_counter() > deadline:
                break
            for index, outcome in enumerate(self._caller.outcomes(points[first : first + step]), first):
                deliver(index, outcome)


def worth_waiting(failure: BaseException, *, journaled: bool) -> bool:
    """Whether to finish the evaluations under way: only if a journal will keep them, and not on Ctrl-C."""
    return journaled and isinstance(failure, Exception)


def explain(error: Exception, points: Floats | None = None) -> Exception:
    """A pool's own exception in plain words, if it tells of a lost worker or a lost task."""
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
        cause = (
            "a worker died while it evaluated the functions: a crash in native code, os._exit or lack of "
            "memory can do that"
        )
    elif isinstance(error, CancelledError):
        cause = "an evaluation was cancelled from outside, as when a cluster is restarted or a pool is closed"
    else:
        return error
    loss = HyalError(f"{cause}. A journal holds every finished evaluation, so the same call resumes from it")
    if points is not None:
        note_point(loss, "that worker", points.T)
    loss.__cause__ = error
    return loss


def _explained(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        if (loss := explain(error)) is error:
            raise
        raise loss from error
