"""A check of a stationary point that uses values only, so that no wrong derivative can pass it.

Differences are wrong across a jump and say nothing on a step of rounded values, and a user's `jac` may be
wrong anywhere. So the Lagrangian is evaluated on both sides of x, far beyond a difference's step.
"""

from typing import NamedTuple

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._evaluation.scales import FAILURE_GAP, LEAST_FAILURE, failure_values
from hyal._evaluation.steps import Steps
from hyal._local.local_problem import EPSILON, LocalProblem
from hyal._model.contracts import violation

# In units. The longer ones are for variables to which nothing responded on one side.
_DISTANCES = (1e-3, 3e-2, 0.4)
# Where there are no slopes to go by. Loose bounds make a unit far too long, so these go very short.
_NEIGHBOURHOODS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12)
# Towards a pole, f falls at each of those steps by at least this share of its fall at the one before.
_UNABATED = 0.9
_ROUNDINGS = 200.0
_LEAST_RESPONSE = 1e-10  # a smaller relative change in f is that of a flat tail, far from any optimum
_TOO_FAR = 0.03  # the share of its own size by which f may rise over the shortest distance
_GROUPS = 50  # with more variables than this, several move at once
# A fall counts if it exceeds this share of the largest change in f, and this relative tolerance on f.
_SHARE, _TOLERANCE = 1e-2, 1e-7
_BETTER = 10 * _TOLERANCE  # a neighbour that is lower by this relative tolerance is worth going on from
_EVEN = 0.5  # two falls are curvature, and not slope, if they differ by less than this share of their sum
_ROUNDING_SHARE = 1e-6  # a violation of this share of its tolerance gains f nothing


class Poll(NamedTuple):
    """Whether the values confirm x; and, if they do not, a better feasible point if one was met."""

    confirms: bool
    better: Floats | None = None
    is_too_far: bool = False  # the shortest step changed f by much of its size, so the units are too large


def poll_lagrangian(problem: LocalProblem, x: Floats, row: Floats, multipliers: Floats) -> Steps[Poll]:
    """Whether the Lagrangian is stationary at x by its values."""
    weights = np.concatenate([[1.0], multipliers])
    directions, responded, is_too_far = _directions(problem, x), False, False
    for distance in _DISTANCES:
        points, rows = yield from _both_sides(problem, x, row, distance * directions)
        changes = _changes(rows, row).reshape(2, len(directions), -1)
        # The lesser side measures f's slope, since the other may be across a jump.
        allowed = _SHARE * np.abs(changes[..., 0]).min(axis=0).max() + problem.negligible(row[0], _TOLERANCE)
        lagrangian = (changes * weights).sum(axis=2)
        # Across its constraints the Lagrangian may curve down on both sides, but not along them.
        crosses = (changes[..., 1:] * multipliers).any(axis=(0, 2))
        curves_down = crosses & (np.abs(lagrangian[0] - lagrangian[1]) <= -_EVEN * lagrangian.sum(axis=0))
        if ((lagrangian.min(axis=0) < -allowed) & ~curves_down).any():
            return Poll(False, _better(problem, x, row, points, rows))
        if distance == _DISTANCES[0]:
            # An unusable side shows nothing, and f may fall all the way to it, as log(x) does to 0.
            if (unseen := _may_have_failed(row, rows).reshape(2, -1).any(axis=0)).any():
                closer = yield from _poll_closely(problem, x, row, directions[unseen])
                if closer is not None and not closer.confirms:
                    return closer
            is_too_far = bool(lagrangian.min(axis=0).max() > _TOO_FAR * problem.negligible(row[0], 1.0))
        responded |= _responds(problem, row, rows)
        # A side that is level may be the rest of a step of rounded values, with a lower one beyond it.
        is_tried = ((points != x).any(axis=1) & ~np.isnan(rows[:, 0])).reshape(2, -1)
        is_level = ~(changes * weights).any(axis=2)
        if responded or is_constant(problem, x):
            directions = directions[is_level.all(axis=0) | (is_level & is_tried).any(axis=0)]
        if not len(directions):
            break
    return Poll(responded or is_constant(problem, x), None, is_too_far)


def poll_neighbours(problem: LocalProblem, x: Floats, row: Floats) -> Steps[Poll]:
    """Whether f responds around x, and no feasible neighbour is clearly better. It needs no smoothness."""
    directions = _directions(problem, x)
    poll = yield from _poll_closely(problem, x, row, directions)
    if poll is None:
        points, rows = yield from _both_sides(problem, x, row, _DISTANCES[-1] * directions)
        poll = _judge(problem, x, row, points, rows)
    return poll or Poll(is_constant(problem, x))


def _poll_closely(problem: LocalProblem, x: Floats, row: Floats, directions: Floats) -> Steps[Poll | None]:
    """What ever shorter steps in these directions show; None if f does not respond to them."""
    steps = np.concatenate([distance * directions for distance in _NEIGHBOURHOODS])
    points, rows = yield from _both_sides(problem, x, row, steps)
    poll = _judge(problem, x, row, points, rows)
    failed = _may_have_failed(row, rows).reshape(-1, len(directions))
    is_seen = ((points != x).any(axis=1).reshape(failed.shape) & ~failed).any(axis=0)
    if (poll is None or poll.confirms) and (failed.any(axis=0) & ~is_seen).any():
        return Poll(False, is_too_far=True)  # even the shortest step fails, so nothing is known that way
    falls = -np.diff(rows[:, 0].reshape(2, len(_NEIGHBOURHOODS), -1), axis=1)
    is_pole = (falls[:, 1:] >= _UNABATED * falls[:, :-1]).all(axis=1) & (falls > 0).all(axis=1)
    return Poll(False) if poll is not None and poll.confirms and is_pole.any() else poll


def _may_have_failed(row: Floats, rows: Floats) -> Flags:
    """Those that are unusable, or whose f dwarfs that of `row`. A spread is no guide: failures inflate it."""
    return ~(np.abs(rows[:, 0] - row[0]) < max(LEAST_FAILURE, FAILURE_GAP * abs(row[0])))


def _judge(problem: LocalProblem, x: Floats, row: Floats, points: Floats, rows: Floats) -> Poll | None:
    """What these neighbours show; None if f does not respond at any of them."""
    if (better := _better(problem, x, row, points, rows)) is not None:
        return Poll(False, better)
    if row[0] in failure_values(np.append(rows[rows[:, 0] <= row[0], 0], row[0])[:, None]):
        return Poll(False)
    return Poll(True) if _responds(problem, row, rows) else None


def _responds(problem: LocalProblem, row: Floats, rows: Floats) -> bool:
    """Whether f changes notably. A leap to a huge value may be a failed run, which says nothing of f."""
    changes = np.abs(_changes(rows, row)[:, 0])
    least = _LEAST_RESPONSE * min(abs(row[0]), problem.spreads[0])
    return bool(((changes > least) & (changes < problem.leap(row[0]))).any())


def _changes(rows: Floats, row: Floats) -> Floats:
    """0 where a point is unusable, or differs by rounding only."""
    changes = rows - row
    return np.where(np.abs(changes) > _ROUNDINGS * EPSILON * np.abs(row), changes, 0.0)


def _both_sides(problem: LocalProblem, x: Floats, row: Floats, steps: Floats) -> Steps[tuple[Floats, Floats]]:
    points = np.tile(x, (2 * len(steps), 1))
    points[:, problem.moving] += np.concatenate([steps, -steps])
    points, rows = problem.project(points), np.tile(row, (len(points), 1))
    if (moved := (points != x).any(axis=1)).any():
        rows[moved] = yield points[moved]
    return points, rows


def _better(problem: LocalProblem, x: Floats, row: Floats, points: Floats, rows: Floats) -> Floats | None:
    """The lowest of the points that violate no constraint more than x does, if it is clearly lower."""
    allowed = np.maximum(violation(row[1:], problem.equality), _ROUNDING_SHARE * problem.tolerances)
    lower = rows[:, 0] < row[0] - problem.negligible(row[0], max(problem.view.tol, _BETTER))
    lower &= (violation(rows[:, 1:], problem.equality) <= allowed).all(axis=1)
    return points[np.where(lower, rows[:, 0], np.inf).argmin()] if lower.any() else None


def is_constant(problem: LocalProblem, x: Floats) -> bool:
    """Whether f has had one value wherever the held variables are as in x, so that any point will do."""
    if problem.whole and not len(problem.equality):
        return False  # with no constraints either, the search has more likely missed where f varies
    points, rows = problem.view.stored()
    values = rows[~np.delete(points != x, problem.moving, axis=1).any(axis=1) & np.isfinite(rows[:, 0]), 0]
    if problem.whole and (np.abs(values[:1]) >= LEAST_FAILURE).any():
        return False  # every run may have failed
    return bool((values == values[:1]).all())


def _directions(problem: LocalProblem, x: Floats) -> Floats:
    """The axes; or, for many variables, random sums of them. Those on a bound have sums of their own."""
    size, at = len(problem.moving), x[problem.moving]
    if size <= _GROUPS:
        return np.diag(problem.units)
    reach = _DISTANCES[0] * problem.units
    inward = 1.0 * (at - problem.lower[problem.moving] < reach) - (problem.upper[problem.moving] - at < reach)
    groups = problem.rng.permutation(size) % (_GROUPS // 2) + (inward != 0) * (_GROUPS // 2)
    signs = np.where(inward != 0, inward, problem.rng.choice((-1.0, 1.0), size))
    directions = np.zeros((_GROUPS, size))
    directions[groups, np.arange(size)] = signs * problem.units * _GROUPS / size
    return directions[directions.any(axis=1)]
