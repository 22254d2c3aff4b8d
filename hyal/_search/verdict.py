"""Which point a search returns, and whether that is a success."""

from typing import NamedTuple

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import drive
from hyal._local.certificate import TOLERANCE, certify
from hyal._local.local_problem import LocalProblem
from hyal._local.outcome import LocalEnd, Start
from hyal._model.contracts import violation
from hyal._model.result import KKT, Optimum, Result, Status
from hyal._search.context import Context
from hyal._search.messages import CAPS, describe
from hyal._search.optima import Found

MAX_OPTIMA = 100

# A neighbour that beats an optimum by less than this share of f does so by rounding alone.
_ROUNDING = 1e-13
# Doubles resolve the constraints far better at a point that is this many times smaller than another.
_FAR_SMALLER = 1e3


class Choice(NamedTuple):
    """The point to return, its row, and the optimum that it is if a search converged on it."""

    x: Floats
    row: Floats
    found: Found | None
    end: LocalEnd | None = None  # of the local solve that measured the noise there


def choose(context: Context, stopped: Status | None) -> Choice | None:
    """None if no point was usable."""
    if not context.is_open or (best := context.archive.incumbent) is None:
        return None
    archive, width = context.archive, context.region.width
    if archive.referee.reached and best[1][0] > context.task.target and (point := archive.referee.point):
        # An optimum has outranked the point that reached the target, by the price of its violations.
        best = context.variables.project(point[0]), point[1]
    found, score = archive.optima.best, archive.standing[1]
    is_adopted = archive.adopted is not None and np.array_equal(archive.adopted[0], best[0])
    if not context.method.config.restarts and stopped not in (Status.TARGET_REACHED, Status.INTERRUPTED):
        last = _last_iterate(context)
        if last is not None and archive.adopted is not None:
            judge = archive.referee.judge
            return Choice(*best, None) if judge(archive.adopted[1]) < judge(last.row) else last
        if last is not None:
            return last
    if (nearer := _nearer_and_infeasible(context, best[0])) is not None:
        return nearer
    if stopped is not Status.TARGET_REACHED and (end := _best_under_noise(context)) is not None:
        return Choice(end.x, end.row, found if found is not None and found.end is end else None, end)
    if found is None or stopped is Status.TARGET_REACHED or archive.unexplained(width) is not None:
        return Choice(*best, None)
    # The optimum is the more accurate x, unless its neighbour is clearly lower or was paid for before.
    lead, touches = found.score - score, archive.optima.touches(best[0], width)
    if lead > 0 and is_adopted:
        return Choice(*best, found if touches else None)
    if lead > 0 and context.task.parallelism > 1:  # replayed points were paid for too, but not adopted
        near = found if touches else archive.optima.match(best[0], float(best[1][0]))
        if near is not None:
            return Choice(*best, near)
    if lead > _ROUNDING * abs(found.score) and touches:
        return Choice(*best, found)
    return Choice(found.end.x, found.end.row, found)


def _nearer_and_infeasible(context: Context, x: Floats) -> Choice | None:
    """The point of least violation, if x counts as feasible only because doubles are so coarse out there.

    Constraints that contradict each other are violated just as much where rounding is no excuse.
    """
    referee = context.archive.referee
    if not referee.standing[0] or referee.point is None or context.scales.noisy:
        return None
    point, row = referee.point
    is_nearer = _FAR_SMALLER * np.abs(point).max(initial=0.0) < np.abs(x).max(initial=0.0)
    return Choice(context.variables.project(point), row, None) if is_nearer else None


def _best_under_noise(context: Context) -> LocalEnd | None:
    """The best end of a local solve, unless some point beats it by more than luck can."""
    archive, end = context.archive, context.archive.best_end
    if end is None or end.noise is None:
        return None
    excess, score = archive.referee.standing
    return end if excess or archive.optima.score(end) - score <= archive.optima.gap(score) else None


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
    x, row, found, _ = chosen
    result = Result(record.describe(context, x, row))
    usable = result.maxcv == result.maxcv
    result.feasibility_tol = _tolerances(context, chosen)
    result.violations = _violations(context, chosen, result.feasibility_tol) if usable else {}
    feasible = usable and not result.violations
    if stopped is Status.UNBOUNDED and not feasible and not context.ran_away(x, row):
        stopped = Status.INFEASIBLE
    elif stopped is None and feasible and context.ran_away(x, row):
        stopped = Status.UNBOUNDED
    elif stopped is None or stopped is Status.TARGET_REACHED:
        ending = stopped or (Status.CONVERGED if found else Status.STALLED)
        stopped = ending if feasible else Status.INFEASIBLE if usable else Status.NO_USABLE_POINT
    converged = found is not None and stopped in (Status.CONVERGED, *CAPS)
    result.success = bool(feasible and (converged or stopped is Status.TARGET_REACHED))
    result.status, result.message = stopped, describe(context, stopped, result, chosen.end)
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


def _tolerances(context: Context, chosen: Choice) -> Floats:
    """The violation allowed in each constraint. A default is widened only where x needs it, and only to the
    resolution that a local solve measured at x."""
    if not context.is_open:
        return np.empty(0)
    usual, end = context.scales.tolerances, chosen.end or (chosen.found.end if chosen.found else None)
    usual = np.array(np.broadcast_to(usual, len(chosen.row) - 1))
    if end is None or context.task.tolerance_is_given:
        return usual
    needed = violation(chosen.row[1:], context.view.equality) > usual
    if end.noise is not None:
        needed |= np.abs(chosen.row[1:]) <= end.tolerances
    return np.where(needed, np.maximum(usual, end.tolerances), usual)


def _violations(context: Context, chosen: Choice, tolerances: Floats) -> dict[str, float]:
    n_eq, amounts = context.view.n_eq, violation(chosen.row[1:], context.view.equality)
    failing = sorted(np.flatnonzero(amounts > tolerances), key=lambda i: -amounts[i])
    return {(f"eq[{i}]" if i < n_eq else f"ineq[{i - n_eq}]"): float(amounts[i]) for i in failing}


def _duals(context: Context, chosen: Choice, maxcv: float) -> tuple[Floats, KKT]:
    """The best multipliers at hand, and their residuals. Only a program's derivatives are free to take."""
    (x, row, found, _), restarts = chosen, context.method.config.restarts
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
        fitted = drive(certify(problem, x, row, TOLERANCE, probes=0), _no_evaluation)
        if not (np.isnan(multipliers).any() or (restarts and fitted.passed)):
            fitted = drive(certify(problem, x, row, 0.0, probes=0, multipliers=multipliers), _no_evaluation)
        multipliers, stationarity = fitted.multipliers, fitted.residuals.stationarity
    slack = np.abs(multipliers * row[1:])[context.view.n_eq if context.is_open else 0 :]
    return multipliers, KKT(stationarity, maxcv, float(slack.max(initial=0.0)))


def _no_evaluation(request: object) -> None:
    raise AssertionError("the verdict may not evaluate")
