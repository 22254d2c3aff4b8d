"""The part of a local solve that works without derivatives, and its test of the point reached."""

from dataclasses import dataclass

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import Steps
from hyal._local.certificate import Certificate, residuals_of
from hyal._local.diagnosis import find_noise
from hyal._local.local_problem import LocalProblem
from hyal._local.poll import is_constant
from hyal._local.region_run import Ending, Run, Space
from hyal._local.tangent import restore
from hyal._local.trust_region import TrustRegion

_ROUNDS = 12  # of converging and measuring the noise again, since it changes with the size of the outputs
_CHANGED = 3.0  # noise that is this many times more or less than was assumed calls for another round
_OVERSTATED = 0.05  # points scatter by more than this share of their noise, whatever their luck
# Among small jumps a run soon only wanders along one of them, so it gets this many iterations for each
# variable, and a few variables more.
_ROUGH_ITERATIONS, _MORE_VARIABLES = 5, 4
_STORED = 2000  # the most points that a run inherits
_LEAST_TOLERANCE = 1e-10  # on f, relative: models of values resolve no less
_CHANGED_IF_STUCK = 1.5  # too low a measure is a likely cause of a stall, so a smaller rise then counts
_ITERATION_WORK = 10  # a fit and its step take as long as this many steps of the SQP
_RESTORING = 10  # a step onto the constraints that moves f by more floors than this undoes the convergence


@dataclass(frozen=True, eq=False)
class ModelEnd:
    """Where a trust-region run ended. The certificate has passed only if the run converged."""

    x: Floats
    row: Floats
    certificate: Certificate | None
    stationary: bool
    smoothed: tuple[float, float] | None  # f by the models, and its standard error


def descend_on_models(
    problem: LocalProblem, settings: TrustRegion, x: Floats, row: Floats, radius: float, cutoff: float
) -> Steps[ModelEnd]:
    """Run the trust-region method from x, with the points that earlier searches have paid for."""
    moving, view = problem.moving, problem.view

    def placed(parts: Floats) -> Floats:
        points = np.tile(x, (*parts.shape[:-1], 1))
        points[..., moving] = parts
        return points

    space = Space(
        *(problem.lower[moving], problem.upper[moving], problem.units, problem.n_eq, problem.spreads),
        negligible=lambda f: problem.negligible(f, max(view.tol, _LEAST_TOLERANCE)),
        placed=placed,
        batch=view.parallelism,
    )
    limit = settings.max_iterations
    if limit is None and problem.roughness is not None:
        limit = _ROUGH_ITERATIONS * (len(moving) + _MORE_VARIABLES)
    run = Run(space, *_inherited(problem, x, row), problem.rng, radius, limit)
    measured_at = None
    for _ in range(_ROUNDS):
        ending = yield from run.converge(problem.noise, problem.tolerances, cutoff)
        if ending is Ending.WORSE or run.plan is None or run.is_exhausted:
            break
        before, assumed = run.plan.noise, problem.noise
        yield from find_noise(problem, placed(run.x), run.row)
        # Printed digits are ten times coarser above a power of ten than below, and a line may see one side.
        if ending is Ending.CONVERGED and measured_at is not None and run.is_near(*measured_at):
            problem.set_noise(np.maximum(problem.noise, assumed))
        measured_at = run.x, float(run.row[0])
        after = float(np.linalg.norm(run.plan.weights * problem.noise))
        allowed = _CHANGED if ending is Ending.CONVERGED else _CHANGED_IF_STUCK
        agrees = before <= _CHANGED * after and after <= allowed * before
        if ending is not Ending.RESIZED and (agrees or max(before, after) <= space.negligible(run.row[0])):
            break
        ending = Ending.STUCK
    problem.jacobian_count += _ITERATION_WORK * run.iterations
    if run.plan is None:
        return ModelEnd(x, row, None, False, None)
    x, row = yield from restore(problem, placed(run.x), run.row, run.jacobian)
    if not problem.is_feasible(x, row):
        return ModelEnd(x, row, None, False, None)
    multipliers = run.plan.weights[1:]
    # Restoring moved f as the models say, and they speak for the point where the constraints hold exactly.
    value = run.smoothed[0] + float(run.jacobian[0] @ (x[moving] - run.x))
    # Across a narrow valley it may not have, and then they say nothing of this point.
    is_foreseen = abs(row[0] - value) <= _RESTORING * (run.floor + problem.noise[0])
    smoothed = (value, run.error * float(problem.noise[0])) if problem.noise[0] and is_foreseen else None
    held = is_foreseen and abs(value - run.smoothed[0]) <= _RESTORING * run.floor
    # Points that scatter far less than the noise that was measured show that measure to be wrong.
    is_measured = view.noise is None and problem.roughness is None
    held &= not (is_measured and run.residual < _OVERSTATED * problem.noise[0])
    passed = bool(ending is Ending.CONVERGED and held and (run.saw_f_change or is_constant(problem, x)))
    certificate = Certificate(multipliers, residuals_of(problem, x, row, run.jacobian, multipliers), passed)
    return ModelEnd(x, row, certificate, passed or ending is Ending.WORSE, smoothed)


def _inherited(problem: LocalProblem, x: Floats, row: Floats) -> tuple[Floats, Floats]:
    """The nearest usable stored points that agree with x in the held variables, and then x itself."""
    points, rows = problem.view.stored()
    points, rows = points.reshape(-1, len(x)), rows.reshape(-1, len(row))
    differs = points != x
    kept = (
        differs.any(axis=1) & ~np.delete(differs, problem.moving, axis=1).any(axis=1) & ~np.isnan(rows[:, 0])
    )
    points, rows, at = points[kept][:, problem.moving], rows[kept], x[problem.moving]
    nearest = np.argsort(np.abs((points - at) / problem.units).max(axis=1), kind="stable")[:_STORED]
    return np.vstack([points[nearest], at]), np.vstack([rows[nearest], row])
