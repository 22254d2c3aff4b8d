"""The test of a point on which a population has settled, where a KKT test need not pass."""

from hyal._evaluation.scales import Scales
from hyal._evaluation.steps import Steps
from hyal._evaluation.view import ProblemView
from hyal._local.diagnosis import find_noise
from hyal._local.local_problem import LocalProblem
from hyal._local.outcome import Start
from hyal._local.poll import poll_neighbours

# A population collapses onto its luckiest member, so it proves nothing under more relative noise than this.
_NOISE_TOLERANCE = 1e-5


def confirm_settled(view: ProblemView, scales: Scales, start: Start) -> Steps[bool]:
    """Whether no neighbour of the start is clearly better, though f responds there and is not just lucky."""
    problem = LocalProblem(view, scales, start)
    if not len(problem.moving):
        return True
    row = yield from problem.row(start.x)
    if not (yield from poll_neighbours(problem, start.x, row))[0]:
        return False
    yield from find_noise(problem, start.x, row)
    return bool(problem.noise[0] <= problem.negligible(row[0], max(view.tol, _NOISE_TOLERANCE)))
