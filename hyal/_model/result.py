"""What a solve returns."""

import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from hyal._arrays import Flags, Floats
from hyal._model import display
from hyal._model.json_values import plain
from hyal._model.legend import Legend
from hyal._model.names import Names

JSON_VERSION = 1


class Status(enum.IntEnum):
    """Why a run ended."""

    CONVERGED = 0
    TARGET_REACHED = 1
    MAX_EVALS = 2
    MAX_TIME = 3
    MAX_ITERATIONS = 4
    STALLED = 5
    INFEASIBLE = 6
    NO_USABLE_POINT = 7
    UNBOUNDED = 8
    CALLBACK = 9
    INTERRUPTED = 10


@dataclass(frozen=True)
class KKT:
    """First-order residuals in the user's units, each the largest of its kind. NaN if not measured."""

    stationarity: float
    feasibility: float
    complementarity: float


@dataclass(frozen=True, eq=False)
class Optimum:
    """A distinct local optimum, and how many searches ended there."""

    x: Floats
    fun: float
    maxcv: float
    count: int
    _names: Names | None = field(default=None, repr=False)

    @property
    def variables(self) -> dict[str, Any]:
        """x by name."""
        return (self._names or Names(len(self.x))).to_dict(self.x)


@dataclass(frozen=True, eq=False)
class History:
    """One row for each outer iteration, in the user's units. A local solve counts as one."""

    x: Floats
    fun: Floats
    violation: Floats  # the 2-norm of |h| and max(0, g)
    multipliers: Floats  # equalities, then inequalities
    penalties: Floats  # NaN in the row of a local solve
    local: Flags  # whether the row is a local solve
    evaluations: np.ndarray  # spent so far
    seconds: Floats  # since the call began
    search: np.ndarray  # the name of the search that made the row
    best: Floats  # the best feasible objective so far; NaN before there is one
    _legend: Legend | None = field(default=None, repr=False)

    def table(self) -> dict[str, np.ndarray]:
        """The history as columns, which `pandas.DataFrame` takes.

        They are `evaluations`, `seconds`, `search`, `local`, `best`, `fun` and `violation`; each variable
        under its name; and `multiplier[name]` and `penalty[name]` for each constraint.
        """
        legend = self._legend or Legend.unnamed(self.x.shape[1])
        own = ("evaluations", "seconds", "search", "local", "best", "fun", "violation")
        columns = {name: np.array(getattr(self, name)) for name in own}
        rows = legend.constraints(0, self.multipliers.shape[1])
        duals = {
            f"{kind}[{name}]": column
            for kind, values in (("multiplier", self.multipliers), ("penalty", self.penalties))
            for name, column in zip(rows, values.T.copy(), strict=True)
        }
        return columns | legend.names.columns(self.x, taken=columns | duals) | duals

    def __len__(self) -> int:
        return len(self.fun)

    def __repr__(self) -> str:
        return f"<History of {len(self)} iterations>"


class Result(OptimizeResult):
    """A `scipy.optimize.OptimizeResult`; the manual's page on results describes each field."""

    x: Floats
    variables: dict[str, Any]
    fun: float
    eq: Floats
    ineq: Floats
    maxcv: float
    violations: dict[str, float]
    feasibility_tol: Floats
    eq_multipliers: Floats
    ineq_multipliers: Floats
    success: bool
    status: Status
    message: str
    nfev: int
    nit: int
    seed: int
    kkt: KKT
    optima: tuple[Optimum, ...]
    history: History
    evaluator: str
    evaluator_note: str

    def to_dict(self) -> dict[str, Any]:
        """The result in plain lists, dicts, numbers and text, which `json.dumps` takes.

        NaN and inf become None. It has every field but `history`, and also `seconds`, `constraints` by
        name, and the `version` of this format.
        """
        legend = self._legend()
        fields = {name: value for name, value in self.items() if name != "history"}
        fields["variables"] = legend.plain_variables(self.x)
        if "optima" in self:
            fields["optima"] = [
                {name: getattr(optimum, name) for name in ("x", "fun", "maxcv", "count")}
                | {"variables": legend.plain_variables(optimum.x)}
                for optimum in self.optima
            ]
        fields["constraints"] = {
            row.name: {"kind": row.kind, "value": row.value, "multiplier": row.multiplier, "state": row.state}
            for row in legend.constraint_rows(self)
        }
        return {"version": JSON_VERSION, **plain(fields), "seconds": plain(legend.seconds)}

    def __repr__(self) -> str:
        if not self.keys() >= display.NEEDED:
            return str(super().__repr__())
        return display.as_text(self, self._legend())

    def _repr_html_(self) -> str | None:
        return display.as_html(self, self._legend()) if self.keys() >= display.NEEDED else None

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # or IPython would print it as the dict that it also is

    def _legend(self) -> Legend:
        return vars(self).get("_given_legend") or Legend.unnamed(len(self.x))
