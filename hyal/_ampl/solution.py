"""The .sol file, in which an AMPL solver gives its answer."""

from pathlib import Path

import numpy as np

from hyal._ampl.header import Header
from hyal._ampl.model import Model
from hyal._arrays import Floats
from hyal._model.result import Result, Status

# AMPL's solve_result_num. Clients read the hundreds: solved, infeasible, unbounded, limit and failure.
SOLVED, SOLVED_AT_LIMIT = 0, 1
CONTRADICTORY, NONE_FEASIBLE = 200, 201
UNBOUNDED = 300
# A point on which no search converged is not put among the hundreds, which Pyomo reports as optimal.
FEASIBLE_AT_LIMIT, TARGET_REACHED, STALLED, INFEASIBLE_AT_LIMIT = 400, 401, 402, 470
NO_USABLE_POINT = 500
_CODES = {
    Status.TARGET_REACHED: TARGET_REACHED,
    Status.STALLED: STALLED,
    Status.INFEASIBLE: NONE_FEASIBLE,
    Status.NO_USABLE_POINT: NO_USABLE_POINT,
    Status.UNBOUNDED: UNBOUNDED,
}
_USUAL_OPTIONS = (1, 1, 0)  # for a header with none, since Pyomo cannot read a .sol file without them


def result_code(result: Result) -> int:
    """AMPL's number for how the run ended."""
    if result.status in _CODES:
        return _CODES[result.status]
    if result.success:
        return SOLVED if result.status is Status.CONVERGED else SOLVED_AT_LIMIT
    return FEASIBLE_AT_LIMIT if np.isfinite(result.fun) and not result.violations else INFEASIBLE_AT_LIMIT


def duals(model: Model, result: Result) -> Floats:
    """The objective's rate of change with each constraint's limit; none at all if some are unknown.

    Multipliers are such rates only where a search has converged, and only if some variable is continuous.
    A row is sign * (body - limit), so with its multiplier m the minimized objective changes by -m * sign.
    """
    problem = model.problem
    is_discrete = (problem.integrality | (problem.lower == problem.upper)).all()
    if is_discrete or result_code(result) not in (SOLVED, SOLVED_AT_LIMIT):
        return np.empty(0)
    layout, multipliers = model.layout, np.concatenate([result.eq_multipliers, result.ineq_multipliers])
    if multipliers.size != layout.sign.size - 1 or not np.isfinite(multipliers).all():
        return np.empty(0)
    rates = -layout.sign[0] * layout.sign[1:] * multipliers
    return np.bincount(layout.source[1:] - 1, rates, model.header.constraints).astype(np.float64)


def write_solution(path: Path, header: Header, message: str, code: int, y: Floats, x: Floats) -> None:
    """`y` holds the duals and `x` the variables. Either may be empty."""
    options = header.options or _USUAL_OPTIONS
    tolerance = () if header.tolerance is None else (header.tolerance,)
    lines = (
        *filter(str.strip, message.splitlines()),  # a blank line ends the message
        "",
        "Options",
        len(options) + 2 * len(tolerance),
        *options,
        *(header.constraints, y.size, header.variables, x.size),
        *tolerance,
        *y.tolist(),
        *x.tolist(),
        f"objno 0 {code}",
    )
    path.write_text("".join(f"{line}\n" for line in lines), "ascii", "backslashreplace")
