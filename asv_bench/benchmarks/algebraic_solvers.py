"""hyal and its peers on one .nl file, each for so many CPU seconds on one thread.

Each returns the points that it offers. Reading the file and building casadi's functions are not counted.
"""

import contextlib
import copy
import math
import os
import shutil
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hyal
from hyal._model.variables import Variables


class Offer(NamedTuple):
    """A point, and the CPU seconds that it took to reach it."""

    x: np.ndarray
    seconds: float


class Task(NamedTuple):
    """A solver may stop once `target` is reached, which saves time and changes no verdict."""

    path: Path
    problem: hyal.Problem
    seconds: float
    seed: int
    target: float


class _TimeIsUp(KeyboardInterrupt):
    """Ends a solve, which hands over its best point."""


@contextlib.contextmanager
def _interrupted_after(cpu_seconds: float) -> Iterator[None]:
    """As by Ctrl-C. `max_time` counts by the wall clock, which other programs would eat into."""
    until = time.process_time() + cpu_seconds

    def check(*_: Any) -> None:
        if (left := until - time.process_time()) <= 0:
            raise _TimeIsUp
        signal.setitimer(signal.ITIMER_PROF, left)  # the timer samples, and may be early

    earlier = signal.signal(signal.SIGPROF, check)
    check()
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, earlier)


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """Bonmin's log goes to C's standard output, whatever its options say."""
    kept = os.dup(1)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def default(task: Task) -> Iterator[Offer]:
    began = time.process_time()
    try:
        with _interrupted_after(task.seconds):
            result = hyal.solve(
                task.problem,
                seed=task.seed,
                threads=1,
                keep_searching=True,
                target=task.target,
                progress=False,
            )
    except _TimeIsUp as interrupt:
        result = interrupt.result
    yield Offer(result.x, time.process_time() - began)


def scip(task: Task) -> Iterator[Offer]:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder:  # with no .col file, SCIP names each variable by its place
        model.readProblem(shutil.copy(task.path, folder))
    limits = {"timing/clocktype": 1, "limits/time": task.seconds, "limits/primal": task.target}
    model.setParams(limits | {"randomization/randomseedshift": task.seed})
    began = time.process_time()
    model.optimize()
    if model.getNSols():
        x = np.zeros(task.problem.lower.size)
        for variable in model.getVars():
            if variable.name[1:].isdigit():
                x[int(variable.name[1:])] = model.getVal(variable)
        yield Offer(x, time.process_time() - began)


def ipopt_or_bonmin(task: Task) -> Iterator[Offer]:
    """With exact Hessians, from the model's start and then from uniform points."""
    import casadi

    from hyal._baselines.symbolic import symbolic

    problem, relaxed = task.problem, copy.copy(task.problem)
    relaxed.integrality = np.zeros_like(problem.integrality)
    x, row, n_eq = symbolic(relaxed)
    options: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    quiet = {"print_level": 0, "sb": "yes", "max_cpu_time": task.seconds}
    quiet |= {"bound_relax_factor": 1e-10, "constr_viol_tol": 1e-6}  # the defaults would fail the judging
    if problem.integrality.any():
        logs = {f"{part}_log_level": 0 for part in ("bb", "nlp", "fp", "oa", "lp", "milp")}
        name, options["discrete"] = "bonmin", problem.integrality.tolist()
        options[name] = quiet | logs | {"time_limit": task.seconds}
    else:
        name, options["ipopt"] = "ipopt", quiet
    solver = casadi.nlpsol(name, name, {"x": x, "f": row[0], "g": casadi.densify(row[1:, 0])}, options)
    lower = np.where(np.arange(row.numel() - 1) < n_eq, 0.0, -np.inf)
    variables, rng = Variables(relaxed), np.random.default_rng(task.seed)
    start = np.clip(0.0 if problem.x0 is None else problem.x0[0], problem.lower, problem.upper)
    region, spent = variables.region(start[None, variables.free]), 0.0
    while spent < task.seconds:
        began, found = time.process_time(), np.full(start.size, math.nan)
        with contextlib.suppress(RuntimeError), _silenced():  # Bonmin raises on failure
            found = solver(x0=start, lbx=problem.lower, ubx=problem.upper, lbg=lower, ubg=0.0)["x"].full()
        spent += time.process_time() - began
        yield Offer(found.ravel(), spent)
        start = variables.expand(region.sample(rng, 1))[0]


# Each solver, and the package that it needs.
SOLVERS: dict[str, tuple[Callable[[Task], Iterator[Offer]], str]] = {
    "hyal": (default, "hyal"),
    "scip": (scip, "pyscipopt"),
    "ipopt_or_bonmin": (ipopt_or_bonmin, "casadi"),
}
