"""Single local solves from random starts: `sqp` beside the other local solvers."""

import functools
import importlib.util
import time
from typing import Any

import numpy as np

import hyal
from hyal._evaluation.compiled import Compiled
from hyal._evaluation.scales import Scales, spreads
from hyal._evaluation.steps import drive
from hyal._evaluation.view import ProblemView
from hyal._kernels.job import Job, run_wave
from hyal._local.compiled import solve_in_kernel
from hyal._local.outcome import Known, Start
from hyal._local.solve import local_solve
from hyal._model.variables import Variables

from .common import CEC_2006, SMALL, runs, unit
from .hock_schittkowski import PROBLEMS

SUITES = {"cec2006": CEC_2006, "hock_schittkowski": list(PROBLEMS)}
OTHERS = ["slsqp", "sparse", *(["ipopt"] if importlib.util.find_spec("casadi") else [])]


@functools.cache
def prepared(name: str) -> tuple[ProblemView, Scales, list[Start]]:
    """A problem as a local solve sees it, and the starts that every solver gets."""
    problem = PROBLEMS[name] if name in PROBLEMS else hyal.make("problem", name)
    variables = Variables(problem)
    compiled = Compiled(problem, variables)
    region = variables.region(np.zeros((0, variables.size)) if problem.x0 is None else problem.x0)
    points = region.sample(np.random.default_rng(0), max(64, runs(20)))
    rows = compiled.program.evaluate(points)
    constraints, n_eq = rows.shape[1] - 1, compiled.layout.n_eq

    def evaluate(request: Any) -> Any:
        if isinstance(request, Job):
            return run_wave([request], 1, np.inf)
        values = compiled.program.evaluate(variables.project(request))
        return np.where(np.isfinite(values).all(axis=1, keepdims=True), values, np.nan)

    equality = np.arange(constraints) < n_eq
    view = ProblemView(
        variables, equality, n_eq, compiled, None, lambda: (points, rows), evaluate, 1, False, 1e-8
    )
    spread = spreads(rows[np.isfinite(rows).all(axis=1)])
    scales = Scales(region.width, spread, np.zeros(1 + constraints), np.full(constraints, 1e-6))
    nothing = Known(points[:0], np.zeros(0), np.inf)
    return view, scales, [Start(x, region.width, 0.1, nothing, 0) for x in points[: runs(20)]]


@functools.cache
def measured(name: str, local: str) -> tuple[int, float]:
    """The certified ends, and the CPU seconds of all the solves."""
    (view, scales, starts), solver = prepared(name), hyal.make("local", local)
    solve: Any = solve_in_kernel if local == "sqp" else local_solve
    assert view.evaluate is not None
    began = time.thread_time()
    with np.errstate(all="ignore"):
        ends = [drive(solve(view, solver, scales, start), view.evaluate) for start in starts]
    return sum(end.certified for end in ends), time.thread_time() - began


def over_suite(suite: str, local: str) -> Any:
    return np.array([measured(name, local) for name in SUITES[suite][: 1 if SMALL else None]]).T


class CertifiedEnds:
    params = (list(SUITES), ["sqp", *OTHERS])
    param_names = ("suite", "local")
    timeout = 1800

    @unit("certified ends")
    def track_certified(self, suite: str, local: str) -> float:
        return float(over_suite(suite, local)[0].sum())


class OverSLSQP:
    params = (list(SUITES),)
    param_names = ("suite",)
    timeout = 600

    @unit("time over slsqp's, geometric mean")
    def track_time(self, suite: str) -> float:
        return float(np.exp(np.log(over_suite(suite, "sqp")[1] / over_suite(suite, "slsqp")[1]).mean()))
