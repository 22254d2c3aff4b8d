"""One local solve: a quick pass, and further passes where the point reached is worth them."""

import enum
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation.gate import Gate
from hyal._evaluation.scales import resolution
from hyal._local.kkt import Certificate, certify, restore
from hyal._local.model import Model, Slopes
from hyal._model.contracts import Local

_MAX_PASSES = 6
_MAX_ZOOMS = 2
_TOLERANCE = 1e-4  # of the KKT test that a success needs
# Too long a first step costs a few trials, but too short a one makes a quasi-Newton solver stop early.
_REFINING_REACH = 0.1


class Interest(enum.Enum):
    """What the end of a first pass is worth."""

    KNOWN = enum.auto()  # nothing more
    NEW = enum.auto()  # a quick test
    PROMISING = enum.auto()  # refinement: it may be the best


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a local solve ended."""

    x: Floats
    row: Floats
    certificate: Certificate | None  # None where the point was not worth a test
    refined: bool  # whether it went on until a pass gained nothing
    iterations: int


def descend(
    gate: Gate,
    solver: Local,
    x: Floats,
    row: Floats,
    width: Floats,
    reach: float,
    even: bool,
    interest: Callable[[Floats, Floats], Interest],
) -> Descent:
    """Solve from a usable x, with the integer variables held.

    With `even`, the first pass measures all variables in the user's units instead of by their ranges.
    Each pass scales the problem afresh, since slopes at the start say little about those at the end.
    """
    slopes = Slopes(gate, x, row)
    width = width[slopes.moving]
    opened = (gate.variables.open_lower | gate.variables.open_upper)[slopes.moving]

    def units_at(x: Floats) -> Floats:
        return np.where(opened, np.maximum(width, np.abs(x[slopes.moving])), width)

    units = np.minimum(units_at(x), _own_units(slopes, x)) if _loose(slopes, x, width) else units_at(x)
    slopes.refine(np.minimum(units, np.maximum(units.min(), 1e-3 * units)) if even else units, central=False)
    start, x = x, _pass(slopes, solver, x, reach)
    if x is start and _feasible(slopes, x):  # a stationary start may be a maximum or a saddle
        nudged = x.copy()
        nudged[slopes.moving] += 1e-3 * slopes.units * np.cos(1.0 + 2.0 * np.arange(len(width)))
        x = _better(slopes, x, _pass(slopes, solver, gate.variables.project(nudged), reach))
    wanted = interest(x, slopes.row(x))
    if wanted is not Interest.PROMISING and _feasible(slopes, x) and not _loose(slopes, x, width):
        certificate = certify(slopes, x, 1e-2, probes=1) if wanted is Interest.NEW else None
        return Descent(x, slopes.row(x), certificate, False, slopes.derivative_count)

    certificate = None
    for _ in range(_MAX_PASSES):
        if (certificate := _flawless(slopes, x)) is not None:
            break
        slopes.refine(units_at(x), central=_feasible(slopes, x))
        before, x = x, _better(slopes, x, _pass(slopes, solver, x, _REFINING_REACH))
        if not _gained(slopes, before, x):
            break
    if not _feasible(slopes, x):
        return Descent(x, slopes.row(x), None, False, slopes.derivative_count)
    x, certificate = _zoom(slopes, solver, x, width, certificate or certify(slopes, x, _TOLERANCE))
    return Descent(x, slopes.row(x), certificate, True, slopes.derivative_count)


def _zoom(
    slopes: Slopes, solver: Local, x: Floats, width: Floats, certificate: Certificate
) -> tuple[Floats, Certificate]:
    """Solve and test again in smaller units, if the bounds or the test show the region's to be too large."""
    loose, finer = _loose(slopes, x, width), certificate.finer
    for _ in range(_MAX_ZOOMS):
        if not loose and finer == 1:
            break
        limit = finer * slopes.units
        for _ in range(_MAX_PASSES):
            slopes.refine(np.minimum(limit, _own_units(slopes, x)), central=True)
            before, x = x, _better(slopes, x, _pass(slopes, solver, x, _REFINING_REACH))
            if not _gained(slopes, before, x):
                break
        certificate = certify(slopes, x, _TOLERANCE)
        loose, finer = False, certificate.finer
    return x, certificate


def _feasible(slopes: Slopes, x: Floats) -> bool:
    return slopes.gate.referee.judge(slopes.row(x))[0] == 0


def _own_units(slopes: Slopes, x: Floats) -> Floats:
    """Units from x alone."""
    return 10 * np.maximum(np.abs(x[slopes.moving]), 1.0)


def _loose(slopes: Slopes, x: Floats, width: Floats) -> bool:
    """Whether the bounds are like +-1e9, and say nothing of the scale on which the functions change at x."""
    return bool((width > 1e3 * _own_units(slopes, x)).any())


def _flawless(slopes: Slopes, x: Floats) -> Certificate | None:
    """The certificate of a point that another pass could not improve, such as a vertex."""
    if not _feasible(slopes, x):
        return None
    certificate = certify(slopes, x, 1e-9, probes=0)
    tight = certificate.residuals.complementarity <= 1e-10 * abs(slopes.row(x)[0])
    return certificate if certificate.passed and tight else None


def _pass(slopes: Slopes, solver: Local, x: Floats, reach: float) -> Floats:
    """The solver's end point, moved onto its constraints; x itself if it did not move or ended unusable."""
    if np.isnan(slopes.row(x)[0]):
        return x
    model = Model(slopes, x, reach)
    end = np.array(solver.solve(model, np.zeros(len(slopes.moving))), dtype=float)
    if end.shape != slopes.moving.shape:
        raise InputError(
            f"{type(solver).__name__}.solve must return {len(slopes.moving)} numbers, not {end.shape}"
        )
    if not end.any() or not np.isfinite(end).all() or np.isnan(slopes.row(model.point(end))[0]):
        return restore(slopes, x)
    return restore(slopes, model.point(end))


def _negligible(slopes: Slopes, f: float, tol: float) -> float:
    return resolution(f, slopes.gate.scales[0], tol)


def _better(slopes: Slopes, old: Floats, new: Floats) -> Floats:
    """`new`, unless it is clearly worse: near an optimum, f is too flat to show that a point is nearer."""
    (old_excess, old_score), (excess, score) = (slopes.gate.referee.judge(slopes.row(x)) for x in (old, new))
    if excess or old_excess:
        return new if excess < old_excess else old
    return new if score <= old_score + _negligible(slopes, old_score, 1e-12) else old


def _gained(slopes: Slopes, old: Floats, new: Floats) -> bool:
    """Whether another pass is worth its cost."""
    (old_excess, old_score), (excess, score) = (slopes.gate.referee.judge(slopes.row(x)) for x in (old, new))
    if old_excess:
        return bool(excess < 0.1 * old_excess)
    moved = np.abs((new - old)[slopes.moving] / slopes.units).max()
    return bool(moved > 1e-6 and old_score - score > _negligible(slopes, old_score, 1e-10))
