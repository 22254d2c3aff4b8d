"""A search together with what its user sees of it: results by name, the callback and the progress line."""

import math
from contextlib import suppress
from time import perf_counter

import numpy as np

from hyal._api.progress import Progress
from hyal._api.request import Request
from hyal._api.scipy_result import ScipyProblem, add_scipy_fields
from hyal._evaluation.black_box import BlackBox
from hyal._model.contracts import violation
from hyal._model.describe import describe
from hyal._model.problem import Problem
from hyal._model.result import Result, Status
from hyal._search.context import Context
from hyal._search.record import Record
from hyal._search.run import Search

# A Ctrl-C that arrives while the best point is handed over only makes that start again, this often.
_HAND_OVER_TRIES = 10


class Session:
    """What `solve` and `Optimizer` share. `note` says why the problem is not compiled, if that is known."""

    def __init__(
        self,
        problem: Problem,
        request: Request,
        black_box: BlackBox,
        note: str,
        meter: Progress | None = None,
    ) -> None:
        self._problem, self._request, self._black_box, self._meter = problem, request, black_box, meter
        callback = request.callback
        report = None if callback is None else lambda best: callback(self.described(best))
        record = Record(request.sign, request.began, report, request.task.method.config.max_iterations)
        watch = self._show_progress if meter is not None and meter.enabled else None
        self.search = Search(problem, request.task, black_box, request.budget, record, note, watch)

    def described(self, result: Result) -> Result:
        """The result with the user's names."""
        if isinstance(self._problem, ScipyProblem) and "status" in result:
            add_scipy_fields(result, self.search.context)
        return describe(result, self._problem, self._black_box.layout, perf_counter() - self._request.began)

    def hand_over(self, error: BaseException) -> None:
        """Give an exception the best point so far, as its `result`, unless it has one of its own."""
        if not isinstance(getattr(error, "result", None), Result | None):
            return
        if not (self.search.context.is_open or isinstance(error, KeyboardInterrupt)):
            return
        for _ in range(_HAND_OVER_TRIES):
            with suppress(KeyboardInterrupt), np.errstate(all="ignore"):
                self.search.salvage()
                # Not setattr, which fails on an exception that is a frozen dataclass.
                vars(error)["result"] = self.described(self.search.result(Status.INTERRUPTED))
                return

    def _show_progress(self, context: Context) -> None:
        assert self._meter is not None
        fun = maxcv = math.nan
        if context.is_open and (best := context.archive.incumbent) is not None:
            fun, maxcv = best[1][0], violation(best[1][1:], context.view.equality).max(initial=0.0)
        self._meter.update(context.budget.count, self._request.sign * fun, maxcv)


def users_own(error: BaseException) -> BaseException:
    """The exception as the user's code raised it: a generator turns StopIteration into another."""
    cause = error.__cause__
    is_turned = type(error) is RuntimeError and error.args == ("generator raised StopIteration",)
    return cause if is_turned and isinstance(cause, StopIteration) else error
