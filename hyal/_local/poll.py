"""A check of a stationary point that uses values only, so that no wrong derivative can pass it.

Differences are wrong across a jump and say nothing on a step of rounded values, and a user's `jac` may be
wrong anywhere. So the Lagrangian is evaluated on both sides of x, far beyond a difference's step.
"""

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import Steps
from hyal._local.local_problem import LocalProblem

# In units. The longer ones are for variables to which nothing responded.
_DISTANCES = (1e-3, 3e-2, 0.4)
_GROUPS = 50  # with more variables than this, several move at once
# A fall counts if it exceeds this share of the largest change in f, and this relative tolerance on f.
_SHARE, _TOLERANCE = 1e-2, 1e-7


def poll(
    problem: LocalProblem, x: Floats, row: Floats, multipliers: Floats
) -> Steps[tuple[bool, Floats | None]]:
    """Whether values confirm that x is stationary; and, if they do not, a better feasible point if one was met."""
    weights = np.concatenate([[1.0], multipliers])
    directions, responded = _directions(problem, x), False
    for distance in _DISTANCES:
        points = np.tile(x, (2 * len(directions), 1))
        points[:, problem.moving] += distance * np.concatenate([directions, -directions])
        points = problem.project(points)
        rows = np.tile(row, (len(points), 1))
        if (moved := (points != x).any(axis=1)).any():
            rows[moved] = yield points[moved]
        changes = np.nan_to_num(rows - row).reshape(2, len(directions), -1)
        # The lesser side measures f's slope, since the other may be across a jump.
        allowed = _SHARE * np.abs(changes[..., 0]).min(axis=0).max() + problem.negligible(row[0], _TOLERANCE)
        lagrangian = (changes * weights).sum(axis=2)
        # Across its constraints the Lagrangian may curve down on both sides, but not along them.
        crosses = (changes[..., 1:] * multipliers).any(axis=(0, 2))
        curves_down = crosses & (np.abs(lagrangian[0] - lagrangian[1]) <= -0.5 * lagrangian.sum(axis=0))
        if ((lagrangian.min(axis=0) < -allowed) & ~curves_down).any():
            best = min(range(len(points)), key=lambda i: problem.standing(points[i], rows[i]))
            return False, points[best] if problem.standing(points[best], rows[best]) < problem.standing(
                x, row
            ) else None
        responded |= bool(changes[..., 0].any())
        directions = directions[~(changes * weights).any(axis=(0, 2))]
        if not len(directions):
            break
    return responded or is_constant(problem), None


def is_constant(problem: LocalProblem) -> bool:
    """Whether f has had one value at every point so far, so that any feasible point is an answer."""
    values = problem.view.stored()[1][:, 0]
    values = values[np.isfinite(values)]
    return bool((values == values[:1]).all())


def _directions(problem: LocalProblem, x: Floats) -> Floats:
    """The axes; or, for many variables, random sums of them. Those on a bound move inward, in sums of their own."""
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
