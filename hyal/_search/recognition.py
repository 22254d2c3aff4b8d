"""Whether a run is heading for an optimum that is already known."""

import numpy as np

from hyal._arrays import Floats
from hyal._lagrangian.loop import Loop
from hyal._model.variables import nearby
from hyal._search.context import Context
from hyal._search.optima import Found


def leads_at_best(context: Context, loop: Loop) -> bool:
    """Whether the iterate is at an optimum as good as the best, and not clearly better."""
    optima = context.optima
    if optima.best is None:
        return False
    best = optima.best.row[0]
    found = optima.match(context.gate.variables.project(loop.x), loop.row, loop.region.width)
    gap = optima.gap(best)
    return found is not None and found.row[0] <= best + gap and optima.score(loop.row) > best - gap


def would_repeat(context: Context, loop: Loop) -> bool:
    """Whether a local solve from the iterate would only repeat one that is known."""
    width = loop.region.width
    reach = np.maximum(np.minimum(loop.extent, 3e-3 * width), nearby(loop.x, 1e-5 * width))
    return _kkt_point(context, loop, reach) is not None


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
