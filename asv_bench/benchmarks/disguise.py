"""Formulas as black boxes that cost almost nothing, for benchmarks that count evaluations and not time."""

from typing import Any

import numpy as np

import hyal
from hyal._evaluation.compiled import Compiled
from hyal._model.variables import Variables


def as_black_box(problem: hyal.Problem) -> hyal.Problem:
    """The problem as a vectorized simulation, with no name and no optimum. Its program gives the values."""
    variables = Variables(problem)
    compiled = Compiled(problem, variables)
    first = 1 + compiled.layout.n_eq

    def simulate(points: np.ndarray) -> Any:
        rows = compiled.program.evaluate(np.ascontiguousarray(points[variables.free].T)).T
        return rows[0], rows[1:first], rows[first:]

    bounds = list(zip(problem.lower, problem.upper, strict=True))
    return hyal.Problem.from_simulation(simulate, bounds, integrality=problem.integrality, vectorized=True)
