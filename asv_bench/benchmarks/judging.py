"""Judge a returned point by the problem's own functions, never by what its solver says of it."""

from typing import Any

import numpy as np

import hyal
from hyal._study.hits import Hit

PUBLISHED = Hit()  # f within 1e-3, violation within 1e-4
EXACT = Hit(f=1e-6, relative=True, violation=1e-6)
MULTIPLIER_TOLERANCE = 1e-4


def largest_violation(problem: hyal.Problem, x: np.ndarray) -> float:
    _, eq, ineq = problem.evaluate(x)
    return float(np.concatenate([np.abs(eq), ineq, problem.lower - x, x - problem.upper]).max(initial=0.0))


def hits(problem: hyal.Problem, x: np.ndarray, rule: Hit) -> bool:
    fun, violation = problem.evaluate(x)[0], largest_violation(problem, x)
    return bool(rule.met(fun, violation, problem.optimum.fun, problem.maximize))


def has_multipliers(problem: hyal.Problem, result: Any) -> bool:
    """Whether those that are unique are right."""
    known = np.concatenate([problem.optimum.eq_multipliers, problem.optimum.ineq_multipliers])
    found = np.concatenate([result.eq_multipliers, result.ineq_multipliers])
    return bool((np.isnan(known) | (np.abs(found - known) <= MULTIPLIER_TOLERANCE)).all())
