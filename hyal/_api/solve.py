"""hyal.solve: check what was asked, then run the search."""

import math
import os
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hyal._api.parts import read_method, read_problem
from hyal._api.progress import Progress
from hyal._errors import InputError
from hyal._evaluation.black_box import BlackBox
from hyal._evaluation.gate import UNLIMITED, Gate, Limits
from hyal._evaluation.threads import MAX_THREADS, running
from hyal._model.contracts import violation
from hyal._model.describe import describe
from hyal._model.inputs import as_floats
from hyal._model.problem import Problem
from hyal._model.result import Result
from hyal._model.variables import Variables
from hyal._registry.config import Config
from hyal._registry.settings import as_count, as_flag, as_number
from hyal._search.context import Context
from hyal._search.record import Record
from hyal._search.run import run_search


def solve(
    problem: Problem | str,
    *,
    config: Config | str | os.PathLike[str] = "default",
    inner: Any = None,
    lagrangian: Any = None,
    penalty: Any = None,
    multiplier: Any = None,
    local: Any = None,
    x0: Any = None,
    seed: int | np.random.Generator | None = None,
    max_evals: float | None = None,
    max_time: float | None = None,
    keep_searching: bool = False,
    target: float | None = None,
    feasibility_tol: ArrayLike | None = None,
    threads: int | None = None,
    workers: int | Callable[..., Any] = 1,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    journal: str | os.PathLike[str] | None = None,
) -> Result:
    """Search for a problem's global optimum.

    Args:
        problem: a `Problem`, a registered name, or "module:name".
        config: a name, a TOML file or a `Config`.
        inner, lagrangian, penalty, multiplier, local: parts to use in place of the configuration's. Each is
            a name, "module:Name", or an object. `inner` may be a list, whose searches run side by side.
        x0: one starting point, or several as rows, in place of the problem's.
        seed: the same seed gives the same points. Without one, `result.seed` repeats the run.
        max_evals, max_time: hard caps, in points and in seconds. They never change the order of the points.
        keep_searching: spend the caps whole, instead of stopping once restarts agree.
        target: stop at a feasible point whose objective is at least this good.
        feasibility_tol: the violation allowed: one number, or one for each equality, then each inequality.
        threads: for the kernels; by default all cores. The result does not depend on it.
        workers: processes that evaluate a black box (-1: one a core), or a map-like function.
        callback: gets the best point so far after each iteration. A true value or StopIteration stops.
        progress: show a progress line. By default only in a terminal or notebook, once a run proves long.
        journal: a file that records each evaluation, and from which the same call later resumes.

    Raises:
        InputError: for anything that cannot be used, before any evaluation where possible.
        KeyboardInterrupt: on Ctrl-C, with the best point so far as its `result`.
    """
    began = perf_counter()
    problem = read_problem(problem)
    method = read_method(
        config, inner=inner, lagrangian=lagrangian, penalty=penalty, multiplier=multiplier, local=local
    )
    sign = -1.0 if problem.maximize else 1.0
    limits = Limits(
        _read_tolerance(method.config.feasibility_tol if feasibility_tol is None else feasibility_tol),
        UNLIMITED if _unset(max_evals) else min(as_count("max_evals", max_evals), UNLIMITED),
        math.inf if _unset(max_time) else began + as_number("max_time", max_time, 0, strict=True),
        -math.inf if target is None else sign * as_number("target", target),
        None if threads is None else as_count("threads", threads, 1, MAX_THREADS),
    )
    keep_searching = as_flag("keep_searching", keep_searching)
    if keep_searching and _unset(max_evals) and _unset(max_time) and target is None and callback is None:
        raise InputError("keep_searching=True would never end: give max_evals, max_time or target")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")
    variables = Variables(problem)
    starts = problem.x0 if x0 is None else problem._names.starts(x0)
    starts = (
        np.empty((0, variables.size)) if starts is None else variables.project(starts.take(variables.free, 1))
    )
    not_compiled = _reason_not_to_compile(problem, variables, workers, journal)
    meter = Progress(progress, None if _unset(max_evals) else limits.max_evals)

    def watch(gate: Gate) -> None:
        row = best[1] if (best := gate.best) else np.full(1, np.nan)
        meter.update(
            gate.nfev, sign * row[0], violation(row[1:], gate.equality).max(initial=0.0) if best else np.nan
        )

    with (
        BlackBox(problem, workers=workers, journal=journal, seed=_read_seed(seed)) as black_box,
        meter,
        running(),
    ):
        gate = Gate(black_box, variables, limits, watch if meter.enabled else None)

        def described(result: Result) -> Result:
            return describe(result, problem, black_box.layout, perf_counter() - began)

        report = None if callback is None else lambda best: callback(described(best))
        record = Record(gate, sign, began, report, method.config.max_iterations)
        rng = np.random.default_rng(black_box.seed)
        context = Context(gate, method, record, rng, variables.region(starts), starts, keep_searching)
        with np.errstate(all="ignore"):  # overflow and NaN are expected, and tested for
            try:
                return described(run_search(problem, context, not_compiled))
            except KeyboardInterrupt as interrupt:
                if isinstance(best := getattr(interrupt, "result", None), Result):
                    described(best)
                raise


def _unset(cap: Any) -> bool:
    return cap is None or (isinstance(cap, float) and cap == math.inf)


def _read_tolerance(tolerance: Any) -> np.ndarray:
    values = as_floats("feasibility_tol", tolerance)
    if values.ndim > 1 or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"feasibility_tol must be a positive number, or one a constraint, not {tolerance!r}")
    return values


def _read_seed(seed: Any) -> int | None:
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(1 << 31))
    if isinstance(seed, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(1 << 63))
    return None if seed is None else as_count("seed", seed, 0)


def _reason_not_to_compile(problem: Problem, variables: Variables, workers: Any, journal: Any) -> str:
    if problem.compile is False:
        return "compile=False" if problem._functions.simulation is None else "a simulation is never traced"
    if not variables.size:
        return "every variable is fixed"
    if journal is None and isinstance(workers, int) and workers == 1:
        return ""
    given = "workers" if journal is None else "a journal"
    if problem.compile is True:
        raise InputError(f"compile=True runs the problem in the kernels, which have no use for {given}")
    return f"with {given}, the functions are called as they are"
