"""The fields that a result of `minimize` has besides those of `solve`."""

import numpy as np

from hyal._arrays import Floats
from hyal._model.problem import Problem
from hyal._model.result import Result
from hyal._search.context import Context


class ScipyProblem(Problem):
    """A problem that came through `minimize`, whose results get SciPy's fields."""


def add_scipy_fields(result: Result, context: Context) -> None:
    """Set `multipliers`, `jac` and `njev`. None of them costs a call of the user's functions."""
    # SLSQP has L = f - m.c with c = h or c = -g, where hyal has L = f + lambda.h + mu.g.
    result.multipliers = np.concatenate([0.0 - result.eq_multipliers, result.ineq_multipliers])
    result.jac = np.full(len(result.x), np.nan)
    if context.is_open and (gradient := _gradient(result, context)) is not None:
        result.jac[context.variables.free] = np.where(context.variables.integer, np.nan, gradient)
    result.njev = context.black_box.gradient_calls


def _gradient(result: Result, context: Context) -> Floats | None:
    """The program's, or else the one that a local solve took where it ended, if that is at x."""
    x, compiled, found = result.x[context.variables.free], context.view.compiled, context.archive.optima.best
    if compiled is not None:
        return compiled.derivatives.sparse_jacobian(x)[[0]].toarray()[0]
    if found is not None and context.archive.optima.touches(x, context.region.width):
        return found.end.gradient
    return None
