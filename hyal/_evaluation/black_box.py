"""A problem's Python functions as one map from points to rows [f, h, g]."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from time import perf_counter
from typing import Any, Self

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._evaluation.calls import Caller, Outcome
from hyal._evaluation.jacobians import Jacobians
from hyal._evaluation.journal import Journal, fresh_seed
from hyal._evaluation.pools import MappedPool, NoPool, Pool
from hyal._evaluation.reader import UNUSABLE, RowReader
from hyal._evaluation.stream import Stream
from hyal._evaluation.told import read_told
from hyal._evaluation.workers import MAX_WORKERS, open_pool, read_workers
from hyal._kernels.rows import PointLoop
from hyal._model.functions import Layout
from hyal._model.problem import Problem
from hyal._registry.settings import as_count, as_number

__all__ = ["UNUSABLE", "Answer", "BlackBox"]

Answer = tuple[Floats, Any]  # a point with all its variables, and its row or UNUSABLE


class BlackBox:
    """Evaluates points here or on workers, and keeps the journal. Use it as a context manager.

    Args:
        workers: as in `solve`. None starts one for each of `parallelism`; 1 means this process.
        parallelism: how many points `start` may have in flight.
        timeout: the seconds after which an evaluation is ended, and counts as failed.
        calls: False if there is no function to call, so that all answers come through `accept`.

    Attributes:
        seed: the seed given; or else the journal's; or else a fresh one.
        has_jac: which pieces have a jac. Every row of the Jacobian is known if all of them do.
        watch: if set, called after each point of a batch that finishes on its own.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        workers: Any = None,
        parallelism: int = 1,
        journal: Any = None,
        seed: int | None = None,
        timeout: float | None = None,
        calls: bool = True,
    ) -> None:
        self.functions = functions = problem._functions
        self._problem, self._calls = problem, calls
        self._caller = Caller(
            functions, vectorized=problem.vectorized, skip=problem.on_error == "skip", names=problem._names
        )
        self._reader = RowReader(functions, self._caller.forms)
        self._loop = PointLoop(self._caller.at_point, self._reader, problem.lower.size)
        self.parallelism = as_count("parallelism", parallelism, 1, MAX_WORKERS)
        self._workers = read_workers(workers, self.parallelism) if calls else 1
        unlimited = timeout is None or (isinstance(timeout, float) and timeout == math.inf)
        self._timeout = None if unlimited else as_number("evaluation_timeout", timeout, 0, strict=True)
        self._journal = None if journal is None else Journal(journal, problem, seed, self._caller.forms)
        self._jacobians = Jacobians(problem, self._reader, self._journal)
        self._use(NoPool(self._caller))
        self._answers: list[Answer] = []
        self._stack = ExitStack()
        if self._journal is not None:
            seed = self._journal.seed
        self.seed = fresh_seed() if seed is None else seed
        self._count = 0
        self.has_jac: Flags = np.array([piece.jac is not None for piece in functions.pieces])
        self.watch: Callable[[], None] | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._journal is not None:
                stack.enter_context(self._journal)
            self._use(
                open_pool(
                    self._workers,
                    self._caller,
                    stack,
                    parallelism=self.parallelism,
                    journaled=self._journal is not None,
                    timeout=self._timeout,
                )
            )
            # Points that finished but were never collected still reach the journal.
            stack.callback(self._stream.advance, -math.inf, wait=False)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    @property
    def layout(self) -> Layout | None:
        """None until it is set, or some point has given finite outputs."""
        return self._reader.layout

    @layout.setter
    def layout(self, layout: Layout) -> None:
        self._reader.learn(layout)

    @property
    def count(self) -> int:
        """The points finished so far, replayed ones included."""
        return self._count + self._loop.count

    @property
    def has_journal(self) -> bool:
        return self._journal is not None

    @property
    def first_error(self) -> str | None:
        """The first exception that was skipped, or evaluation that ran out of time, as one line."""
        return self._reader.first_error

    @property
    def gradient_calls(self) -> int:
        """How often the objective's jac has been called."""
        return self._jacobians.gradient_calls

    def replay(self) -> Iterator[Answer]:
        """The journal's evaluations in the order of the file, once one of them has been checked again."""
        if self._journal is None:
            return iter(())
        if self._calls and isinstance(self._problem.noise, str):  # "auto", and so not known to be noisy
            self._journal.recheck(self._outcome_at)
        return ((np.frombuffer(x).copy(), self._finish(outcome)) for x, outcome in self._journal.evaluations)

    def evaluate(self, points: Floats, rows: list[Any], deadline: float = math.inf) -> None:
        """Set `rows[i]` to the row of `points[i]`, or to UNUSABLE.

        No point is started after `deadline`, a `time.perf_counter()`. Finished rows are filled in even
        when an exception comes out.
        """
        if not len(points):
            return
        if not self._direct:
            self._evaluate_apart(points, rows, deadline)
        elif self._caller.vectorized:
            self._evaluate_together(points, rows, deadline)
        else:
            self._loop.fill(points, rows, deadline, self.watch)

    @property
    def pending(self) -> int:
        """How many points `collect` has yet to give. An exception that it has yet to raise counts as one."""
        return len(self._stream) + len(self._answers) + (self._stream.failure is not None)

    @property
    def idle(self) -> int:
        """How many more points may be started now. None may while an exception waits to be raised."""
        return max(self.parallelism - self.pending, 0) if self._stream.failure is None else 0

    def start(self, x: Floats) -> None:
        """Begin to evaluate `x`, or queue it until a worker is free. `collect` gives this very array back."""
        self._stream.start(x)

    def collect(self, deadline: float = math.inf, *, wait: bool = True) -> list[Answer]:
        """The points that have finished, in the journal's order. Waits for one, unless none is pending.

        After `deadline`, queued points are dropped and those under way are finished. A function's
        exception is raised by the first call that has no answer left to give. After Ctrl-C, `wait=False`
        gives what had finished.
        """
        stream = self._stream
        stream.advance(deadline, wait=False)
        while wait and not self._answers and self.pending:
            stream.raise_failure()
            stream.advance(deadline, wait=True)
        answers, self._answers = self._answers, []
        return answers

    def begin_journal(self) -> None:
        """Make a new journal hold the seed before its first record."""
        if self._journal is not None:
            self._journal.begin()

    def accept(self, x: Floats, f: Any, eq: Any = None, ineq: Any = None, known: Any = None) -> Any:
        """The row of a point that the user evaluated. Nothing changes unless it is sound and journaled.

        None if it only repeats the row `known`, which is then neither counted nor recorded again.
        """
        x, outcome = read_told(self._problem, self.layout, self._caller.forms, x, f, eq, ineq)
        if known is not None and np.array_equal(self._reader.row(outcome), known):
            return None
        if self._journal is not None:
            self._journal.record(x, outcome)
        return self._finish(outcome)

    @property
    def worker_count(self) -> int:
        """How many workers there are; 1 if that is unknown."""
        return (self._pool.size or 1) if isinstance(self._pool, Pool) else 1

    def idle_share(self) -> float | None:
        """The share of the workers' time that `evaluate` left idle; None without several known workers."""
        pool = self._pool
        if not isinstance(pool, Pool) or (pool.size or 1) == 1 or not pool.available:
            return None
        return max(1 - pool.busy / pool.available, 0.0)

    def jacobian(self, x: Floats) -> tuple[Floats, Flags] | None:
        """The derivative of the row at a usable `x`, and which of its rows the pieces' jac gave.

        The other rows are zero. A row that is not finite, or whose jac raised and was skipped, is not given.
        """
        if self.layout is None or 1 not in self.has_jac.tobytes():
            return None
        return self._jacobians.at(x)

    def _use(self, pool: Pool | MappedPool | NoPool) -> None:
        self._pool = pool
        self._direct = isinstance(pool, NoPool) and self._journal is None
        self._stream = Stream(pool, self._answer, journaled=self._journal is not None)

    def _outcome_at(self, x: bytes) -> Outcome:
        outcomes: list[Outcome] = []
        self._pool.run(np.frombuffer(x)[None], lambda _, outcome: outcomes.append(outcome), math.inf)
        return outcomes[0]

    def _evaluate_together(self, points: Floats, rows: list[Any], deadline: float) -> None:
        if perf_counter() > deadline:
            return
        blocks = self._caller.batch(points)
        if not isinstance(blocks, str):
            self._reader.fill(rows, blocks)
            self._count += len(points)
        elif len(points) == 1:
            rows[0] = self._finish(blocks)
        else:  # one bad point must not lose the others
            for i in range(len(points)):
                if perf_counter() <= deadline:
                    rows[i] = self._finish(self._caller.outcomes(points[i : i + 1])[0])

    def _evaluate_apart(self, points: Floats, rows: list[Any], deadline: float) -> None:
        """Take each outcome as it arrives."""
        skipped: dict[int, str] = {}
        earlier = self.first_error

        def deliver(index: int, outcome: Outcome) -> None:
            rows[index] = self._finish(outcome)  # first, so that a wrong output never enters the journal
            if isinstance(outcome, str):
                skipped[index] = outcome
            if self._journal is not None:
                self._journal.record(points[index], outcome)
            if self.watch is not None:
                self.watch()

        try:
            self._pool.run(points, deliver, deadline)
        finally:
            if skipped:  # the first by position, not by the luck of the workers
                self._reader.first_error = earlier or skipped[min(skipped)]

    def _answer(self, x: Floats, outcome: Outcome) -> None:
        self._answers.append((x, self._finish(outcome)))
        if self._journal is not None:
            self._journal.record(x, outcome)

    def _finish(self, outcome: Outcome) -> Any:
        row = self._reader.row(outcome)
        self._count += 1
        return row
