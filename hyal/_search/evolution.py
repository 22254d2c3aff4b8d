"""Restarted evolutionary runs, each advanced one outer iteration at a time."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from hyal._arrays import Floats
from hyal._inner.adaptive import CMAES
from hyal._lagrangian.loop import Loop
from hyal._model.contracts import Inner
from hyal._search.context import Context
from hyal._search.local_solves import LocalSolves
from hyal._search.optima import Found
from hyal._search.scan import scan
from hyal._search.stopping import Tally

# Past this many variables, CMA-ES gives up its turn to any other search: its cost grows as n^2 a point.
_CMAES_VARIABLES = 200
# About the most doubles that a population chosen here holds.
_POPULATION_NUMBERS = 4_000_000
# Soft penalties lead every run down the same path from the unconstrained optimum, and stiff ones hide the
# landscape's shape. So runs take turns, and runs that agree are not merely making the same mistake.
_CONSTRAINT_SCALES = (1.0, 0.1, 1.0, 0.01)


class Evolution:
    def __init__(self, context: Context, local: LocalSolves | None) -> None:
        self._context, self._gate, self._local = context, context.gate, local
        inners = context.method.inners
        if self._gate.variables.size > _CMAES_VARIABLES:
            inners = tuple(inner for inner in inners if not isinstance(inner, CMAES)) or inners
        self._inners = inners
        self._scale_caps = np.full(1 + len(self._gate.equality), np.inf)
        self.tally = Tally()
        self._turn = 0  # runs started
        self._strands = [self._runs(inner) for inner in inners]
        self._spent = [0] * len(inners)

    def advance(self) -> None:
        """One outer iteration of the search that has had the least, and any local solve from its iterate."""
        strand, before = self._spent.index(min(self._spent)), self._gate.proposed
        next(self._strands[strand])
        self._spent[strand] += self._gate.proposed - before

    def close_in(self, x: Floats) -> None:
        """Let small populations settle around x, where no KKT test can pass: on a kink, a step, an integer."""
        context, gate = self._context, self._gate
        for share in (1e-2, 1e-4, 1e-6):
            region = context.region.around(x).part(
                x, np.where(gate.variables.integer, 1.499, share * context.region.width)
            )
            scales = gate.scales * np.where(np.arange(len(gate.scales)), 0.1 * share, share)
            loop = context.new_loop(self._inners[-1], region, self._population(0), x, scales)
            watch = _Watch(loop)
            context.iterate(loop)
            while not (loop.converged or watch.stalled()):
                context.iterate(loop)
            inner_side = (
                (loop.x - region.lower < 1e-3 * region.width) & (region.lower > gate.variables.lower)
            ) | ((region.upper - loop.x < 1e-3 * region.width) & (region.upper < gate.variables.upper))
            if inner_side[~gate.variables.integer].any() or context.settle(loop):
                return
            x = gate.best[0] if gate.best else x

    def _runs(self, inner: Inner) -> Iterator[None]:
        context = self._context
        for restart in count():
            turn, self._turn = self._turn, self._turn + 1
            region = context.explored(turn)
            x = context.starts[turn] if turn < len(context.starts) else region.sample(context.rng, 1)[0]
            scales = np.minimum(self._gate.scales, self._scale_caps)
            scales[1:] *= _CONSTRAINT_SCALES[restart % len(_CONSTRAINT_SCALES)]
            loop = context.new_loop(inner, region, self._population(restart), x, scales)
            yield from self._run(loop, soft=restart == 0)
            scan(context)
            yield

    def _population(self, restart: int) -> int:
        """It grows with each restart. A compiled problem affords more, and more so with few variables."""
        size, restart = self._gate.variables.size, min(restart, 10)
        if self._gate.compiled is None:
            return 8 * round(min(max(24, min(4 * size, 48)) * 2**restart, 512 + 32 * size) / 8)
        wanted = 64 * (4 if size <= 2 else 2) ** restart
        limit = min(512 * size, 2048, _POPULATION_NUMBERS / (4 * size + 3 * len(self._gate.equality)))
        return 64 * max(1, round(min(wanted, limit) / 64))

    def _run(self, loop: Loop, soft: bool) -> Iterator[None]:
        """Yields after every outer iteration but the last."""
        context = self._context
        watch = _Watch(loop)
        # A local solve costs a black box a few generations, and a compiled problem hundreds.
        polish_at, polish_below = (4, 1e-3) if self._gate.compiled else (1, 1e-2)
        while True:
            context.iterate(loop)
            found = None
            if self._lured(loop, soft):
                break
            if (found := self._joined(loop)) is not None:
                found.count += 1
                break
            ending = loop.converged or watch.stalled()
            due = ending or loop.state.iteration >= polish_at or loop.share < polish_below
            if self._local is not None and due and np.isfinite(loop.row[0]) and not self._explained(loop):
                polish_at, polish_below = 2 * max(loop.state.iteration, polish_at // 2), 0.01 * loop.share
                found = self._local.start_at(loop.x, min(max(loop.share, 1e-4), 0.03), loop.region.width)
                ending = ending or self._joined(loop) is not None
            if ending:
                found = context.settle(loop) or found
                break
            yield
        self.tally.outcomes.append(math.nan if found is None else found.row[0])

    def _lured(self, loop: Loop, soft: bool) -> bool:
        """Learn from an iterate that a low objective has drawn out of the feasible set. True if it is lost.

        Later runs scale each broken constraint so that its first penalty would have cancelled that gain.
        """
        gate = self._gate
        excess, score = gate.referee.standing
        gain = score - loop.row[0]
        state = loop.state
        if excess or not gain > 0:
            return False
        broken = (violation := state.violation) * loop.scales[1:] > gate.tolerances
        # It is lost if the objective plunges while the violation stays: no penalty could follow that.
        lost = state.iteration > 1 and gain > 10 * (gate.scales[0] + abs(score))
        lost = lost and bool((broken & (violation > 0.9 * np.abs(state.previous))).any())
        if lost or (soft and state.iteration == 1):
            enough = violation * loop.scales[1:] * math.sqrt(gate.scales[0] / gain)
            caps = self._scale_caps[1:]
            np.minimum(
                caps, np.maximum(enough, 1e-100), out=caps, where=broken & (lost | (violation > state.spread))
            )
        return lost

    def _explained(self, loop: Loop) -> bool:
        """Whether a local solve from the iterate would only repeat one that is known."""
        return (
            self._known(
                loop, np.maximum(np.minimum(loop.extent, 3e-3 * loop.region.width), 1e-5 * loop.region.width)
            )
            is not None
        )

    def _joined(self, loop: Loop) -> Found | None:
        """The KKT point that the population has closed in on, which leaves it nothing to find."""
        variables, width = self._gate.variables, loop.region.width
        if loop.share > 3e-4 and not variables.has_integers:
            return None
        small = np.minimum(3e-4 * width, 1e-2 * np.maximum(np.abs(loop.x), 1.0))  # the bounds may be loose
        if not (loop.extent <= np.where(variables.integer, 1.0, small)).all():
            return None
        return self._known(loop, np.maximum(5 * loop.extent, 1e-4 * width))

    def _known(self, loop: Loop, reach: Floats) -> Found | None:
        optima, variables = self._context.optima, self._gate.variables
        score = optima.score(loop.row)
        for found in optima.near(variables.project(loop.x), np.where(variables.integer, 0.0, reach)):
            if found.residuals is not None and score >= found.row[0] - optima.gap(found.row[0]):
                return found
        return None


class _Watch:
    """Tells when a run has long stopped gaining in objective, violation and extent alike."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._patience = 12 + min(len(loop.x), 30)
        self._least_violation = self._least_share = self._least_value = math.inf
        self._idle = 0

    def stalled(self) -> bool:
        loop = self._loop
        violation = loop.state.violation
        excess = float(violation.sum())
        value = loop.row[0] / loop.scales[0] + 2 * float(np.abs(loop.state.multipliers) @ violation)
        self._idle += 1
        if excess < 0.5 * self._least_violation:
            self._least_violation, self._idle = excess, 0
        if loop.share < 0.5 * self._least_share:
            self._least_share, self._idle = loop.share, 0
        if value < self._least_value - 1e-3 * abs(value):
            self._least_value, self._idle = value, 0
        return self._idle >= self._patience or loop.populations > 4
