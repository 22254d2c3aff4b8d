"""One run of a solver on a freshly scaled model."""

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation.blas import OneBlasThread, UsualBlasThreads
from hyal._evaluation.steps import Evaluate, Request, Steps, blocking
from hyal._local.interior import InteriorPoint
from hyal._local.local_problem import LocalProblem
from hyal._local.scaled_model import ScaledModel, Scaling
from hyal._local.tangent import restore
from hyal._model.contracts import Local
from hyal._registry.settings import Settings


def run_pass(
    problem: LocalProblem, solver: Local, x: Floats, row: Floats, reach: float
) -> Steps[tuple[Floats, Floats]]:
    """The solver's end, moved onto its constraints, and its row; from x itself if that end is unusable."""
    if np.isnan(row[0]):
        return x, row
    scaling = Scaling(problem, x, row, (yield from problem.jacobian(x, row)), reach)
    end = (yield from solver.in_kernel(problem, scaling, x)) if type(solver) is InteriorPoint else None
    if end is None:
        end = yield from blocking(
            lambda evaluate: _solve(problem, solver, scaling, evaluate), problem.view.evaluate
        )
    if end.any() and np.isfinite(end).all():
        point = scaling.point(end)
        reached = yield from problem.row(point)
        if not np.isnan(reached[0]):
            x, row = point, reached
    return (yield from restore(problem, x, row))


def _solve(problem: LocalProblem, solver: Local, scaling: Scaling, evaluate: Evaluate) -> Floats:
    """Call a solver with the blocking contract. A numerical failure of hyal's own leaves it at its start."""
    in_kernels = problem.derivatives is not None and problem.view.evaluate is not None

    def outside(request: Request) -> Floats:
        try:
            if in_kernels:
                return evaluate(request)
            with UsualBlasThreads():
                return evaluate(request)
        except Exception as error:
            problem.foreign_error = error
            raise

    size = len(problem.moving)
    try:
        with OneBlasThread(), np.errstate(all="ignore"):
            problem.holds_blas = True
            end = np.array(solver.solve(ScaledModel(problem, scaling, outside), np.zeros(size)), dtype=float)
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        if error is problem.foreign_error or not isinstance(solver, Settings):
            raise
        return np.zeros(size)
    finally:
        problem.holds_blas = False
    if end.shape != (size,):
        raise InputError(f"{type(solver).__name__}.solve must return {size} numbers, not {end.shape}")
    return end
