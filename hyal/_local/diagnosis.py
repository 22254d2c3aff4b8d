"""Whether derivatives can be trusted at a point; and if not, whether noise, units or `jac` is to blame."""

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._evaluation.steps import Steps
from hyal._local.local_problem import EPSILON, LocalProblem
from hyal._local.noise import measure_noise, measure_roughness, scatter_at
from hyal._local.poll import is_constant
from hyal._local.sizes import measure_sizes

_CHECK_STEP = 1e-7  # in units: longer than a difference, so that noise in the slopes shows at full size
_AGREEMENT = 1e-3  # the share of an output's change that its slopes may miss
# Noise of this share of an output's size and spread may be the whole function, in units far too large.
_LOUD = 3e-2
# Less noise than this share of an output's spread does differences no harm.
_HARMLESS = 1e-13
# Larger jumps than this share of an output's spread belong to the model, and are not to be averaged away.
_ROUGHEST = 2e-3
# In a program of more variables, apparent noise is cancellation near a pole, and models of it take seconds.
_LARGE_PROGRAM = 30
_ROOM = 1e-2  # an inequality that holds by this share of its spread does not shape a step
_UNEVEN = 3  # check steps differ by up to one such part, so that errors in the slopes do not cancel
# Exact slopes miss a change by up to so many roundings, and by curvature: this share of a spread, which
# counts only up to the last number, since loose bounds inflate it.
_ROUNDINGS, _CURVATURE, _MOST_SPREAD = 1e3, 1e-12, 100.0
# Central differences err by up to this share of an output, and this many times what its noise predicts.
_DIFFERENCE_ERROR, _NOISE_MARGIN = 1e-6, 10


def matters(problem: LocalProblem, row: Floats) -> Flags:
    """The outputs that shape a step from here: f, and the constraints that do not hold with room to spare."""
    return np.concatenate([[True], problem.equality | (row[1:] > -_ROOM * problem.spreads[1:])])


def slopes_hold(problem: LocalProblem, x: Floats, row: Floats) -> Steps[bool]:
    """Whether the Jacobian predicts the row at one more point, and shows f to change at all."""
    jacobian = yield from problem.jacobian(x, row)
    at, units = x[problem.moving], problem.units
    step = np.maximum(_CHECK_STEP * units, np.sqrt(EPSILON * units * np.abs(at))) * (
        1 + np.cos(np.arange(len(at))) / _UNEVEN
    )
    point = x.copy()
    point[problem.moving] += np.where(at - step >= problem.lower[problem.moving], -step, step)
    point = problem.project(point)
    change = (yield point[None])[0] - row
    terms = jacobian * (point - x)[problem.moving]
    # At a stationary point the slopes vanish, and curvature alone is left.
    allowed = _ROUNDINGS * EPSILON * np.abs(row) + _CURVATURE * np.minimum(problem.spreads, _MOST_SPREAD)
    if (np.abs(change - terms.sum(axis=1)) > _AGREEMENT * np.abs(terms).sum(axis=1) + allowed).any():
        return False
    flat = ~jacobian.any(axis=1) & matters(problem, row)
    return problem.exact or not (flat[1:].any() or (flat[0] and not is_constant(problem, x)))


def find_noise(problem: LocalProblem, x: Floats, row: Floats) -> Steps[bool]:
    """Measure the noise at x and adopt it. Returns whether the measure casts doubt on the units."""
    given, wanted = problem.view.noise, matters(problem, row)
    if given is not None and not given.any():
        return False
    if given is None and problem.derivatives is not None and len(problem.moving) > _LARGE_PROGRAM:
        return False
    noise, too_large = yield from measure_noise(problem, x, wanted)
    noise[noise < _HARMLESS * np.minimum(problem.spreads, np.abs(row) + 1.0)] = 0.0
    if problem.roughness is not None:  # it varies too much from line to line to be worth measuring again
        noise = np.maximum(noise, problem.roughness)
    if given is not None:
        noise = np.where(given > 0, np.maximum(noise, given_noise(problem, row)), 0.0)
    problem.set_noise(noise)
    return too_large or bool((noise > _LOUD * (problem.spreads + np.abs(row))).any())


def find_roughness(problem: LocalProblem, x: Floats) -> Steps[bool]:
    """Look for many small jumps, as of an adaptive ODE solver, and take them for noise if found."""
    if problem.derivatives is not None or problem.view.noise is not None:
        return False
    roughness = yield from measure_roughness(problem, x)
    if not roughness.any() or (roughness > _ROUGHEST * problem.spreads).any():
        return False
    problem.roughness = roughness
    problem.set_noise(np.maximum(problem.noise, roughness))
    return True


def given_noise(problem: LocalProblem, row: Floats) -> Floats:
    """The user's relative errors as standard deviations. A constraint is near 0 where it matters, so its
    error is relative to its spread."""
    assert problem.view.noise is not None
    return problem.view.noise * np.concatenate(
        [np.abs(row[:1]), np.maximum(np.abs(row), problem.spreads)[1:]]
    )


def find_sizes(
    problem: LocalProblem, x: Floats, row: Floats, magnitude: float, noise: Floats | None
) -> Steps[Floats]:
    """Measure the variables' sizes at x and take them as units. Returns how far each output moves over them.

    Without a `noise` that is known to be right, only what does not depend on units is allowed for.
    """
    if noise is None:
        noise = problem.noise if problem.derivatives else (yield from scatter_at(problem, x))
    sizes, responses = yield from measure_sizes(problem, x, row, magnitude, noise)
    problem.rescale(sizes, problem.central)
    return responses


def check_jac(problem: LocalProblem, x: Floats, row: Floats) -> Steps[bool]:
    """Compare the user's `jac` with central differences, and set it aside if it is wrong. Returns whether."""
    if (given := problem.given_jacobian(x)) is None:
        return False
    jacobian, rows = given
    central, jumps = problem.central, np.full(len(row), np.inf)
    problem.rescale(problem.units, central=True)
    measured = yield from problem.differences(row).jacobian(x, row, True, jumps)
    problem.rescale(problem.units, central)
    # At a kink, a true one-sided slope is as far from the central one as that is from the other side's.
    forward = yield from problem.differences(row).jacobian(x, row, False, jumps)
    error = _DIFFERENCE_ERROR * np.abs(row) + _NOISE_MARGIN * np.cbrt(problem.noise**2 * problem.spreads)
    size = np.abs(measured * problem.units).max(axis=1)
    excess = (np.abs(jacobian - measured) - 2 * np.abs(forward - measured)) * problem.units
    wrong = bool((rows & (excess.max(axis=1) > _AGREEMENT * size + error)).any())
    if wrong:
        problem.distrust_jac()
    return wrong
