"""The history of a run, and the user's callback."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.budget import Stop
from hyal._model.contracts import violation
from hyal._model.result import History, Result, Status

if TYPE_CHECKING:
    from hyal._search.context import Context

# A history that passes this many rows, or this many numbers, is thinned to half. It keeps at least the
# third number of rows, however many variables there are. The first is above the iterations of `paper`.
MAX_ROWS, MAX_NUMBERS, _FEWEST_ROWS = 8192, 4_000_000, 64


class Row(NamedTuple):
    """One iteration. A local solve has no penalties, and may have no multipliers."""

    search: str
    x: Floats
    values: Floats
    multipliers: Floats | None
    penalties: Floats | None
    evaluations: int
    seconds: float
    best: float


class Record:
    """Takes a row after each outer iteration and local solve.

    Attributes:
        iterations: how many there have been, those thinned out included.
        is_limited: whether the configuration caps that number.
    """

    def __init__(
        self, sign: float, began: float, callback: Callable[[Result], Any] | None, limit: int | None
    ) -> None:
        self.sign, self._began, self._callback = sign, began, callback
        self._limit, self.is_limited = math.inf if limit is None else limit, limit is not None
        self._rows: list[Row] = []
        self.iterations = 0

    def permit(self) -> None:
        """Call before an iteration: raises `Stop` if there may be no more."""
        if self.iterations >= self._limit:
            raise Stop(Status.MAX_ITERATIONS)

    def add(
        self,
        context: "Context",
        search: str,
        x: Floats,
        values: Floats,
        multipliers: Floats | None,
        penalties: Floats | None = None,
        *,
        evaluations_since: int = 0,
    ) -> None:
        """Note an iteration that ended `evaluations_since` ago. Raises `Stop` if the callback asks."""
        self.permit()
        rows, archive = self._rows, context.archive
        if evaluations_since:  # the incumbent may be from a later iteration
            best = values[0] if archive.score(values) < math.inf else math.nan
        else:
            best = archive.best_value
        if rows and not best <= rows[-1].best and rows[-1].best == rows[-1].best:
            best = rows[-1].best
        evaluations = max(context.budget.count - evaluations_since, rows[-1].evaluations if rows else 0)
        rows.append(
            Row(search, x, values, multipliers, penalties, evaluations, perf_counter() - self._began, best)
        )
        self.iterations += 1
        if len(rows) > _FEWEST_ROWS and len(rows) > min(MAX_ROWS, MAX_NUMBERS // (len(x) + 3 * len(values))):
            self._rows = thinned(rows)
        if self._callback is not None:
            point = self.describe(context, *(context.archive.incumbent or (x, values)))
            self._call_back(context, self._callback, Result(point, nfev=evaluations, nit=self.iterations))

    def describe(self, context: "Context", x: Floats, row: Floats) -> dict[str, Any]:
        """A point in the user's terms."""
        n_eq, maxcv = context.view.n_eq if context.is_open else 0, np.nan
        if 0 not in np.isfinite(row).tobytes():
            maxcv = float(violation(row[1:], context.view.equality).max(initial=0.0))
        return {
            "x": context.variables.expand(context.variables.project(x)),
            "fun": self.sign * float(row[0]),
            "eq": row[1 : 1 + n_eq].copy(),
            "ineq": row[1 + n_eq :].copy(),
            "maxcv": maxcv,
        }

    def history(self, context: "Context") -> History:
        """The rows as columns, in the user's terms."""
        variables, count = context.variables, len(self._rows)
        equality = context.view.equality if context.is_open else np.zeros(0, bool)
        unknown = np.full(len(equality), np.nan)
        columns: Any = Row(*(zip(*self._rows, strict=True) if count else [()] * len(Row._fields)))  # type: ignore[arg-type]

        def table(rows: Any, width: int) -> Floats:
            return np.array([unknown if row is None else row for row in rows]).reshape(count, width)

        values = table(columns.values, 1 + len(equality))
        return History(
            x=variables.expand(variables.project(table(columns.x, variables.size))),
            fun=self.sign * values[:, 0],
            violation=np.hypot.reduce(violation(values[:, 1:], equality), axis=1, initial=0.0),
            multipliers=table(columns.multipliers, len(equality)),
            penalties=table(columns.penalties, len(equality)),
            local=np.array([row is None for row in columns.penalties], bool),
            evaluations=np.array(columns.evaluations, np.int64),
            seconds=np.array(columns.seconds, float),
            search=np.array(columns.search, str),
            best=self.sign * np.array(columns.best, float),
        )

    def _call_back(self, context: "Context", callback: Callable[[Result], Any], best: Result) -> None:
        try:
            with np.errstate(**context.task.user_errors):
                stop = callback(best)
        except StopIteration:
            stop = True
        if stop:
            raise Stop(Status.CALLBACK)


def thinned(rows: list[Row]) -> list[Row]:
    """Half of the rows, with the first and the last. Of each pair, one that gained is preferred."""
    kept = rows[:1]
    for first, second in zip(rows[1:-1:2], rows[2:-1:2], strict=False):
        gained = first.best == second.best and first.best != kept[-1].best
        kept.append(first if gained else second)
    return [*kept, rows[-1]]
