"""What a solve returns."""

import enum
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult

from hyal._arrays import Flags, Floats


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

    def __len__(self) -> int:
        return len(self.fun)

    def __repr__(self) -> str:
        return f"<History of {len(self)} iterations>"


class Result(OptimizeResult):
    """A `scipy.optimize.OptimizeResult`; the manual's page on results describes each field."""

    x: Floats
    fun: float
    eq: Floats
    ineq: Floats
    maxcv: float
    violations: dict[str, float]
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

    def __repr__(self) -> str:
        if "status" not in self:  # as a callback gets it
            return str(super().__repr__())
        lines = {
            "success": f"{self.success} ({self.status.name})",
            "message": self.message,
            "fun": f"{self.fun:.12g}",
            "x": np.array2string(self.x, precision=8, threshold=12, max_line_width=1000, separator=", "),
            "maxcv": f"{self.maxcv:.3g}",
            "work": f"{self.nfev:,} evaluations, {self.nit:,} iterations, seed {self.seed}",
            "evaluator": self.evaluator + (f" ({self.evaluator_note})" if self.evaluator_note else ""),
        }
        return "\n".join(f"{name:>9}: {text}" for name, text in lines.items())
