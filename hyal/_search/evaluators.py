"""The evaluators that answer a request at once: Python calls here, and a compiled program in `waves.py`.

Each projects the points, counts them, offers them to the archive, and raises `Stop` at a limit.
"""

import math
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.black_box import UNUSABLE
from hyal._evaluation.budget import Stop
from hyal._evaluation.steps import Request
from hyal._kernels.rows import gather, keep, missing
from hyal._model.result import Status
from hyal._search.context import Context

# Kernels pause this often, and a slow batch reports this often, for Ctrl-C, `max_time` and the progress line.
PAUSE_SECONDS = 0.1

Watch = Callable[[Context], None]


class Evaluator:
    """What all evaluators share. `watch` is shown the search after each answer."""

    def __init__(self, context: Context, watch: Watch | None) -> None:
        self._context, self._budget, self._watch = context, context.budget, watch

    def check(self, *, unmet: bool = False) -> None:
        """Raise `Stop` if the target or a limit has been reached."""
        context = self._context
        if self._watch is not None:
            self._watch(context)
        if context.is_open and context.archive.referee.reached:
            raise Stop(Status.TARGET_REACHED)
        self._budget.check(unmet=unmet)


class Calls(Evaluator):
    """A black box, one batch at a time.

    A journal is read in its own order, for as long as a request lacks an answer. The same call thus meets
    each record when it asks for that point, and any other call adopts the records as data.
    """

    def __init__(self, context: Context, watch: Watch | None) -> None:
        super().__init__(context, watch)
        self._journal: Iterator[tuple[Floats, Any]] | None = None

    def records(self) -> Iterator[tuple[bytes, Any]]:
        """The journal's remaining points, as the bytes of their free variables, and their rows."""
        context = self._context
        if self._journal is None:
            with np.errstate(**context.task.user_errors):
                self._journal = context.black_box.replay()
        for x, row in self._journal:
            self._budget.replayed += 1
            yield context.variables.project(x[context.variables.free]).tobytes(), row

    def evaluate(self, request: Request) -> Floats | None:
        """The rows of these points; or None while no point has been usable."""
        context, budget = self._context, self._budget
        points = context.variables.project(request)  # type: ignore[arg-type]
        new = missing(context.stored.rows, points, len(points))
        try:
            if new and context.black_box.has_journal:
                self._replay(new)
            if new:
                self._call(points, new, budget.remaining)
        finally:
            rows = None
            if not context.is_open:
                context.open()
            if context.is_open:
                rows, _ = gather(context.stored.rows, points, len(context.scales.spreads))
                context.archive.offer(points, rows)
        self.check(unmet=bool(new))
        if rows is not None:
            context.stored.trim(rows.shape[1])
        return rows

    def adopt(self, keys: list[bytes]) -> None:
        """Give the archive these stored points, which no activity asked for."""
        context = self._context
        if keys and context.is_open:
            points = np.frombuffer(b"".join(keys)).reshape(len(keys), context.variables.size)
            context.archive.adopt(points, context.stored.gather(points, len(context.scales.spreads))[0])

    def adopt_rest(self) -> bool:
        """Adopt what is left of the journal. Returns whether there was any."""
        strangers = [key for key, row in self.records() if self.store(key, row)]
        self._context.open()
        self.adopt(strangers)
        return bool(strangers)

    def store(self, key: bytes, row: Any) -> bool:
        """Count a paid evaluation and keep its row. Returns whether its point is new."""
        rows = self._context.stored.rows
        self._budget.count += 1
        if row is not UNUSABLE and rows.get(key) is UNUSABLE:  # a failed job was run again
            del rows[key]
        return key not in rows and rows.setdefault(key, row) is row

    def real_row(self, x: Floats) -> Floats:
        """The real functions' row at a point that a program has evaluated, so not a new evaluation."""
        context, count = self._context, self._budget.count
        try:
            self._call(x[None], missing(context.stored.rows, x[None], 1), 1, math.inf)
        finally:
            self._budget.count = count
        return context.stored.gather(x[None], len(context.scales.spreads))[0][0]

    def _replay(self, new: dict[bytes, int]) -> None:
        """Read the journal until it has answered the new points, which leave `new`. Others are adopted."""
        context, strangers = self._context, []
        for key, row in self.records():
            if self.store(key, row) and new.pop(key, None) is None:
                strangers.append(key)
            if not new:
                break
        if strangers:
            context.open()
            self.adopt(strangers)
            if context.is_open and context.archive.referee.reached:
                raise Stop(Status.TARGET_REACHED)

    def _call(self, points: Floats, new: dict[bytes, int], most: int, deadline: float | None = None) -> None:
        """Evaluate the first `most` of the new points, and take those that finish out of `new`."""
        context, budget = self._context, self._budget
        black_box = context.black_box
        rows: list[Any] = [None] * min(len(new), most)
        fresh = points if len(rows) == len(points) else points.take([*new.values()][:most], 0)
        uncounted = black_box.count - budget.count
        if self._watch is not None:
            black_box.watch = self._reporter(self._watch, uncounted)
        try:
            with np.errstate(**context.task.user_errors):
                black_box.evaluate(context.variables.expand(fresh), rows, deadline or budget.deadline)
        finally:
            budget.count, black_box.watch = black_box.count - uncounted, None
            keep(context.stored.rows, new, rows)

    def _reporter(self, watch: Watch, uncounted: int) -> Callable[[], None]:
        """What keeps the count moving through a slow batch."""
        due = perf_counter() + PAUSE_SECONDS

        def report() -> None:
            nonlocal due
            if (now := perf_counter()) >= due:
                self._budget.count, due = self._context.black_box.count - uncounted, now + PAUSE_SECONDS
                watch(self._context)

        return report
