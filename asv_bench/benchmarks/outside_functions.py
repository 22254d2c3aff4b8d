"""How much of other people's Python compiles: the test functions of opfunu, enoppy and pycma."""

import contextlib
import importlib
import inspect
import io
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

import hyal
from hyal._evaluation.compiling import compile_problem
from hyal._model.variables import Variables
from hyal._tracing.trace import Untraceable

from .common import SMALL, require, unit

POINTS = 200
CMA_VARIABLES = 10
Case = tuple[str, Callable[[Any], Any], Any]


def classes_in(*modules: str) -> Iterator[Any]:
    for name in modules:
        for _, kind in inspect.getmembers(importlib.import_module(name), inspect.isclass):
            if kind.__module__.startswith(name):
                yield kind


def instances(*modules: str) -> Iterator[Case]:
    for kind in classes_in(*modules):
        with contextlib.suppress(Exception):  # a base class, or one that its package cannot make
            made = kind()
            yield f"{kind.__module__}.{kind.__name__}", made.evaluate, np.array(made.bounds, float)


def opfunu() -> Iterator[Case]:
    return instances("opfunu.name_based", *(f"opfunu.cec_based.cec{year}" for year in (2005, 2014, 2022)))


def enoppy() -> Iterator[Case]:
    return instances(
        *(
            f"enoppy.paper_based.{paper}"
            for paper in ("ihaoavoa_2022", "moeosma_2023", "pdo_2022", "rwco_2020")
        )
    )


def cma() -> Iterator[Case]:
    functions = importlib.import_module("cma").ff
    for name in vars(type(functions)):
        if not name.startswith("_") and inspect.ismethod(method := getattr(functions, name)):
            yield f"cma.ff.{name}", method, [(-5, 5)] * CMA_VARIABLES


SOURCES = {"opfunu": opfunu, "enoppy": enoppy, "cma": cma}


def outcome(function: Callable[[Any], Any], bounds: Any) -> str | None:
    """ "compiled", "wrong: ..." or the note of a refusal; or None if the function fails on numbers.

    A function that returns several values is taken as a constraint.
    """
    try:
        problem = hyal.Problem(lambda x: 0.0, bounds, ineq=function)
        variables = Variables(problem)
        points = variables.region(np.empty((0, variables.size))).sample(np.random.default_rng(1), POINTS)
        if problem.evaluate(variables.expand(points[0]))[2].size == 1:
            problem = hyal.Problem(function, bounds)
    except Exception:
        return None
    try:
        compiled = compile_problem(problem, variables, points[:0])
    except Untraceable as reason:
        return str(reason)
    rows = np.full((POINTS, 1 + compiled.layout.n_ineq), np.nan)
    for row, x in zip(rows, variables.expand(points), strict=True):
        with contextlib.suppress(ArithmeticError, ValueError, IndexError):
            row[:] = np.hstack(problem.evaluate(x))
    fault = compiled.fault(points, rows)
    return "compiled" if fault is None else f"wrong: {fault}"


def outcomes(source: str) -> dict[str, str]:
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        cases = islice(SOURCES[source](), 5 if SMALL else None)
        found = {name: outcome(function, bounds) for name, function, bounds in cases}
    return {name: text for name, text in found.items() if text is not None}


class OutsideFunctions:
    timeout = 600

    def setup(self) -> None:
        for source in SOURCES:
            require(source)

    @unit("percent")
    def track_compiled(self) -> float:
        """Of all the functions. One that compiles must agree with the real function at 200 points."""
        found = {name: text for source in SOURCES for name, text in outcomes(source).items()}
        if wrong := [name for name, text in found.items() if text.startswith("wrong")]:
            raise RuntimeError(f"traced wrongly: {wrong}")
        return 100 * list(found.values()).count("compiled") / len(found)
