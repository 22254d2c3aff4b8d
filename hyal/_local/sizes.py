"""The size of each variable: the length on which the outputs respond to it in a regular way."""

import numpy as np

from hyal._arrays import Flags, Floats, Indices
from hyal._evaluation.scales import FAILURE_GAP, LEAST_FAILURE
from hyal._evaluation.steps import Steps
from hyal._local.finite_differences import Differences
from hyal._local.local_problem import EPSILON, LocalProblem

_RUNG = 10.0  # the factor between one trial step and the next
# A regular response shrinks with the step by a power between these. A lower one means that the output has
# levelled off or oscillates, and a higher one that it explodes.
_POWERS = (0.5, 3.2)
# A step may change an output by this many times its own size. Without a limit a parabola has no size at all.
_LARGEST_RESPONSE = 30.0
# An open variable that moves no output by the first share of its size grows until one moves by the second.
_NO_RESPONSE, _SOME_RESPONSE = 1e-6, 1e-2
_LONGEST = 1e28
_MAX_RUNGS = 40
# A change within so many standard deviations of the noise, and so many roundings, may be no response.
_DEVIATIONS, _ROUNDINGS = 6, 100
# A step is this share of a size, so that it fits on one side in any box; the first leaves some of the room.
_STEP_SHARE, _ROOM_SHARE = 0.4, 0.9
_STEPS_IN_SIZE = 1 / _STEP_SHARE
_LEAP = 1e3  # the factor by which a step grows while nothing responds, so that few reach `_LONGEST`
_LEAST_ULPS = 1e4  # a shorter step, in roundings of x, leaves too few digits for differences within it


def measure_sizes(
    problem: LocalProblem, x: Floats, row: Floats, magnitude: float, noise: Floats
) -> Steps[tuple[Floats, Floats]]:
    """Sizes for the moving variables, found by shortening steps from the present units; and how far each
    output moves over them.

    `magnitude` is a change in f that counts as large. Changes within a few times `noise` count as none.
    """
    moving, at = problem.moving, x[problem.moving]
    differences = Differences(moving, problem.units, problem.lower, problem.upper)
    hidden = _DEVIATIONS * noise + _ROUNDINGS * EPSILON * np.abs(row)

    def respond(which: Indices, steps: Floats) -> Steps[Floats]:
        """The lesser change on the two sides, so that a jump on one of them does not count."""
        both = np.concatenate([steps, -steps])
        variables = np.concatenate([moving[which]] * 2)
        ends = x[variables] + both
        fits = (problem.lower[variables] <= ends) & (ends <= problem.upper[variables])
        changes = np.full((len(both), len(row)), np.nan)
        if fits.any():
            changes[fits] = np.abs(
                (yield from differences.neighbours(x, variables[fits], both[fits]))[0] - row
            )
        changes[changes <= hidden] = np.inf  # the side on which something happens is the telling one
        least = np.fmin(changes[: len(which)], changes[len(which) :])
        return np.where(least == np.inf, 0.0, least)

    room = np.maximum(problem.upper[moving] - at, at - problem.lower[moving])
    first = np.minimum(_STEP_SHARE * problem.units, _ROOM_SHARE * room)
    steps = first.copy()
    responses = yield from respond(np.arange(len(moving)), steps)
    sizes = np.concatenate([[magnitude], np.abs(row[1:])])

    def share(responses: Floats) -> Floats:
        return np.where(sizes > 0, responses / sizes, np.where(responses > 0, 1.0, 0.0)).max(axis=1)

    growing = np.flatnonzero(share(responses) < _NO_RESPONSE)
    longer = steps[growing]
    while (fits := _LEAP * longer < np.minimum(room[growing], _LONGEST)).any():
        growing, longer = growing[fits], _LEAP * longer[fits]
        found = yield from respond(growing, longer)
        moved = ~(share(found) < _SOME_RESPONSE)
        steps[growing[moved]], responses[growing[moved]] = longer[moved], found[moved]
        growing, longer = growing[~moved], longer[~moved]

    shortest = _LEAST_ULPS * EPSILON * np.abs(at)
    active = np.flatnonzero(responses.any(axis=1))
    limits = np.zeros(len(row))
    for _ in range(_MAX_RUNGS):
        if not len(active):
            break
        shorter = steps[active] / _RUNG
        found = yield from respond(active, shorter)
        # A constraint may be 0 at x, so its size is that of its terms.
        terms = np.nan_to_num(responses * (np.abs(at) / steps)[:, None]).max(axis=0)
        limits = _LARGEST_RESPONSE * np.concatenate([[magnitude], np.maximum(np.abs(row), terms)[1:]])
        going = ~_is_regular(responses[active], found, limits) & (shorter > shortest[active])
        active, shorter, found = active[going], shorter[going], found[going]
        steps[active], responses[active] = shorter, found
        active = active[found.any(axis=1)]
    steps[active] = first[active]  # nothing regular was found
    # A response beyond the limit was that of a failed run.
    responses[(responses > limits) & (limits > 0)] = 0.0
    # So was one that took away all of a huge value: then it is the run at x that failed.
    huge = np.abs(row)
    responses[(huge >= LEAST_FAILURE) & (np.abs(responses - huge) <= huge / FAILURE_GAP)] = 0.0
    return np.where(steps == first, problem.units, _STEPS_IN_SIZE * steps), np.nansum(responses, axis=0)


def _is_regular(longer: Floats, shorter: Floats, limits: Floats) -> Flags:
    """Whether each variable's responses to two steps follow a low power of the step, and are not huge."""
    ratios = longer / shorter
    regular = (shorter == 0) | ((ratios >= _RUNG ** _POWERS[0]) & (ratios <= _RUNG ** _POWERS[1]))
    return np.asarray((regular & ((longer <= limits) | (limits == 0))).all(axis=1))
