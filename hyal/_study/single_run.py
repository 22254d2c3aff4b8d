"""One solver on one problem from one start, and the record that it leaves."""

import copy
import math
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from hyal import _baselines
from hyal._api.solve import solve
from hyal._arrays import Floats
from hyal._model.problem import Problem
from hyal._study.hits import Hit
from hyal._study.plan import PlannedProblem, PlannedSolver
from hyal._study.software import versions
from hyal._study.sources import explain
from hyal._study.starts import run_seed, start

COLUMNS = ("progress", "evaluations", "seconds", "fun", "violation")
MOMENTS = np.linspace(0, 1, 65)  # the shares of a run at which its history is kept


@dataclass(frozen=True, eq=False)
class Task:
    """A run still to do."""

    problem: PlannedProblem
    solver: PlannedSolver
    run: int

    def record(self, error: str | None) -> dict[str, Any]:
        """What every record holds, a failed run's too."""
        return {
            "problem": self.problem.name,
            "solver": self.solver.name,
            "run": self.run,
            "seed": run_seed(self.problem.protocol.seed, self.run),
            "max_time": self.problem.protocol.max_time,
            "error": error,
        }


def perform(task: Task, threads: int | None) -> dict[str, Any]:
    """The run's record. Whatever the problem or the solver raises is recorded, not raised."""
    try:
        return task.record(None) | _measure(task, threads)
    except (Exception, SystemExit) as error:
        return task.record(explain(error))


def _measure(task: Task, threads: int | None) -> dict[str, Any]:
    protocol, hit = task.problem.protocol, task.problem.hit
    problem = copy.copy(task.problem.make())
    optimum = None if problem.optimum is None else problem.optimum.fun
    problem.optimum = problem.name = None
    x0 = start(problem, protocol.starts, protocol.seed, task.run)
    keywords: dict[str, Any] = task.solver.keywords() | {
        "x0": x0,
        "seed": run_seed(protocol.seed, task.run),
        "max_evals": protocol.budget(x0.size),
        "max_time": protocol.max_time,
    }
    if protocol.stop_at_optimum and optimum is not None:
        keywords["target"] = hit.target(optimum, problem.maximize)
    if task.solver.baseline is None:
        point, fields, history = _with_hyal(problem, hit, keywords | {"threads": threads, "progress": False})
    else:
        point, fields, history = _with_baseline(task.solver.baseline, problem, hit, keywords)
    amounts = np.concatenate([np.abs(point.eq), np.maximum(point.ineq, 0.0)]).tolist()
    violation = math.hypot(*amounts) if hit.norm == 2 else point.maxcv
    if not math.isfinite(point.fun):
        violation = math.nan
    history = np.vstack([history, [1.0, point.nfev, fields["seconds"], point.fun, violation]])
    restarts = task.solver.baseline is not None or keywords["config"].restarts
    history = history[_kept(history, hit, optimum, problem.maximize, restarts)]
    return {
        "start": x0,
        "x": point.x,
        "fun": point.fun,
        "violation": violation,
        "evaluations": point.nfev,
        **fields,
        "software": versions(task.solver.baseline),
        "history": dict(zip(COLUMNS, history.T, strict=True)),
    }


def _with_hyal(problem: Problem, hit: Hit, keywords: dict[str, Any]) -> tuple[Any, dict[str, Any], Floats]:
    if hit.violation < keywords["config"].feasibility_tol:
        keywords.setdefault("feasibility_tol", hit.violation)
    began = perf_counter()
    result = solve(problem, **keywords)
    fields = {
        "seconds": perf_counter() - began,
        "status": result.status.name.lower(),
        "evaluator": result.evaluator,
        "multipliers": np.concatenate([result.eq_multipliers, result.ineq_multipliers]),
    }
    rows = result.history
    progress = np.arange(len(rows)) / max(1, len(rows))
    return (
        result,
        fields,
        np.column_stack([progress, rows.evaluations, rows.seconds, rows.fun, rows.violation]),
    )


def _with_baseline(
    name: str, problem: Problem, hit: Hit, keywords: dict[str, Any]
) -> tuple[Any, dict[str, Any], Floats]:
    keywords.setdefault("feasibility_tol", hit.violation)
    outcome = _baselines.run(name, problem, norm=hit.norm, **keywords)
    fields = {"seconds": outcome.seconds, "status": outcome.reason, "multipliers": outcome.multipliers}
    rows = outcome.progress
    progress = (rows.evaluations - 1) / max(1, outcome.nfev)
    return (
        outcome,
        fields,
        np.column_stack([progress, rows.evaluations, rows.seconds, rows.fun, rows.violation]),
    )


def _kept(history: Floats, hit: Hit, optimum: float | None, maximize: bool, restarts: bool) -> np.ndarray:
    """The rows to store: the best so far at some moments, the last, and any that may be the first hit.

    The moments are evenly spread over the logarithm of the evaluations, as the figures' axes are. A run
    without restarts has one iterate to follow, so some of its other rows are kept too.
    """
    progress, evaluations, _, fun, violation = history.T
    feasible, cost = violation <= hit.violation, -fun if maximize else fun
    error = cost if optimum is None else hit.error(fun, optimum, maximize)
    order = np.lexsort((error, np.where(feasible, 0.0, violation)))  # the best row first, NaN last
    best_so_far = order[np.minimum.accumulate(np.argsort(order))]
    if optimum is not None:
        candidates = np.flatnonzero(hit.met(fun, violation, optimum, maximize))[:1]
    else:
        # The value to reach comes from all the runs, and is no worse than this one's last, if feasible.
        worst = cost[-1] + hit.f * hit.unit(cost[-1]) if feasible[-1] else np.inf
        candidates = best_so_far[(feasible & (cost <= worst))[best_so_far]]
    first, last = np.maximum(evaluations[[0, -1]], 1)
    gains = best_so_far[_latest(evaluations, first * (last / first) ** MOMENTS)]
    iterates = () if restarts else _latest(progress, MOMENTS)
    return np.unique([*gains, best_so_far[-1], *iterates, *candidates, len(history) - 1])


def _latest(times: Floats, moments: Floats) -> np.ndarray:
    return (np.searchsorted(times, moments, side="right") - 1).clip(0)
