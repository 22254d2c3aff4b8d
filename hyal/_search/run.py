"""One whole search, from the first evaluation to the result."""

import logging
from time import perf_counter
from typing import Any

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation import threads
from hyal._evaluation.black_box import BlackBox
from hyal._evaluation.budget import Budget, Stop
from hyal._evaluation.compiled import Compiled
from hyal._evaluation.compiling import compile_problem
from hyal._model.problem import Problem
from hyal._model.result import Result, Status
from hyal._search import policy
from hyal._search.context import Context, Task
from hyal._search.drivers import run_in_flight, run_in_waves
from hyal._search.evaluators import Calls, Watch
from hyal._search.in_flight import InFlight
from hyal._search.messages import CAPS
from hyal._search.opening import Opening
from hyal._search.record import Record
from hyal._search.scheduler import Scheduler
from hyal._search.stored import Stored
from hyal._search.verdict import Choice, choose, conclude
from hyal._search.waves import Kernels
from hyal._tracing.trace import Untraceable

logger = logging.getLogger("hyal")


class Search:
    """Puts the pieces together. `solve` calls `run`; an `Optimizer` evaluates through `flight` itself.

    `note` says why the problem is not compiled. If it is given, tracing is not even tried.
    """

    def __init__(
        self,
        problem: Problem,
        task: Task,
        black_box: BlackBox,
        budget: Budget,
        record: Record,
        note: str,
        watch: Watch | None = None,
    ) -> None:
        self._problem, self._watch, self._note = problem, watch, note
        self._compiled: Compiled | None = None
        self._begin(Context(task, policy.POLICY, black_box, budget, Stored(task.variables.size), record))

    def replay(self) -> None:
        """Start the search with no barrier, and tell it the journal's records."""
        self.flight.fill()
        for key, row in self.calls.records():
            try:
                self.flight.tell(key, row)
            except Stop as stop:
                if stop.status is not Status.NO_USABLE_POINT:  # for a later record may be usable
                    raise
        if not self.context.is_open:
            self.flight.fill()

    def check_told(self, x: Floats, f: Any, eq: Any, ineq: Any) -> None:
        """Refuse a first answer that does not fit `feasibility_tol` or `noise`, before anything holds it."""
        context = self.context
        if not context.is_open:
            trial = BlackBox(self._problem, seed=0, calls=False)
            trial.accept(x, f, eq, ineq)
            stored = Stored(context.variables.size)
            Context(context.task, context.policy, trial, Budget(), stored, context.record).open()

    def status(self, stopped: Status | None) -> Status | None:
        """Why the search has ended, given that an answer which came after a limit may meet the target."""
        is_met = stopped in CAPS and self.context.is_open and self.context.archive.referee.reached
        return Status.TARGET_REACHED if is_met else stopped

    def salvage(self) -> None:
        """After an exception: adopt what is left of the journal, if that was found to be this problem's."""
        if self.context.budget.replayed:
            self.calls.adopt_rest()

    def run(self) -> Result:
        """Search until the rule or a limit ends it."""
        if not self._note:
            task, budget = self.context.task, self.context.budget
            try:
                self._compiled = compile_problem(
                    self._problem, task.variables, task.starts, budget.max_evals, budget.deadline
                )
            except Untraceable as reason:
                self._note = str(reason)
                if perf_counter() <= budget.deadline:  # reaching a limit is no error, even with compile=True
                    self._give_up(self._note)
            self._begin(self.context)
        stopped = self._search()
        while True:
            context, chosen = self.context, choose(self.context, stopped)
            if chosen is None or (compiled := context.view.compiled) is None:
                return self.result(stopped, chosen)
            # The answer is the real functions' to give. If they differ from the program here, start over.
            chosen = chosen._replace(row=self.calls.real_row(chosen.x))
            if (fault := compiled.fault(chosen.x[None], chosen.row[None])) is None:
                return self.result(stopped, chosen)
            self._give_up(f"at the point found, {fault}")
            parts = context.black_box, context.budget, context.stored, context.record
            self._begin(Context(context.task, context.policy, *parts))
            self.context.evaluator = self.calls
            self.context.open()
            if stopped in (None, Status.TARGET_REACHED, Status.UNBOUNDED):
                stopped = self._search()

    def result(self, stopped: Status | None, chosen: Choice | None = None) -> Result:
        """The verdict on what has been found. `stopped` is None if the search ended by its own rule."""
        context = self.context
        result = conclude(context, stopped, chosen or choose(context, stopped))
        called = "vectorized" if self._problem.vectorized else "python"
        result.seed = context.black_box.seed
        result.evaluator = "compiled" if context.is_open and context.view.compiled else called
        result.evaluator_note = self._note
        return result

    def end(self, stopped: Status | None) -> None:
        """Say why it ends, and adopt any of the journal that the search has not come to."""
        reason = stopped.name if stopped else self.scheduler.reason()
        logger.info("Stopping after %d evaluations: %s.", self.context.budget.count, reason)
        self.calls.adopt_rest()

    def _begin(self, context: Context) -> None:
        self.context, self.calls = context, Calls(context, self._watch)
        self.scheduler = Scheduler(context, Opening(context, self._compiled is not None, self._adopt_program))
        self.flight = InFlight(context, self.scheduler, self.calls)

    def _search(self) -> Status | None:
        """Why the search was stopped, or None if it ended by its own rule."""
        context, stopped = self.context, None
        try:
            if context.task.parallelism > 1:
                self.replay()
                run_in_flight(context, self.flight)
            else:
                self._search_in_waves()
        except Stop as stop:
            stopped = stop.status
        finally:
            self.scheduler.close()
        self.end(stopped)
        self._adopt_program()
        return self.status(stopped)

    def _search_in_waves(self) -> None:
        """Search, and go on if the rest of the journal gives reason to."""
        context = self.context
        context.evaluator = self.calls
        try:
            run_in_waves(context, self.scheduler)
            if not self.calls.adopt_rest():
                return
        except Stop as stop:
            if not (stop.status is Status.NO_USABLE_POINT and self.calls.adopt_rest()):
                raise
        self.scheduler.review()
        run_in_waves(context, self.scheduler)

    def _adopt_program(self) -> None:
        """Evaluate in the kernels from now on, if the program gives what the real functions have given."""
        context, compiled, self._compiled = self.context, self._compiled, None
        if compiled is None:
            return
        if not context.is_open:
            context.black_box.layout = compiled.layout
            context.open()
        if fault := compiled.fault(*context.view.stored()):
            self._give_up(fault)
        else:
            context.evaluator = Kernels(context, self._watch)
            context.use(compiled, threads.share(context.task.threads))

    def _give_up(self, reason: str) -> None:
        """Use the real functions, unless the user insists on the program."""
        if self._problem.compile is True:
            raise InputError(f"compile=True, but the problem cannot be compiled: {reason}") from None
        self._note = reason
