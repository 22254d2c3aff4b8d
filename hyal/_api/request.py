"""The keywords that `solve` and `Optimizer` share, checked before any evaluation."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyal._api.parts import read_method
from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation.budget import UNLIMITED, Budget
from hyal._evaluation.threads import MAX_THREADS
from hyal._evaluation.workers import MAX_WORKERS
from hyal._model.inputs import as_floats
from hyal._model.problem import Problem
from hyal._model.result import Result
from hyal._model.tolerances import read_named_tolerances
from hyal._model.variables import Variables
from hyal._registry.config import Config, resolve
from hyal._registry.settings import as_count, as_flag, as_number
from hyal._search.context import Task


@dataclass(frozen=True, eq=False)
class Request:
    """What to search, within which budget, and who is told of each iteration."""

    task: Task
    budget: Budget
    seed: int | None
    callback: Callable[[Result], Any] | None
    sign: float  # of the objective as minimized
    began: float


def read_request(
    problem: Problem,
    began: float,
    *,
    config: Any = "default",
    x0: Any = None,
    seed: Any = None,
    max_evals: float | None = None,
    max_time: float | None = None,
    keep_searching: bool = False,
    target: float | None = None,
    tol: float | None = None,
    feasibility_tol: Any = None,
    threads: int | None = None,
    parallelism: int | None = 1,
    callback: Callable[[Result], Any] | None = None,
    **parts: Any,
) -> Request:
    """The keywords are those of `solve`, and `began` is the `perf_counter()` of the call."""
    if tol is not None:
        config = Config(extends=resolve(config), tol=as_number("tol", tol, 0))
    method, sign = read_method(config, **parts), -1.0 if problem.maximize else 1.0
    budget = Budget(
        UNLIMITED if _unset(max_evals) else min(as_count("max_evals", max_evals), UNLIMITED),
        math.inf if _unset(max_time) else began + as_number("max_time", max_time, 0, strict=True),
    )
    keep_searching = as_flag("keep_searching", keep_searching)
    if keep_searching and _unset(max_evals) and _unset(max_time) and target is None and callback is None:
        raise InputError("keep_searching=True would never end: give max_evals, max_time or target")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")
    variables, usual = Variables(problem), method.config.feasibility_tol
    starts = problem.x0 if x0 is None else problem._names.starts(x0)
    by_name = isinstance(feasibility_tol, Mapping)
    task = Task(
        variables=variables,
        method=method,
        starts=np.empty((0, variables.size))
        if starts is None
        else variables.project(starts[:, variables.free]),
        feasibility_tol=_read_tolerance(usual if feasibility_tol is None or by_name else feasibility_tol),
        tolerance_is_given=feasibility_tol is not None or _sets_tolerance(method.config),
        target=-math.inf if target is None else sign * as_number("target", target),
        keep_searching=keep_searching,
        threads=None if threads is None else as_count("threads", threads, 1, MAX_THREADS),
        parallelism=1 if parallelism is None else as_count("parallelism", parallelism, 1, MAX_WORKERS),
        user_errors=np.geterr(),
        noise=None if isinstance(problem.noise, str) else problem.noise,
        named_tolerances=read_named_tolerances(feasibility_tol) if by_name else None,
    )
    return Request(task, budget, _read_seed(seed), callback, sign, began)


def _unset(cap: Any) -> bool:
    return cap is None or (isinstance(cap, float) and cap == math.inf)


def _sets_tolerance(config: Config) -> bool:
    """Whether this configuration, or one that it extends, names a feasibility tolerance."""
    if "feasibility_tol" in vars(config)["_given"]:
        return True
    return config.extends is not None and _sets_tolerance(resolve(config.extends))


def _read_tolerance(tolerance: Any) -> Floats:
    values = as_floats("feasibility_tol", tolerance)
    if values.ndim > 1 or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"feasibility_tol must be a positive number, or one a constraint, not {tolerance!r}")
    return values


def _read_seed(seed: Any) -> int | None:
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(1 << 31))
    if isinstance(seed, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(1 << 53))  # which JSON's readers keep whole
    return None if seed is None else as_count("seed", seed, 0)
