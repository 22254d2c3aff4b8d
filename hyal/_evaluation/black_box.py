"""A problem's Python functions as one map from points to rows [f, h, g]."""

import functools
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import islice
from time import perf_counter
from typing import Any, Final, Self

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._errors import InputError
from hyal._evaluation.calls import Caller, Outcome, note_point, one_line, read_jacobian
from hyal._evaluation.journal import Journal, fresh_seed
from hyal._evaluation.workers import Deliver, MappedPool, Pool, open_pool, read_workers
from hyal._kernels.rows import Arrangement
from hyal._model.functions import Layout
from hyal._model.outputs import check_objective
from hyal._model.problem import Problem

# In place of the row of a point with a NaN, an inf or a skipped exception. Test for it with `is`.
UNUSABLE: Final = object()


class BlackBox:
    """Evaluates points here, on workers, or from a journal. Use it as a context manager.

    Attributes:
        seed: the seed given; or else the journal's; or else a fresh one.
        count: the points finished so far, replayed ones included.
        first_error: the first exception that `on_error="skip"` passed over, as one line.
        has_jac: which pieces have a jac. Every row of the Jacobian is known if all of them do.
        watch: if set, called after each point that finishes on its own.
    """

    def __init__(
        self, problem: Problem, *, workers: Any = 1, journal: Any = None, seed: int | None = None
    ) -> None:
        self._functions = problem._functions
        self._skip = problem.on_error == "skip"
        self._caller = Caller(self._functions, vectorized=problem.vectorized, skip=self._skip)
        self._layout: Layout | None = None
        self._arrangement: Arrangement | None = None
        self._workers = read_workers(workers)
        self._pool: Pool | MappedPool | None = None
        self._journal = None if journal is None else Journal(journal, problem, seed)
        self._to_recheck: Floats | None = None
        self._stack = ExitStack()
        if self._journal is not None:
            seed = self._journal.seed
        self.seed = fresh_seed() if seed is None else seed
        self.count = 0
        self.first_error: str | None = None
        self.has_jac: Flags = np.array([piece.jac is not None for piece in self._functions.pieces])
        self.watch: Callable[[], None] | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._journal is not None:
                self._to_recheck = stack.enter_context(self._journal).point_to_recheck()
            self._pool = open_pool(self._workers, self._caller, stack, journaled=self._journal is not None)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    @property
    def layout(self) -> Layout | None:
        """None until it is set, or some point has given finite outputs."""
        return self._layout

    @layout.setter
    def layout(self, layout: Layout) -> None:
        self._layout = layout
        self._arrangement = Arrangement(layout.sizes, layout.source, layout.sign, layout.offset)

    def evaluate(self, points: Floats, rows: list[Any], deadline: float = math.inf) -> None:
        """Set `rows[i]` to the row of `points[i]`, or to UNUSABLE.

        No point is started after `deadline`, a `time.perf_counter()`. Finished rows are filled in even
        when an exception comes out.
        """
        if not len(points):
            return
        if self._pool is not None or self._journal is not None:
            self._evaluate_apart(points, rows, deadline)
        elif self._caller.vectorized:
            self._evaluate_together(points, rows, deadline)
        else:
            call, finish = self._caller.call, self._finish
            for i in range(len(points)):
                if perf_counter() > deadline:
                    break
                finish(rows, i, call(points[i]))

    def jacobian(self, x: Floats) -> tuple[Floats, Flags] | None:
        """The derivative of the row at a usable `x`, and which of its rows the pieces' jac gave.

        The other rows are zero. A row that is not finite, or whose jac raised and was skipped, is not given.
        """
        if self._layout is None or 1 not in self.has_jac.tobytes():
            return None
        layout = self._layout
        ends = np.cumsum(layout.sizes)
        slopes = np.full((ends[-1], x.size), np.nan)
        for piece, size, end in zip(self._functions.pieces, layout.sizes, ends, strict=True):
            if piece.jac is None:
                continue
            label = f"the jac of {piece.label}"
            try:
                output = piece.jac(x.copy())
            except Exception as error:
                if not self._skip:
                    note_point(error, label, x)
                    raise
                self.first_error = self.first_error or one_line(error)
            else:
                slopes[end - size : end] = read_jacobian(label, output, (size, x.size))
        jacobian = layout.sign[:, None] * slopes[layout.source]
        known = np.isfinite(jacobian).all(axis=1)
        jacobian[~known] = 0.0
        return jacobian, known

    def _evaluate_together(self, points: Floats, rows: list[Any], deadline: float) -> None:
        if perf_counter() > deadline:
            return
        blocks = self._caller.batch(points)
        if not isinstance(blocks, str):
            self._fill_table(rows, np.concatenate(blocks).T.copy(), [len(block) for block in blocks])
        elif len(points) == 1:
            self._finish(rows, 0, blocks)
        else:  # one bad point must not lose the others
            self._one_by_one(points, functools.partial(self._finish, rows), deadline)

    def _evaluate_apart(self, points: Floats, rows: list[Any], deadline: float) -> None:
        """Replay what the journal holds, and take each other outcome as it arrives."""
        journal = self._journal
        if journal is not None and (x := self._to_recheck) is not None:
            if perf_counter() > deadline:
                return
            self._run(x[None], lambda _, outcome: journal.compare(x, outcome), math.inf)
            self._to_recheck = None
        stored = {} if journal is None else journal.stored
        new = [i for i, x in enumerate(points) if x.tobytes() not in stored]
        skipped: dict[int, str] = {}
        earlier = self.first_error

        def finish(index: int, outcome: Outcome) -> None:
            self._finish(rows, index, outcome)
            if isinstance(outcome, str):
                skipped[index] = outcome

        def deliver(index: int, outcome: Outcome) -> None:
            finish(new[index], outcome)  # first, so that a wrong output never enters the journal
            if journal is not None:
                journal.record(points[new[index]], outcome)

        try:
            for i in sorted(set(range(len(points))).difference(new)):
                finish(i, stored[points[i].tobytes()])
            if new:
                self._run(points[new], deliver, deadline)
        finally:
            if skipped:  # the first by position, not by the luck of the workers
                self.first_error = earlier or skipped[min(skipped)]

    def _run(self, points: Floats, deliver: Deliver, deadline: float) -> None:
        if self._pool is not None:
            self._pool.run(points, deliver, deadline)
        elif not self._caller.vectorized:
            self._one_by_one(points, deliver, deadline)
        elif perf_counter() <= deadline:
            for i, outcome in enumerate(self._caller.outcomes(points)):
                deliver(i, outcome)

    def _one_by_one(self, points: Floats, deliver: Deliver, deadline: float) -> None:
        for i in range(len(points)):
            if perf_counter() > deadline:
                break
            deliver(i, self._caller.outcomes(points[i : i + 1])[0])

    def _fill_table(self, rows: list[Any], outputs: Floats, sizes: Sequence[int]) -> None:
        """Set the rows from outputs with one row a point."""
        count = len(outputs)
        finite = np.isfinite(outputs)
        # `in` is several times quicker than all().
        unusable = np.flatnonzero(~finite.all(axis=1)).tolist() if 0 in finite.tobytes() else []
        if len(unusable) < count:
            table = self._check(sizes).apply(outputs)
            rows[:count] = islice(table, count)  # an array's own end is a slow exception
        for i in unusable:
            rows[i] = UNUSABLE
        self.count += count

    def _finish(self, rows: list[Any], index: int, outcome: Outcome) -> None:
        rows[index] = self._row(outcome)
        self.count += 1
        if self.watch is not None:
            self.watch()

    def _row(self, outcome: Outcome) -> Any:
        if isinstance(outcome, str):
            self.first_error = self.first_error or outcome
            return UNUSABLE
        if self._arrangement is not None and (row := self._arrangement.row(outcome)) is not None:
            return row
        check_objective(self._functions.pieces[0].label, len(outcome[0]) // 8)
        outputs = np.frombuffer(bytearray().join(outcome))
        if 0 in np.isfinite(outputs).tobytes():
            return UNUSABLE  # whatever its sizes: a failed simulation seldom returns full vectors
        return self._check([len(part) // 8 for part in outcome]).apply(outputs)

    def _check(self, sizes: Sequence[int]) -> Layout:
        """Learn the sizes from the first usable point, and hold later ones to them."""
        if self._layout is None:
            self.layout = layout = Layout(self._functions, sizes)
            return layout
        for piece, size, earlier in zip(self._functions.pieces, sizes, self._layout.sizes, strict=True):
            if size != earlier:
                raise InputError(
                    f"{piece.label} changed size: it gave {earlier} values at one point and {size} at another"
                )
        return self._layout
