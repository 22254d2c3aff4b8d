"""Which point a search returns, whether that is a success, and the words for it."""

from typing import NamedTuple

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import drive
from hyal._local.certificate import certify
from hyal._local.local_problem import LocalProblem
from hyal._local.outcome import Start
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
    Status.STALLED: "No search converged on the best point. Try a larger tol.",
    Status.INFEASIBLE: "Check the constraints and bounds, or try keep_searching=True.",
    Status.NO_USABLE_POINT: "Every point gave NaN, inf or an error. Give an x0 where the functions work.",
    Status.UNBOUNDED: "The objective seems to have no bound. Add bounds or constraints.",
    Status.CALLBACK: "The callback asked to stop.",
    Status.INTERRUPTED: "The run was interrupted.",
}
_CAPS = (Status.MAX_EVALS, Status.MAX_TIME, Status.MAX_ITERATIONS)
# A neighbour that beats an optimum by less than this share of f does so by rounding alone.
_ROUNDING = 1e-13
# Workers that idle for more than this share of their time are worth a word.
_IDLE_SHARE = 0.5


class Choice(NamedTuple):
    """The point to return, its row, and the optimum that it is if a search converged on it."""

    x: Floats
    row: Floats
    found: Found | None


def choose(context: Context, stopped: Status | None) -> Choice | None:
    """None if no point was usable."""
    if not context.is_open or (best := context.archive.incumbent) is None:
        return None
    archive, width = context.archive, context.region.width
    found, score = archive.optima.best, archive.standing[1]
    is_adopted = archive.adopted is not None and np.array_equal(archive.adopted[0], best[0])
    if not context.method.config.restarts and stopped not in (Status.TARGET_REACHED, Status.INTERRUPTED):
        last = _last_iterate(context)
        if last is not None and archive.adopted is not None:
            judge = archive.referee.judge
            return Choice(*best, None) if judge(archive.adopted[1]) < judge(last.row) else last
        if last is not None:
            return last
    if found is None or stopped is Status.TARGET_REACHED or archive.unexplained(width) is not None:
        return Choice(*best, None)
    # The optimum is the more accurate x, unless its neighbour is clearly lower or was paid for before.
    lead, touches = found.score - score, archive.optima.touches(best[0], width)
    if lead > 0 and is_adopted:
        return Choice(*best, found if touches else None)
    if lead > _ROUNDING * abs(found.score) and touches:
        return Choice(*best, found)
    return Choice(found.end.x, found.end.row, found)


def _last_iterate(context: Context) -> Choice | None:
    """What the published method returns."""
    if (found := context.archive.optima.best) is not None:
        return Choice(found.end.x, found.end.row, found)
    if context.loop is not None and np.isfinite(row := context.loop.iterate.row).all():
        return Choice(context.variables.project(context.loop.iterate.x), row, None)
    return None


def conclude(context: Context, stopped: Status | None, chosen: Choice | None) -> Result:
    """The result, but for what it says of the seed and the evaluator. Feasibility is checked again here."""
    record, starts, region = context.record, context.task.starts, context.region
    if chosen is None:
        x = starts[0] if len(starts) else 0.5 * region.lower + 0.5 * region.upper
        chosen = Choice(x, np.full(len(context.scales.spreads) if context.is_open else 1, np.nan), None)
    x, row, found = chosen
    result = Result(record.describe(context, x, row))
    usable = result.maxcv == result.maxcv
    result.violations = _violations(context, chosen) if usable else {}
    feasible = usable and not result.violations
    if stopped is None and feasible and context.ran_away(x, row):
        stopped = Status.UNBOUNDED
    elif stopped is None or stopped is Status.TARGET_REACHED:
        ending = stopped or (Status.CONVERGED if found else Status.STALLED)
        stopped = ending if feasible else Status.INFEASIBLE if usable else Status.NO_USABLE_POINT
    converged = found is not None and stopped in (Status.CONVERGED, *_CAPS)
    result.success = bool(feasible and (converged or stopped is Status.TARGET_REACHED))
    result.status, result.message = stopped, _message(context, stopped, result, usable)
    multipliers, result.kkt = _duals(context, chosen, result.maxcv)
    result.eq_multipliers, result.ineq_multipliers = (
        multipliers[: len(result.eq)],
        multipliers[len(result.eq) :],
    )
    result.nfev, result.nit, result.history = context.budget.count, record.iterations, record.history(context)
    result.optima = _optima(context, chosen) if context.is_open else ()
    return result


def _optima(context: Context, chosen: Choice) -> tuple[Optimum, ...]:
    """Best first, with the chosen point in place of the optimum that it is."""
    ranked = sorted(context.archive.optima.found, key=lambda other: other is not chosen.found)[:MAX_OPTIMA]
    if not ranked:
        return ()
    ends = [chosen if other is chosen.found else other.end for other in ranked]
    points, rows = (
        context.variables.expand(np.array([end.x for end in ends])),
        np.array([end.row for end in ends]),
    )
    values = context.record.sign * rows[:, 0]
    largest = violation(rows[:, 1:], context.view.equality).max(axis=1, initial=0.0)
    return tuple(map(Optimum, points, values.tolist(), largest.tolist(), [other.count for other in ranked]))


def _violations(context: Context, chosen: Choice) -> dict[str, float]:
    n_eq, amounts = context.view.n_eq, violation(chosen.row[1:], context.view.equality)
    tolerances = context.scales.tolerances
    if chosen.found is not None and not context.task.tolerance_is_given:
        tolerances = np.maximum(tolerances, chosen.found.end.tolerances)
    failing = sorted(np.flatnonzero(amounts > tolerances), key=lambda i: -amounts[i])
    return {(f"eq[{i}]" if i < n_eq else f"ineq[{i - n_eq}]"): float(amounts[i]) for i in failing}


def _message(context: Context, status: Status, result: Result, usable: bool) -> str:
    sentences, black_box = [_ENDINGS[status]], context.black_box
    if result.violations:
        worst = [f"{name} by {amount:.3g}" for name, amount in list(result.violations.items())[:3]]
        more = len(result.violations) - len(worst)
        failing = ", ".join(worst) + (f" and {more} more" if more else "")
        lead = "The last iterate is infeasible" if context.archive.feasible else "No feasible point was found"
        sentences.insert(status is not Status.INFEASIBLE, f"{lead}: x violates {failing}.")
    if status in _CAPS and not usable:
        sentences.append("No point was usable.")
    if status in _CAPS and result.success:
        sentences.append("A search had converged on x.")
    if status is Status.MAX_EVALS and context.budget.replayed >= context.budget.max_evals:
        count = context.budget.replayed
        sentences.append(f"The journal's {count:,} points already fill the budget: raise max_evals to go on.")
    elif status in _CAPS and not result.success:
        sentences.append("Raise the limit to let it converge.")
    # Of two workers one is always busy, so only overhead can leave them mostly idle.
    idle, size = black_box.idle_share() or 0.0, black_box.worker_count
    if context.task.parallelism == 1 and idle > _IDLE_SHARE and size > 2:
        sentences.append(f"The workers were {idle:.0%} idle: set parallelism={size} to keep them busy.")
    if error := black_box.first_error:
        sentences.append(f"The first error skipped: {error}")
    return " ".join(sentences)


def _duals(context: Context, chosen: Choice, maxcv: float) -> tuple[Floats, KKT]:
    """The best multipliers at hand, and their residuals. Only a program's derivatives are free to take."""
    (x, row, found), restarts = chosen, context.method.config.restarts
    multipliers, stationarity = np.full(len(row) - 1, np.nan), np.nan
    if found is not None and found.end.multipliers is not None:
        multipliers = found.end.multipliers.copy()
        if (residuals := found.end.residuals) is not None:
            return multipliers, KKT(residuals.stationarity, maxcv, residuals.complementarity)
    elif context.loop is not None and not restarts:
        multipliers = context.loop.multipliers
    if maxcv == maxcv and context.view.compiled is not None and not context.variables.integer.all():
        start = Start(x, context.region.width, 1.0, context.archive.optima.known, 0)
        problem = LocalProblem(context.view, context.scales, start)
        problem.rescale(start.width[problem.moving], central=False)
        # The published method reports its own multipliers; so does a population that settled on a kink.
        fitted = drive(certify(problem, x, row, 1e-4, probes=0), _no_evaluation)
        if not (np.isnan(multipliers).any() or (restarts and fitted.passed)):
            fitted = drive(certify(problem, x, row, 0.0, probes=0, multipliers=multipliers), _no_evaluation)
        multipliers, stationarity = fitted.multipliers, fitted.residuals.stationarity
    slack = np.abs(multipliers * row[1:])[context.view.n_eq if context.is_open else 0 :]
    return multipliers, KKT(stationarity, maxcv, float(slack.max(initial=0.0)))


def _no_evaluation(request: object) -> None:
    raise AssertionError("the verdict may not evaluate")
