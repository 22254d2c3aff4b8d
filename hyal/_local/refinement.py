"""How a promising point is brought to full accuracy and tested, and what is tried when the test fails."""

import dataclasses

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.scales import Scales, resolution
from hyal._evaluation.steps import Steps
from hyal._evaluation.view import ProblemView
from hyal._local.certificate import TOLERANCE, Certificate, certify
from hyal._local.descent import Descent
from hyal._local.diagnosis import check_jac, find_noise, find_roughness, slopes_hold
from hyal._local.noisy import descend_on_models
from hyal._local.outcome import LocalEnd
from hyal._local.poll import poll_lagrangian, poll_neighbours
from hyal._local.tangent import restore
from hyal._local.trust_region import TrustRegion

_ATTEMPTS = 3  # at a certificate, each in better units or from a better point than the last
_MISJUDGED = 10.0  # a test whose steps and tolerances assumed a noise that is wrong by this factor is redone
_LEAD = 1e-4  # a point within this relative tolerance of the best one is as good
# Up to this share of an output's spread, noise is amplified rounding, under which kinks can still be crossed.
FAINT_NOISE = 1e-10


def leads(view: ProblemView, scales: Scales, row: Floats) -> bool:
    """Whether no point so far is clearly better, so that this one is worth the costly ways of going on."""
    excess, score = (np.inf, np.inf) if view.referee is None else view.referee.standing
    return bool(excess or row[0] <= score + resolution(score, scales.spreads[0], _LEAD))


def refine(descent: Descent) -> Steps[LocalEnd]:
    """Go on to full accuracy and test the point. Where the test fails, look for the cause."""
    problem = descent.problem
    certificate = yield from _converge(descent)
    passed = certificate is not None and certificate.passed
    # Differences of rounded values, and a wrong jac, can pass the test by chance.
    is_clean = passed and not problem.noise.any()  # or the tolerances rest on noise measured elsewhere
    if is_clean and (problem.derivatives or (yield from slopes_hold(problem, descent.x, descent.row))):
        return descent.end(certificate, stationary=True, certified=True)
    if not descent.is_feasible and len(descent.start.known.values):
        return descent.end(None)
    assumed, gradient = problem.noise, problem.gradient(descent.x)
    is_curved = yield from find_noise(problem, descent.x, descent.row)
    is_curved &= gradient is not None and bool(gradient[problem.moving].any())
    if (yield from check_jac(problem, descent.x, descent.row)) and not problem.noise.any():
        return (yield from refine(descent))
    if problem.relative_noise > FAINT_NOISE:
        return (yield from refine_on_models(descent, 0.0))
    if passed and ((assumed > _MISJUDGED * problem.noise) | (problem.noise > _MISJUDGED * assumed)).any():
        certificate = yield from _converge(descent)
        passed = certificate is not None and certificate.passed
    if passed and not (problem.noise.any() or is_curved):  # nothing explains the doubtful slopes
        passed = (yield from poll_neighbours(problem, descent.x, descent.row)).confirms
    if passed and descent.is_feasible:
        return descent.end(certificate, stationary=True, certified=True)
    if descent.is_feasible and leads(problem.view, problem.scales, descent.row):
        across = yield from descent.cross_kinks()
        if across is not None and (yield from poll_neighbours(problem, descent.x, descent.row)).confirms:
            return descent.end(across, stationary=True, certified=True)
        if (yield from find_roughness(problem, descent.x)):
            return (yield from refine_on_models(descent, 0.0))
    if problem.noise.any() and descent.is_feasible:
        return (yield from refine_on_models(descent, 0.0))
    return descent.end(certificate)


def _converge(descent: Descent) -> Steps[Certificate | None]:
    """Refine, in better units if need be, until values confirm the KKT test. None if x is not feasible."""
    problem, certificate = descent.problem, None
    for attempt in range(_ATTEMPTS):
        certificate = yield from descent.refine()
        if not descent.is_feasible:
            return None
        certificate = certificate or (yield from certify(problem, descent.x, descent.row, TOLERANCE))
        doubts_units = attempt == 0 and (descent.is_unbounded() or not certificate.passed)
        if certificate.passed:
            poll = yield from poll_lagrangian(problem, descent.x, descent.row, certificate.multipliers)
            certificate = dataclasses.replace(certificate, passed=poll.confirms)
            doubts_units |= poll.is_too_far
            if poll.better is not None:
                descent.x, descent.row = poll.better, (yield from problem.row(poll.better))
                continue
        if not (doubts_units and (yield from descent.measure_end())):
            break
    return certificate


def refine_on_models(descent: Descent, radius: float) -> Steps[LocalEnd]:
    """Go on without derivatives, in a region that is wide enough for the noise."""
    problem, solver, cutoff = descent.problem, descent.solver, descent.start.known.cutoff
    settings = solver if isinstance(solver, TrustRegion) else TrustRegion()
    for _ in range(_ATTEMPTS):
        radius = min(max(radius, problem.relative_noise ** (1 / 3)), settings.radius)
        end = yield from descend_on_models(problem, settings, descent.x, descent.row, radius, cutoff)
        descent.x, descent.row, radius = end.x, end.row, 0.0
        certified = end.certificate is not None and end.certificate.passed
        if end.stationary and not certified:
            break
        # In units that are far too large, the noise was measured far from x.
        if not (yield from descent.measure_end(only_if_far_off=certified and not descent.is_unbounded())):
            break
        yield from find_noise(problem, descent.x, descent.row)
    else:
        certified = False
    result = descent.end(end.certificate, end.stationary, certified)
    if problem.roughness is not None and end.certificate is not None:
        result = yield from _onto_constraints(descent, result)
    return dataclasses.replace(result, smoothed=end.smoothed)


def _onto_constraints(descent: Descent, end: LocalEnd) -> Steps[LocalEnd]:
    """Between its jumps a rough function is smooth, so the usual tolerances can often be met."""
    problem = descent.problem
    problem.set_noise(np.zeros_like(problem.noise))
    x, row = yield from restore(problem, end.x, end.row)
    if not problem.is_feasible(x, row):
        return end
    return dataclasses.replace(end, x=x, row=row, tolerances=problem.tolerances_at(x))
