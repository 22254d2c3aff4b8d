"""Which point a search returns, whether that is a success, and the words for it."""

import numpy as np

from hyal._arrays import Floats
from hyal._local.kkt import certify
from hyal._local.model import Slopes
from hyal._model.contracts import violation
from hyal._model.result import KKT, Optimum, Result, Status
from hyal._search.context import Context
from hyal._search.optima import Found

MAX_OPTIMA = 100

_ENDINGS = {
    Status.CONVERGED: "The search converged.",
    Status.TARGET_REACHED: "The target was reached.",
    Status.MAX_EVALS: "max_evals was reached.",
    Status.MAX_TIME: "max_time was reached.",
    Status.MAX_ITERATIONS: "The limit on iterations was reached.",
    Status.STALLED: "No search converged on the best point. The functions may be noisy: try a larger tol.",
    Status.INFEASIBLE: "Check the constraints and bounds, or try keep_searching=True.",
    Status.NO_USABLE_POINT: "Every point gave NaN, inf or an error. Give an x0 where the functions work.",
    Status.UNBOUNDED: "The objective seems to have no bound. Add bounds or constraints.",
    Status.CALLBACK: "The callback asked to stop.",
    Status.INTERRUPTED: "The run was interrupted.",
}
_CAPS = (Status.MAX_EVALS, Status.MAX_TIME, Status.MAX_ITERATIONS)


def choose(context: Context, stopped: Status | None) -> tuple[Floats, Floats, Found | None] | None:
    """The point to return, its row, and the optimum that it is if a search converged on it."""
    gate, optima, loop = context.gate, context.optima, context.loop
    best, found = gate.best, optima.best
    if best is None:
        return None
    if not context.method.config.restarts and stopped not in (Status.TARGET_REACHED, Status.INTERRUPTED):
        if found is not None:
            return found.x, found.row, found
        if loop is not None and np.isfinite(loop.row).all():
            return gate.variables.project(loop.x), loop.row, None
    if found is None or stopped is Status.TARGET_REACHED:
        return *best, None
    if not optima.explains(*best, context.region.width):
        return *best, None
    # Rounding lets some neighbour of an optimum beat it by a hair; the optimum is the more accurate x.
    lead = optima.score(found.row) - optima.score(best[1])
    if lead > 1e-13 * abs(found.row[0]) and optima.touches(best[0], context.region.width):
        return *best, found
    return found.x, found.row, found


def conclude(
    context: Context, stopped: Status | None, chosen: tuple[Floats, Floats, Found | None] | None
) -> Result:
    """The result, but for what it says of the seed and the evaluator."""
    gate, record = context.gate, context.record
    if chosen is None:
        count = len(gate.equality) if gate.ready else 0
        x = context.starts[0] if len(context.starts) else 0.5 * (context.region.lower + context.region.upper)
        chosen = x, np.full(1 + count, np.nan), None
    x, row, found = chosen
    result = Result(record.describe(x, row))
    usable = bool(np.isfinite(row).all())
    result.violations = _violations(context, x, row) if usable else {}
    feasible = usable and not result.violations
    if stopped is None and feasible and context.ran_away(x, row):
        stopped = Status.UNBOUNDED
    elif stopped is None or stopped is Status.TARGET_REACHED:
        ending = stopped or (Status.CONVERGED if found else Status.STALLED)
        stopped = ending if feasible else Status.INFEASIBLE if usable else Status.NO_USABLE_POINT
    converged = found is not None and stopped in (Status.CONVERGED, *_CAPS)
    result.success = feasible and (converged or stopped is Status.TARGET_REACHED)
    result.status, result.message = stopped, _message(context, stopped, result, usable)
    multipliers, result.kkt = _duals(context, x, row, found, result.maxcv)
    result.eq_multipliers, result.ineq_multipliers = np.split(multipliers, [len(result.eq)])
    result.nfev, result.nit, result.history = gate.nfev, len(record), record.history()
    result.optima = tuple(
        Optimum(point["x"], point["fun"], point["maxcv"], other.count)
        for other in sorted(context.optima.ranked(), key=lambda other: other is not found)[:MAX_OPTIMA]
        for point in [record.describe(*((x, row) if other is found else (other.x, other.row)))]
    )
    return result


def _violations(context: Context, x: Floats, row: Floats) -> dict[str, float]:
    gate = context.gate
    amounts = violation(row[1:], gate.equality)
    failing = sorted(np.flatnonzero(amounts > gate.tolerances_at(x)), key=lambda i: -amounts[i])
    return {(f"eq[{i}]" if i < gate.n_eq else f"ineq[{i - gate.n_eq}]"): float(amounts[i]) for i in failing}


def _message(context: Context, status: Status, result: Result, usable: bool) -> str:
    sentences = [_ENDINGS[status]]
    if result.violations:
        worst = [f"{name} by {amount:.3g}" for name, amount in list(result.violations.items())[:3]]
        more = len(result.violations) - len(worst)
        failing = ", ".join(worst) + (f" and {more} more" if more else "")
        lead = (
            "No feasible point was found"
            if context.gate.referee.standing[0]
            else "The last iterate is infeasible"
        )
        sentences.insert(status is not Status.INFEASIBLE, f"{lead}: x violates {failing}.")
    if status in _CAPS:
        if not usable:
            sentences.append("No point was usable.")
        sentences.append(
            "A search had converged on x." if result.success else "Raise the limit to let it converge."
        )
    if error := context.gate.black_box.first_error:
        sentences.append(f"The first error skipped: {error}")
    return " ".join(sentences)


def _duals(context: Context, x: Floats, row: Floats, found: Found | None, maxcv: float) -> tuple[Floats, KKT]:
    """The best multipliers at hand, and their residuals. Only a program's derivatives are free to take."""
    gate, loop = context.gate, context.loop
    if found is not None and found.residuals is not None:
        return found.multipliers.copy(), KKT(
            found.residuals.stationarity, maxcv, found.residuals.complementarity
        )
    multipliers, stationarity = np.full(len(row) - 1, np.nan), np.nan
    if found is not None:
        multipliers = found.multipliers.copy()
    elif loop is not None and not context.method.config.restarts:
        multipliers = loop.multipliers
    if gate.compiled is not None and np.isfinite(row).all() and not gate.variables.integer.all():
        slopes = Slopes(gate, x, row)
        slopes.refine(context.region.width[slopes.moving], central=False)
        # The published method reports its own multipliers; so does a population that settled on a kink.
        fitted = certify(slopes, x, 1e-4, probes=0)
        if np.isnan(multipliers).any() or (context.method.config.restarts and fitted.passed):
            multipliers, stationarity = fitted.multipliers, fitted.residuals.stationarity
        else:
            stationarity = certify(slopes, x, 0.0, probes=0, multipliers=multipliers).residuals.stationarity
    slack = np.abs(multipliers * row[1:])[gate.n_eq if gate.ready else 0 :]
    return multipliers, KKT(stationarity, maxcv, float(slack.max(initial=0.0)))
