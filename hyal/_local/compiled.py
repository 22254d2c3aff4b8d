"""A local solve of a compiled problem, as one job in the kernels."""

from hyal._arrays import Flags, Floats
from hyal._evaluation.scales import Scales
from hyal._evaluation.steps import Steps
from hyal._evaluation.view import ProblemView
from hyal._kernels.local_solve import LocalSolve
from hyal._local.outcome import LocalEnd, Start
from hyal._local.sqp import MAX_VARIABLES, SQP, check_size
from hyal._model.result import KKT

# The default `SQP.tolerance`, near the precision of doubles. A negligible gain usually ends the solve first.
_SHORTEST = 1e-16


def solve_in_kernel(
    view: ProblemView,
    solver: SQP,
    scales: Scales,
    start: Start,
    *,
    lower: Floats | None = None,
    upper: Floats | None = None,
    held: Flags | None = None,
    most_evaluations: int | None = None,
) -> Steps[LocalEnd]:
    """Yield one job, and return where it ended.

    `lower` and `upper` replace the problem's bounds, and `held` its integer flags as the variables that stay.
    The tape does not round, so an integer variable that is not held is relaxed. The job's candidates may then
    be off the integers.
    """
    assert view.compiled is not None
    variables, known = view.variables, start.known
    held = variables.integer if held is None else held
    if variables.size > MAX_VARIABLES:
        check_size(int((~held).sum()))
    job = LocalSolve(
        view.compiled.derivatives.tape,
        view.n_eq,
        variables.lower if lower is None else lower,
        variables.upper if upper is None else upper,
        held,
        start.x,
        start.width,
        scales.sizes,
        scales.tolerances,
        not view.tolerance_is_given,
        scales.spreads[0],
        start.reach,
        known.points,
        known.values,
        known.cutoff,
        solver.tolerance or _SHORTEST,
        solver.max_iterations or 0,
        start.seed,
    )
    job.allowance = min(job.allowance, most_evaluations or job.allowance)
    yield job
    x, row, multipliers, residuals, tolerances = job.outcome()
    kkt = None if residuals is None else KKT(*residuals)
    return LocalEnd(
        x,
        row,
        multipliers,
        kkt,
        job.stationary,
        job.certified,
        tolerances,
        cut_short=job.evaluations == most_evaluations,
    )
