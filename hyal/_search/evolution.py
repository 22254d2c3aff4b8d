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
from hyal._search.recognition import Course, joined, would_reach
from hyal._search.scan import scan
from hyal._search.settling import Watch, close_in
from hyal._search.stopping import Tally

# CMA-ES leaves the work to any other search past this many variables, where its cost of n^2 a point
# tells, and on a compiled plane, which large populations simply cover.
_CMAES_VARIABLES = 200
# About the most doubles that a population chosen here holds.
_POPULATION_NUMBERS = 4_000_000
# Soft penalties lead every run down the same path from the unconstrained optimum, and stiff ones hide the
# landscape's shape. So runs take turns, and runs that agree are not merely making the same mistake.
_CONSTRAINT_SCALES = (1.0, 0.1, 1.0, 0.01)
# The work of a search whose last run ended worse than another's counts this many times over.
_HANDICAP = 4


class Evolution:
    def __init__(self, context: Context, local: LocalSolves | None) -> None:
        self._context, self._gate, self._local = context, context.gate, local
        inners = context.method.inners
        if self._gate.variables.size > _CMAES_VARIABLES or context.is_plane:
            inners = tuple(inner for inner in inners if not isinstance(inner, CMAES)) or inners
        self._inners = inners
        self._scale_caps = np.full(1 + len(self._gate.equality), np.inf)
        self.tally = Tally()
        self._turn = 0  # runs started
        self._strands = [self._runs(inner) for inner in inners]
        self._spent = [0.0] * len(inners)
        self._latest = [math.nan] * len(inners)  # the value of each search's last optimum

    def advance(self) -> None:
        """One outer iteration of the search that has had the least, and any local solve from its iterate."""
        strand = self._spent.index(min(self._spent))
        before, runs = self._gate.proposed, len(self.tally.outcomes)
        next(self._strands[strand])
        optima = self._context.optima
        others = [value for value in self._latest if math.isfinite(value)]
        beaten = bool(others) and self._latest[strand] > min(others) + optima.gap(min(others))
        self._spent[strand] += (self._gate.proposed - before) * (_HANDICAP if beaten else 1)
        if len(self.tally.outcomes) > runs and math.isfinite(self.tally.outcomes[-1]):
            self._latest[strand] = self.tally.outcomes[-1]

    def close_in(self, x: Floats) -> None:
        """Let a small population settle around x."""
        close_in(self._context, self._inners[-1], self._population(0), x)

    def _runs(self, inner: Inner) -> Iterator[None]:
        context = self._context
        for restart in count():
            turn, self._turn = self._turn, self._turn + 1
            region = context.explored(turn)
            x = context.starts[turn] if turn < len(context.starts) else region.sample(context.rng, 1)[0]
            scales = np.minimum(self._gate.scales, self._scale_caps)
            scales[1:] *= _CONSTRAINT_SCALES[restart % len(_CONSTRAINT_SCALES)]
            loop = context.new_loop(inner, region, self._population(restart), x, scales)
            yield from self._run(loop, first=restart == 0)
            scan(context)
            yield

    def _population(self, restart: int) -> int:
        """It grows with each restart. A compiled problem affords more, and more so with few variables."""
        size, restart = self._gate.variables.size, min(restart, 10)
        if self._gate.compiled is None:
            return 8 * round(min(max(24, min(4 * size, 48)) * 2**restart, 512 + 32 * size) / 8)
        wanted = 256 * 2**restart if self._context.is_plane and restart else 64 * 2**restart
        limit = min(512 * size, 2048, _POPULATION_NUMBERS / (4 * size + 3 * len(self._gate.equality)))
        return 64 * max(1, round(min(wanted, limit) / 64))

    def _run(self, loop: Loop, first: bool) -> Iterator[None]:
        """Yields after every outer iteration but the last."""
        context = self._context
        watch, course = Watch(loop), Course(context, first)
        while True:
            context.iterate(loop)
            found = None
            if self._lured(loop, first):
                break
            if (found := course.confirmed(loop)) is not None:
                found.count += 1
                break
            ending = loop.converged or watch.stalled()
            if self._local and (ending or course.due(loop)) and np.isfinite(loop.row[0]):
                reach = min(max(loop.share, 1e-4), 0.03)
                found = would_reach(context, loop) or self._local.start_at(loop.x, reach, loop.region.width)
                ending = ending or joined(context, loop) is not None
                course.polished(loop, found)
            if ending:
                found = context.settle(loop) or found
                break
            yield
        self.tally.outcomes.append(math.nan if found is None else found.row[0])

    def _lured(self, loop: Loop, first: bool) -> bool:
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
        if lost or (first and state.iteration == 1):
            enough = violation * loop.scales[1:] * math.sqrt(gate.scales[0] / gain)
            caps, drawn = self._scale_caps[1:], broken & (lost | (violation > state.spread))
            np.minimum(caps, np.maximum(enough, 1e-100), out=caps, where=drawn)
        return lost
