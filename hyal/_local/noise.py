"""The noise of each output, from a few points on a short line, after Moré and Wild (2011).

A smooth function is a cubic on a short enough line, so what a fitted cubic leaves over is noise.
"""

from typing import NamedTuple

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._evaluation.steps import Steps
from hyal._local.local_problem import EPSILON, LocalProblem

# Along the line, in spacings. Uneven, so that they cannot keep step with a grid of rounded values.
_POSITIONS = np.array([0.0, 1.13, 1.91, 3.27, 4.04, 5.19, 5.83, 7.11, 8.31])
# In units. An output that is rounded too coarsely to change on one line is measured on the next.
_SPACINGS = (1e-5, 3e-4, 5e-3)
# The line begins this many units from x, so that a kink or an infinite slope at x does not bend it.
_CLEARANCE = 4e-4
# Noise up to this many roundings of the row's terms is that of any calculation in doubles.
_ROUNDINGS = 100.0
# So is what the first number of roundings of x does. It is measured over the second number of them, so that
# an output's own noise cannot pass for it.
_X_ROUNDINGS, _SHIFT = 10.0, 1e4
# A relative spacing that uneven positions can still be told apart at; and the size of a variable that is 0.
_LAST_DIGITS, _LEAST_SIZE = 64 * EPSILON, 1e-30
# A quintic leaves less than the first share of a cubic's residual if an output is smooth, and more than the
# second if it is rough.
_SMOOTH, _ROUGH = 0.03, 0.15
_ROUGH_LINES = 3
_LARGEST_JUMPS = 2.0  # a few lines miss the largest jumps, which the models then meet
_TOWERING = 500.0  # a jump by this factor is to a value that stands for failure
_DIGITS = 15  # the fits' weights are rounded to these, so that they are the same with every BLAS
_LEAST_SHARE = 0.5  # of the spacing by which a line moves each variable, so that all of them take part
_FAINTEST = 1e-9  # less scatter than this share of an output's range on a long line is rounding
# An output is resolved if it changes at all but so few points of a line; on the longest, at so few at least.
_FEW = 3


def _residual_maker(degree: int) -> Floats:
    """Takes values on the line to residuals whose sum of squares estimates the variance."""
    basis = np.linalg.qr(np.vander(_POSITIONS - _POSITIONS.mean(), degree + 1), mode="complete")[0]
    return np.round(basis[:, degree + 1 :].T, _DIGITS) / np.sqrt(len(_POSITIONS) - degree - 1)


_CUBIC, _QUINTIC = _residual_maker(3), _residual_maker(5)


def _scatter(maker: Floats, rows: Floats) -> Floats:
    return np.hypot.reduce((maker[:, :, None] * (rows - rows[0])).sum(axis=1), axis=0)


class _Line(NamedTuple):
    """Points along a line, and their rows."""

    points: Floats
    rows: Floats


def _line(problem: LocalProblem, x: Floats, spacing: Floats, first: float) -> Steps[_Line | None]:
    """A line in a random direction, or else in the opposite one; None if neither is usable."""
    at, moving, positions = x[problem.moving], problem.moving, first + _POSITIONS
    direction = spacing * problem.rng.uniform(_LEAST_SHARE, 1, len(at)) * problem.rng.choice((-1, 1), len(at))
    above, below = problem.upper[moving] - at, at - problem.lower[moving]
    for step in (direction, -direction):
        step = np.where(np.where(step > 0, above, below) >= positions[-1] * np.abs(step), step, -step)
        points = np.tile(x, (len(_POSITIONS), 1))
        points[:, moving] += positions[:, None] * step
        rows = yield (points := problem.project(points))
        if np.isfinite(rows).all() and not _meets_failure(rows):
            return _Line(points, rows)
    return None


def _meets_failure(rows: Floats) -> bool:
    """Whether an output jumps, once, to a value that dwarfs the others."""
    sizes, changes = np.abs(rows), np.sort(np.abs(np.diff(rows, axis=0)), axis=0)
    towers = sizes.max(axis=0) > _TOWERING * np.maximum(sizes.min(axis=0), 1.0)
    return bool((towers & (changes[-1] > _TOWERING * changes[-2])).any())


def measure_roughness(problem: LocalProblem, x: Floats) -> Steps[Floats]:
    """The scatter that small jumps cause on long lines; 0 for an output that is smooth on most of them.

    A single jump or kink through x is on none of these lines, since they lead away from x.
    """
    found = np.zeros((_ROUGH_LINES, 1 + len(problem.equality)))
    for scatter in found:
        if line := (yield from _line(problem, x, _SPACINGS[-1] * problem.units, 1.0)):
            rows = line.rows
            cubic = _scatter(_CUBIC, rows)
            is_rough = _scatter(_QUINTIC, rows) > _ROUGH * cubic
            is_rough &= cubic > _FAINTEST * np.ptp(rows, axis=0)
            scatter[is_rough] = cubic[is_rough]
    return _LARGEST_JUMPS * np.median(found, axis=0)


def measure_noise(problem: LocalProblem, x: Floats, wanted: Flags) -> Steps[tuple[Floats, bool]]:
    """The standard deviation of each output near x, or 0 where doubles explain it; and whether the units
    proved too large, in that a smooth output was no cubic on the line.

    Longer lines are tried only for the `wanted` outputs.
    """
    noise, pending, too_large = np.zeros(len(wanted)), np.ones(len(wanted), bool), False
    for spacing in _SPACINGS:
        line = yield from _line(problem, x, spacing * problem.units, 1 + _CLEARANCE / spacing)
        if line is None:
            break
        rows = line.rows
        changes = np.count_nonzero(np.diff(rows, axis=0), axis=0)
        resolved = pending & (changes >= (_FEW if spacing == _SPACINGS[-1] else len(rows) - _FEW))
        scatter = _scatter(_CUBIC, rows)
        rough = yield from _beyond_rounding(problem, line, spacing, np.where(resolved, scatter, 0.0))
        smooth = rough & (_scatter(_QUINTIC, rows) < _SMOOTH * scatter)
        too_large |= bool(smooth.any())
        noise[rough & ~smooth] = scatter[rough & ~smooth]
        pending &= ~resolved
        if not (pending & wanted).any():
            break
    return noise, too_large


def _beyond_rounding(problem: LocalProblem, line: _Line, spacing: float, scatter: Floats) -> Steps[Flags]:
    """Which outputs scatter by more than the roundings of their values, and of x, can explain."""
    ends, rows = line.points[[0, -1]], line.rows
    slopes = np.ptp(rows, axis=0) / (_POSITIONS[-1] * spacing)
    usual = _ROUNDINGS * EPSILON * (np.abs(rows).max(axis=0) + slopes)
    # A variable far larger than its unit is rounded coarsely, but the slope may belong to another variable.
    most = _ROUNDINGS * EPSILON * slopes * (np.abs(ends[0, problem.moving]) / problem.units).max()
    if not ((scatter > usual) & (scatter <= most)).any():
        return scatter > usual
    shifts = _SHIFT * EPSILON * problem.rng.choice((-1, 1), (2, len(problem.moving)))
    ends[:, problem.moving] *= 1 + shifts
    changes = np.abs((yield problem.project(ends)) - rows[[0, -1]]).max(axis=0)
    return scatter > np.maximum(usual, np.fmin(most, _X_ROUNDINGS * changes / _SHIFT))


def scatter_at(problem: LocalProblem, x: Floats) -> Steps[Floats]:
    """The noise among points that differ from x in their last digits only. It does not depend on units."""
    spacing = _LAST_DIGITS * np.maximum(np.abs(x[problem.moving]), _LEAST_SIZE)
    line = yield from _line(problem, x, spacing, 1.0)
    return np.zeros(1 + len(problem.equality)) if line is None else _scatter(_CUBIC, line.rows)
