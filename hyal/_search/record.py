"""The history of a run, and the user's callback."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.gate import Gate, Stop
from hyal._model.contracts import violation
from hyal._model.result import History, Result, Status


class Record:
    """Takes a row after each outer iteration and local solve."""

    def __init__(
        self,
        gate: Gate,
        sign: float,
        began: float,
        callback: Callable[[Result], Any] | None,
        limit: int | None,
    ) -> None:
        self._gate, self._sign, self._began, self._callback, self._limit = gate, sign, began, callback, limit
        self._rows: list[tuple[Any, ...]] = []

    def __len__(self) -> int:
        return len(self._rows)

    def permit(self) -> None:
        """Call before an iteration: raises `Stop` if there may be no more."""
        if self._limit is not None and len(self) >= self._limit:
            raise Stop(Status.MAX_ITERATIONS)

    def add(self, x: Floats, row: Floats, multipliers: Floats | None, penalties: Floats | None) -> None:
        """Note an iterate; a local solve has no penalties. Raises `Stop` if the callback asks."""
        gate = self._gate
        feasible = gate.best is not None and gate.referee.standing[0] == 0
        lowest = gate.best[1][0] if gate.best and feasible else np.nan
        self._rows.append((x, row, multipliers, penalties, gate.nfev, perf_counter() - self._began, lowest))
        if self._callback is None:
            return
        best = Result(self.describe(*(gate.best or (x, row))), nfev=gate.nfev, nit=len(self))
        try:
            with np.errstate(**gate.user_errors):
                stop = self._callback(best)
        except StopIteration:
            stop = True
        if stop:
            raise Stop(Status.CALLBACK)

    def describe(self, x: Floats, row: Floats) -> dict[str, Any]:
        """A point in the user's terms."""
        gate = self._gate
        n_eq, usable = gate.n_eq if gate.ready else 0, np.isfinite(row).all()
        return {
            "x": gate.variables.expand(gate.variables.project(x)),
            "fun": self._sign * float(row[0]),
            "eq": row[1 : 1 + n_eq].copy(),
            "ineq": row[1 + n_eq :].copy(),
            "maxcv": float(violation(row[1:], gate.equality).max(initial=0.0)) if usable else np.nan,
        }

    def history(self) -> History:
        gate, count = self._gate, len(self)
        equality = gate.equality if gate.ready else np.zeros(0, bool)
        unknown = np.full(len(equality), np.nan)
        x, rows, multipliers, penalties, evaluations, seconds, best = (
            zip(*self._rows, strict=True) if count else [()] * 7
        )

        def table(rows: Any, width: int) -> Floats:
            return np.array([unknown if row is None else row for row in rows]).reshape(count, width)

        values = table(rows, 1 + len(equality))
        return History(
            x=gate.variables.expand(gate.variables.project(table(x, gate.variables.size))),
            fun=self._sign * values[:, 0],
            violation=np.hypot.reduce(violation(values[:, 1:], equality), axis=1, initial=0.0),
            multipliers=table(multipliers, len(equality)),
            penalties=table(penalties, len(equality)),
            local=np.array([row is None for row in penalties], bool),
            evaluations=np.array(evaluations, np.int64),
            seconds=np.array(seconds, float),
            search=np.array(["local" if row is None else "evolution" for row in penalties], str),
            best=self._sign * np.array(best, float),
        )
