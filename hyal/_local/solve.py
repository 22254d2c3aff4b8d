"""One local solve: a quick pass, and further passes and tests where the point reached is worth them."""

import dataclasses

import numpy as np

from hyal._evaluation.scales import Scales, resolution
from hyal._evaluation.steps import Steps
from hyal._evaluation.view import ProblemView
from hyal._local.certificate import certify
from hyal._local.choice import Auto
from hyal._local.compiled import solve_in_kernel
from hyal._local.descent import Descent, units_at
from hyal._local.diagnosis import check_jac, find_noise, given_noise, slopes_hold
from hyal._local.interior import InteriorPoint
from hyal._local.local_problem import LocalProblem
from hyal._local.outcome import LocalEnd, Start
from hyal._local.refinement import FAINT_NOISE, leads, refine, refine_on_models
from hyal._local.scaled_model import row_lengths, scaled
from hyal._local.sqp import SQP
from hyal._local.tangent import ACTIVE, are_dependent
from hyal._local.trust_region import TrustRegion
from hyal._model.contracts import Local

_QUICK_TOLERANCE = 1e-2  # of the KKT test at an end that is not the best
_REFINING_SHARE = 4  # a pass from the kernel's end takes at most one such part of the SQP's patience
# With noise up to this share of an output's spread, long differences still guide the first pass.
_MILD_NOISE = 1e-5
_JUST_MISSED = 1e-3  # in units: the distance from each equality
_TELLING_GAIN = 1e-4  # in f, relative: more than a certified end may leave
# Noisy slopes err by about the root of the noise, and the quick test allows this many times that.
_SLOPE_ERRORS = 30


def local_solve(view: ProblemView, solver: Local, scales: Scales, start: Start) -> Steps[LocalEnd]:
    """Solve from a start, with the integer variables held. The caller silences NumPy's warnings."""
    patience = None
    if isinstance(solver, Auto):
        patience = solver.patience(view.variables.continuous)
        solver = solver.choose(view.variables.continuous, view.compiled is not None)
    if view.compiled is not None and type(solver) is SQP and view.variables.continuous and not scales.noisy:
        return _solve_compiled(view, solver, scales, start, patience)
    return _solve(view, solver, scales, start)


def _solve_compiled(
    view: ProblemView, solver: SQP, scales: Scales, start: Start, patience: int | None
) -> Steps[LocalEnd]:
    """The kernel's solve. It knows only the units that it is given, and no kinks, so Python may step in."""
    variables, sizes = view.variables, None
    if not scales.measured and (view.unbounded.any() or variables.is_loose(start.x, start.width)):
        descent = yield from _begin(view, solver, scales, start)
        if descent.can_move():
            if (yield from descent.measure_start()):
                descent.solver = solver if patience is None else InteriorPoint()
                return (yield from _descend(descent))
            sizes = scales.sizes
    narrowed = (
        start if scales.responses is None else dataclasses.replace(start, width=units_at(start, scales))
    )
    end = yield from solve_in_kernel(
        view, solver, scales, narrowed, lower=start.lower, upper=start.upper, most_evaluations=patience
    )
    if end.cut_short:
        end = yield from _solve(view, InteriorPoint(), scales, dataclasses.replace(start, x=end.x))
    elif _needs_python(view, scales, narrowed, end):
        solver = solver if patience is None else SQP(max_iterations=patience // _REFINING_SHARE)
        descent = yield from _begin(view, solver, scales, dataclasses.replace(start, x=end.x))
        end = yield from refine(descent)
    return end if sizes is None else dataclasses.replace(end, sizes=sizes)


def _needs_python(view: ProblemView, scales: Scales, start: Start, end: LocalEnd) -> bool:
    """Whether the kernel's end is the best point so far, and its test failed or is in doubt."""
    if end.row[0] >= start.known.cutoff or not leads(view, scales, end.row):
        return False
    if end.residuals is None:
        return _equalities_disagree(view, start, end)
    if not end.certified or view.variables.is_loose(end.x, start.width):
        return True
    return _is_flat(view, end) or _is_short_of_bound(view, scales, start, end)


def _equalities_disagree(view: ProblemView, start: Start, end: LocalEnd) -> bool:
    """Whether an end just misses dependent equalities, which a compromise between them may satisfy."""
    assert view.compiled is not None
    gaps = np.abs(end.row[1 : 1 + view.n_eq])
    if view.n_eq < 2 or not (gaps > end.tolerances[: view.n_eq]).any():
        return False
    slopes = view.compiled.derivatives.jacobian(end.x)[1 : 1 + view.n_eq]
    lengths = row_lengths(slopes, start.width)
    is_near = bool((gaps < _JUST_MISSED * lengths).all())
    return is_near and are_dependent(scaled(slopes, 1 / lengths, start.width))


def _is_short_of_bound(view: ProblemView, scales: Scales, start: Start, end: LocalEnd) -> bool:
    """Whether the test took x to be on a bound, though the rest of the way matters, as it does to log(x)."""
    assert view.compiled is not None
    lower, upper, x = view.variables.lower, view.variables.upper, end.x
    gaps = np.minimum(x - lower, upper - x)
    if not (near := (gaps > 0) & (gaps <= ACTIVE * start.width)).any():
        return False
    gains = np.abs(view.compiled.derivatives.jacobian(x)[0, near]) * gaps[near]
    return not gains.max() <= resolution(end.row[0], scales.spreads[0], _TELLING_GAIN)


def _is_flat(view: ProblemView, end: LocalEnd) -> bool:
    """Whether a program's f has neither slope nor curvature at an end, as on a step of rounded values."""
    assert view.compiled is not None and end.residuals is not None
    derivatives = view.compiled.derivatives
    if end.residuals.stationarity or derivatives.jacobian(end.x)[0].any():
        return False
    hessian = derivatives.hessian(end.x, np.eye(1, len(end.row))[0])
    return hessian is None or not hessian.data.any()


def _begin(view: ProblemView, solver: Local, scales: Scales, start: Start) -> Steps[Descent]:
    problem = LocalProblem(view, scales, start)
    x = view.variables.project(problem.project(start.x))
    return Descent(problem, solver, start, x, (yield from problem.row(x)))


def _solve(view: ProblemView, solver: Local, scales: Scales, start: Start) -> Steps[LocalEnd]:
    descent = yield from _begin(view, solver, scales, start)
    if not descent.can_move():
        alone = not len(descent.problem.moving) and descent.is_feasible
        return descent.end(None, stationary=alone, certified=alone)
    yield from _examine_start(descent)
    return (yield from _descend(descent))


def _descend(descent: Descent) -> Steps[LocalEnd]:
    problem, start = descent.problem, descent.start
    # A program that rounds its outputs has exact derivatives of 0, which no longer step can mend.
    if isinstance(descent.solver, TrustRegion) or problem.relative_noise > (
        0 if problem.derivatives else _MILD_NOISE
    ):
        return (yield from refine_on_models(descent, start.reach))
    yield from descent.first_pass()
    # Only the point is wanted in a relaxation. One that is blocked is taken up again if it stays the best.
    if start.known.cutoff == -np.inf or problem.is_blocked:
        return descent.end(None)
    if (
        descent.is_feasible
        and descent.row[0] + 2 * problem.noise[0] >= start.known.cutoff
        and not descent.is_loose()
    ):
        if descent.is_known():
            return descent.end(None, stationary=True)
        tolerance = max(_QUICK_TOLERANCE, _SLOPE_ERRORS * problem.relative_noise**0.5)
        quick = yield from certify(problem, descent.x, descent.row, tolerance, probes=1)
        return descent.end(quick, stationary=quick.passed and not descent.is_on_high_plateau())
    if problem.relative_noise > FAINT_NOISE:
        return (yield from refine_on_models(descent, 0.0))
    return (yield from refine(descent))


def _examine_start(descent: Descent) -> Steps[None]:
    """Measure the noise and the variables' sizes, if anything gives cause."""
    problem, x, row = descent.problem, descent.x, descent.row
    scales, black_box = problem.scales, problem.derivatives is None
    doubtful = not scales.measured and descent.has_odd_sizes()
    if problem.view.noise is not None:
        problem.set_noise(given_noise(problem, row))
    elif scales.noisy:
        yield from find_noise(problem, x, row)
    elif black_box and not (doubtful or scales.measured or len(descent.start.known.values)):
        if (yield from slopes_hold(problem, x, row)):
            return
        doubtful = descent.is_unbounded() or (yield from find_noise(problem, x, row))
        if not (doubtful or problem.noise.any()):
            doubtful = not (yield from check_jac(problem, x, row))
    if doubtful:
        yield from descent.measure_start()
        if problem.view.noise is not None:
            problem.set_noise(given_noise(problem, row))
        elif black_box and not (yield from slopes_hold(problem, x, row)):
            yield from find_noise(problem, x, row)
            yield from check_jac(problem, x, row)
