"""hyal.solve: check what was asked, then run the search."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hyal._api.journals import take_over
from hyal._api.parts import read_problem
from hyal._api.progress import Progress
from hyal._api.request import read_request
from hyal._api.session import Session, users_own
from hyal._errors import InputError
from hyal._evaluation.black_box import BlackBox
from hyal._evaluation.budget import UNLIMITED
from hyal._evaluation.threads import running
from hyal._model.problem import Problem
from hyal._model.result import Result
from hyal._registry.config import Config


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
    tol: float | None = None,
    feasibility_tol: ArrayLike | Mapping[str, float] | None = None,
    threads: int | None = None,
    workers: int | Executor | Callable[..., Any] | None = None,
    parallelism: int = 1,
    evaluation_timeout: float | None = None,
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
        x0: one starting point, or several as rows or as a list of dicts, in place of the problem's.
        seed: the same seed gives the same points. Without one, `result.seed` repeats the run.
        max_evals, max_time: hard caps, in points and in seconds. They never change the order of the points.
        keep_searching: spend the caps whole, instead of stopping by the run's own rule.
        target: stop at a feasible point whose objective is at least this good.
        tol: the relative change in the objective that counts as none, in place of the configuration's.
        feasibility_tol: the violation allowed: one number, one for each equality and then each inequality,
            or a dict with one for each constraint that it names.
        threads: for the kernels; by default all cores. The result does not depend on it.
        workers: processes that evaluate a black box (-1: one a core), an `Executor`, or a map-like function.
            Unset, there is one for each of `parallelism`. The result does not depend on it.
        parallelism: how many evaluations are kept in flight, with no barrier. Above 1, the run depends on
            the order in which they finish.
        evaluation_timeout: the seconds after which an evaluation is ended, and counts as failed.
        callback: gets the best point so far after each iteration. A true value or StopIteration stops.
        progress: show a progress line. By default only in a terminal or notebook, once a run proves long.
        journal: a file that records each evaluation, and from which any later call goes on.

    Raises:
        InputError: for anything that cannot be used, before any evaluation where possible.
        KeyboardInterrupt: on Ctrl-C, with the best point so far as its `result`. Any other exception that
            ends a run after its first usable point carries that too.
    """
    began = perf_counter()
    problem = read_problem(problem)
    request = read_request(
        problem,
        began,
        config=config,
        inner=inner,
        lagrangian=lagrangian,
        penalty=penalty,
        multiplier=multiplier,
        local=local,
        x0=x0,
        seed=seed,
        max_evals=max_evals,
        max_time=max_time,
        keep_searching=keep_searching,
        target=target,
        tol=tol,
        feasibility_tol=feasibility_tol,
        threads=threads,
        parallelism=parallelism,
        callback=callback,
    )
    parallelism, cap = request.task.parallelism, request.budget.max_evals
    given = {
        "a journal": journal is not None,
        "workers": workers is not None and not (isinstance(workers, int) and workers == 1),
        "parallelism": parallelism > 1,
        "evaluation_timeout": evaluation_timeout not in (None, np.inf),
    }
    note = _reason_not_to_compile(problem, request.task.variables.size, given)
    meter = Progress(progress, None if cap == UNLIMITED else cap)
    black_box = BlackBox(
        problem,
        workers=workers,
        parallelism=parallelism,
        journal=journal,
        seed=request.seed,
        timeout=evaluation_timeout,
    )
    take_over(journal)
    session = Session(problem, request, black_box, note, meter)
    try:
        with black_box, meter, running(), np.errstate(all="ignore"):  # overflow and NaN are tested for
            return session.described(session.search.run())
    except BaseException as error:
        raised = users_own(error)
        session.hand_over(raised)
        if raised is error:
            raise
    raise raised


def _reason_not_to_compile(problem: Problem, variables: int, given: dict[str, bool]) -> str:
    if problem.compile is False:
        return "compile=False" if problem._functions.simulation is None else "a simulation is never traced"
    if not variables:
        return "every variable is fixed"
    if (option := next((name for name, is_given in given.items() if is_given), None)) is None:
        return ""
    if problem.compile is True:
        raise InputError(f"compile=True runs the problem in the kernels, which have no use for {option}")
    return f"with {option}, the functions are called as they are"
