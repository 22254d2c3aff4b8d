"""One local solve: a quick pass, and further passes and tests where the point reached is worth them."""

import dataclasses

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.scales import Scales
from hyal._evaluation.steps import Steps
from hyal._evaluation.view import ProblemView
from hyal._local.certificate import Certificate, certify
from hyal._local.choice import Auto
from hyal._local.compiled import solve_in_kernel
from hyal._local.progress import Descent
from hyal._local.diagnosis import check_jac, find_noise, given_noise, slopes_hold
from hyal._local.local_problem import LocalProblem
from hyal._local.noisy import descend_on_models
from hyal._local.outcome import LocalEnd, Start
from hyal._local.poll import poll
from hyal._local.sqp import SQP
from hyal._local.trust_region import TrustRegion
from hyal._model.contracts import Local

_TOLERANCE, _QUICK_TOLERANCE = 1e-4, 1e-2  # of the KKT test that a success needs, and of the quick one
_ATTEMPTS = 3  # at a certificate, each after a cause of failure was found and mended
# With noise up to this share of an output's spread, long differences still guide the first pass.
_MILD_NOISE = 1e-5
TT = dict(mild=1e-5, radius=0.2)


def local_solve(view: ProblemView, solver: Local, scales: Scales, start: Start) -> Steps[LocalEnd]:
    """Solve from a start, with the integer variables held. The caller silences NumPy's warnings."""
    if isinstance(solver, Auto):
        solver = solver.choose(view.variables.continuous, view.compiled is not None)
    if view.compiled is not None and type(solver) is SQP and view.variables.continuous:
        return _solve_compiled(view, solver, scales, start)
    return _solve(view, solver, scales, start)


def _solve_compiled(view: ProblemView, solver: SQP, scales: Scales, start: Start) -> Steps[LocalEnd]:
    """The kernel's solve. It knows no other units than those it is given, and no kinks, so Python follows up."""
    end = yield from solve_in_kernel(view, solver, scales, start, lower=start.lower, upper=start.upper)
    variables = view.variables
    doubtful = variables.has_open_bounds or variables.is_loose(end.x, start.width)
    if not end.row[0] < start.known.cutoff or (end.certified and not doubtful):
        return end
    if end.residuals is None and not (doubtful and not scales.measured):  # infeasible
        return end
    again = dataclasses.replace(start, x=end.x if end.residuals else start.x)
    return (yield from _solve(view, solver, scales, again, after_kernel=end.residuals is not None))


def _solve(
    view: ProblemView, solver: Local, scales: Scales, start: Start, after_kernel: bool = False
) -> Steps[LocalEnd]:
    problem = LocalProblem(view, scales, start)
    x = view.variables.project(problem.project(start.x))
    descent = Descent(problem, solver, start, x, (yield from problem.row(x)))
    if np.isnan(descent.row[0]) or not len(problem.moving):
        return descent.end(None, stationary=descent.is_feasible, certified=descent.is_feasible)
    if descent.has_failed():
        return descent.end(None)
    if after_kernel:
        return (yield from _refine(descent))
    yield from _examine_start(descent)
    if isinstance(solver, TrustRegion) or problem.relative_noise > TT["mild"]:
        return (yield from _on_models(descent, min(start.reach, TT["radius"])))
    yield from descent.first_pass()
    if descent.is_feasible and descent.row[0] >= start.known.cutoff and not descent.is_loose():
        if descent.is_known():
            return descent.end(None, stationary=True)
        tolerance = max(_QUICK_TOLERANCE, 30 * problem.relative_noise**0.5)
        quick = yield from certify(problem, descent.x, descent.row, tolerance, probes=1)
        return descent.end(quick, stationary=quick.passed)
    if problem.noise.any():
        return (yield from _on_models(descent, 0.0))
    return (yield from _refine(descent))


def _examine_start(descent: Descent) -> Steps[None]:
    """Measure the noise and the variables' sizes, if anything gives cause."""
    problem, x, row = descent.problem, descent.x, descent.row
    scales, black_box = problem.scales, problem.derivatives is None
    doubtful = not scales.measured and descent.has_odd_sizes()
    if problem.view.noise is not None and black_box:
        problem.set_noise(given_noise(problem, row))
    elif scales.noise.any():
        yield from find_noise(problem, x, row)
    elif black_box and not (doubtful or scales.measured or len(descent.start.known.values)):
        if (yield from slopes_hold(problem, x, row)):
            return
        doubtful = descent.is_unbounded() or (yield from find_noise(problem, x, row))
        if not (doubtful or problem.noise.any()):
            doubtful = not (yield from check_jac(problem, x, row))
    if doubtful:
        yield from descent.measure_start()
        if problem.view.noise is not None and black_box:
            problem.set_noise(given_noise(problem, row))
        elif black_box and not (yield from slopes_hold(problem, x, row)):
            yield from find_noise(problem, x, row)
            yield from check_jac(problem, x, row)


def _refine(descent: Descent) -> Steps[LocalEnd]:
    """Go on to full accuracy and test the point. Where the test fails, look for the cause."""
    problem, certificate, sized = descent.problem, None, False
    for attempt in range(_ATTEMPTS):
        certificate = yield from descent.refine()
        if certificate is None and descent.is_feasible and not sized:
            sized = True
            if (yield from descent.measure_end()):
                certificate = yield from descent.refine()
        if descent.is_feasible:
            certificate = certificate or (yield from certify(problem, descent.x, descent.row, _TOLERANCE))
            if certificate.passed:
                confirmed, better = yield from poll(problem, descent.x, descent.row, certificate.multipliers)
                if confirmed:
                    return descent.end(certificate, stationary=True, certified=True)
                certificate = Certificate(certificate.multipliers, certificate.residuals, False)
                if better is not None:
                    descent.x, descent.row = better, (yield from problem.row(better))
        if attempt == 0 and (descent.is_feasible or not len(descent.start.known.values)):
            yield from find_noise(problem, descent.x, descent.row)
            mended = yield from check_jac(problem, descent.x, descent.row)
            if problem.noise.any():
                return (yield from _on_models(descent, 0.0))
            if mended:
                continue
        if not descent.is_feasible or not (yield from descent.cross_kinks()):
            break
    return descent.end(certificate)


def _on_models(descent: Descent, radius: float) -> Steps[LocalEnd]:
    """Go on without derivatives, in a region that is wide enough for the noise."""
    problem, solver = descent.problem, descent.solver
    settings = solver if isinstance(solver, TrustRegion) else TrustRegion()
    radius = max(min(radius, settings.radius), min(problem.relative_noise ** (1 / 3), settings.radius))
    end = yield from descend_on_models(
        problem, settings, descent.x, descent.row, radius, descent.start.known.cutoff
    )
    descent.x, descent.row = end.x, end.row
    certified = end.certificate is not None and end.certificate.passed
    return dataclasses.replace(descent.end(end.certificate, end.stationary, certified), smoothed=end.smoothed)
