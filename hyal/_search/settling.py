"""When a run has stalled, and small runs that settle where no KKT test can pass."""

import math

import numpy as np

from hyal._arrays import Floats
from hyal._lagrangian.loop import Loop
from hyal._model.contracts import Inner
from hyal._search.context import Context

# A run whose population has been stranded this often is going nowhere.
_MAX_POPULATIONS = 4


class Watch:
    """Tells when a run has long stopped gaining in objective, violation and extent alike."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._patience = 12 + min(len(loop.x), 30)
        self._least_violation = self._least_share = self._least_value = math.inf
        self._idle = 0

    def stalled(self) -> bool:
        """Call once after each outer iteration."""
        loop = self._loop
        violation = loop.state.violation
        excess = float(violation.sum())
        value = loop.row[0] / loop.scales[0] + 2 * float(np.abs(loop.state.multipliers) @ violation)
        self._idle += 1
        if excess < 0.5 * self._least_violation:
            self._least_violation, self._idle = excess, 0
        if loop.share < 0.5 * self._least_share:
            self._least_share, self._idle = loop.share, 0
        if value < self._least_value - 1e-3 * min(abs(value), 1.0):
            self._least_value, self._idle = value, 0
        return self._idle >= self._patience or loop.populations > _MAX_POPULATIONS


def close_in(context: Context, inner: Inner, population: int, x: Floats) -> None:
    """Search ever smaller boxes around x, which may lie on a kink or a step, until a population settles."""
    gate, variables = context.gate, context.gate.variables
    for share in (1e-2, 1e-4, 1e-6):
        reach = np.where(variables.integer, 1.499, share * context.region.width)
        region = context.region.around(x).part(x, reach)
        scales = share * gate.scales
        scales[1:] *= 0.1
        loop = context.new_loop(inner, region, population, x, scales)
        watch = Watch(loop)
        context.iterate(loop)
        while not (loop.converged or watch.stalled()):
            context.iterate(loop)
        # To settle against a side that is not a bound is no convergence.
        below = (loop.x - region.lower < 1e-3 * region.width) & (region.lower > variables.lower)
        above = (region.upper - loop.x < 1e-3 * region.width) & (region.upper < variables.upper)
        if (below | above)[~variables.integer].any() or context.settle(loop):
            return
        x = gate.best[0] if gate.best else x
