"""Whether a run is heading for an optimum that is already known."""

import numpy as np

from hyal._arrays import Floats
from hyal._lagrangian.loop import Loop
from hyal._model.variables import nearby
from hyal._search.context import Context
from hyal._search.optima import Found

# A population narrower than this share of the region has chosen its valley.
_NARROW = 1e-2
# The outer iterations that it then gets to beat that valley's KKT point.
_GRACE = 4


class Course:
    """When one run's iterate gets a local solve, and when the run has nothing more to find."""

    def __init__(self, context: Context, first: bool) -> None:
        self._context = context
        # A local solve costs a black box a few generations, and a compiled problem hundreds.
        self._due_at = 1 if first and context.gate.compiled is None else 4
        self._due_below = 1e-3 if context.is_plane else _NARROW
        self._resting: Found | None = None
        self._valley: tuple[Found, int] | None = None  # its KKT point, and the last iteration of grace

    def due(self, loop: Loop) -> bool:
        """Whether the run has aged or narrowed enough for another local solve."""
        return loop.state.iteration >= self._due_at or loop.share < self._due_below

    def polished(self, loop: Loop, found: Found | None) -> None:
        """Note where a local solve from the iterate ends."""
        self._due_at = max(3 * loop.state.iteration, self._due_at)
        self._due_below = min(0.01 * loop.share, self._due_below) if loop.share < _NARROW else self._due_below
        if found is not None and loop.share < _NARROW and not (self._valley and self._valley[0] is found):
            self._valley = found, loop.state.iteration + _GRACE

    def confirmed(self, loop: Loop) -> Found | None:
        """The known optimum that the run has come to, whatever its stragglers do. Call once an iteration."""
        optima = self._context.optima
        earlier, self._resting = self._resting, _resting_at(self._context, loop)
        if earlier and self._resting:
            return self._resting
        if self._valley is not None:
            found, last = self._valley
            if loop.share >= _NARROW or optima.score(loop.row) < found.row[0] - optima.gap(found.row[0]):
                self._valley = None
            elif loop.state.iteration >= last:
                return found
        return joined(self._context, loop)


def _resting_at(context: Context, loop: Loop) -> Found | None:
    """The optimum that the iterate is at, if that is as good as the best."""
    optima = context.optima
    if optima.best is None:
        return None
    found = optima.match(context.gate.variables.project(loop.x), loop.row, loop.region.width)
    if found is None or optima.score(loop.row) < found.row[0] - optima.gap(found.row[0]):
        return None
    best = optima.best.row[0]
    return found if found.row[0] <= best + optima.gap(best) else None


def would_reach(context: Context, loop: Loop) -> Found | None:
    """The known optimum, if any, that a local solve from the iterate would only find again."""
    width = loop.region.width
    reach = np.maximum(np.minimum(loop.extent, 3e-3 * width), nearby(loop.x, 1e-5 * width))
    return _kkt_point(context, loop, reach)


def joined(context: Context, loop: Loop) -> Found | None:
    """The KKT point that the population has closed in on, which leaves it nothing to find."""
    variables = context.gate.variables
    if loop.share > 3e-4 and not variables.has_integers:
        return None
    small = nearby(loop.x, 3e-4 * loop.region.width)
    if not (loop.extent <= np.where(variables.integer, 1.0, small)).all():
        return None
    found = _kkt_point(context, loop, np.maximum(5 * loop.extent, small / 3))
    # Ripples finer than the population show in its values.
    if found is None or abs(loop.row[0] - found.row[0]) > 1e3 * context.optima.gap(found.row[0]):
        return None
    return found


def _kkt_point(context: Context, loop: Loop, reach: Floats) -> Found | None:
    """One within `reach` of the iterate, which the iterate does not clearly beat."""
    optima, variables = context.optima, context.gate.variables
    score = optima.score(loop.row)
    for found in optima.near(variables.project(loop.x), np.where(variables.integer, 0.0, reach)):
        if found.residuals is not None and score >= found.row[0] - optima.gap(found.row[0]):
            return found
    return None
