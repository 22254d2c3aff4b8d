"""When each kind of search has had enough. All of it is counted in evaluations and searches."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

from hyal._search.context import Context


@dataclass
class Tally:
    """What one kind of search has done: in all, and up to the last gain by either kind."""

    outcomes: list[float] = field(default_factory=list)  # of each search: its optimum's f, or NaN
    independent: list[float] = field(default_factory=list)  # of those that did not start near the best
    work: float = 0.0
    work_at_gain: float = 0.0
    searches_at_gain: int = 0

    def gain(self) -> None:
        self.work_at_gain, self.searches_at_gain = self.work, len(self.outcomes)

    @property
    def idle_work(self) -> float:
        return self.work - self.work_at_gain

    @property
    def idle_searches(self) -> int:
        return len(self.outcomes) - self.searches_at_gain


class StoppingRule:
    """The more different optima the searches end at, the longer they go on without a gain."""

    def __init__(self, context: Context, local: Tally | None, evolution: Tally) -> None:
        self._context, self._local, self._evolution = context, local, evolution
        self._size, self._compiled = context.gate.variables.size, context.gate.compiled is not None

    def pending(self, trust_agreement: bool = True) -> tuple[bool, bool]:
        """Whether local solves, and whether evolutionary runs, should go on."""
        variety = self._variety()
        patience = self._patience(variety)
        agreeing = self._agreeing(self._evolution.outcomes) if trust_agreement else 0
        seconded = self._agreeing(self._local.independent) if self._local and self._size > 2 else 0
        needed = 3 if self._context.is_plane else 4
        agreed = agreeing + min(seconded, 2) >= needed and self._evolution.idle_searches >= 2
        evolution = not agreed and self._evolution.idle_work < patience
        confirmed = agreed or (evolution and agreeing > 0)
        local = self._local is not None and not self._local_enough(self._local, variety, patience, confirmed)
        return local, evolution

    def _variety(self) -> float:
        """The number of different optimal values met. A local solve that failed counts as half of one."""
        if self._local is None or self._context.is_plane:
            return math.inf  # too few local solves to tell, so take the landscape for rugged
        optima = self._context.optima
        values = sorted(found.row[0] for found in optima.found)
        steps = sum(high - low > optima.gap(low) for low, high in pairwise(values))
        return 1 + steps + 0.5 * sum(map(math.isnan, self._local.outcomes))

    def _patience(self, variety: float) -> float:
        """The evaluations that each kind may spend without a gain."""
        size = min(self._size, 40)
        if self._compiled:
            least, most = 20_000, 100_000 * max(size, 5)
        else:
            least, most = 400 + 100 * size, 4000 + 1500 * size
        if self._context.gate.referee.standing[0] == math.inf:  # nothing has been usable
            return least
        if self._context.optima.best is None:
            return most if self._compiled else 2 * most
        return min(least * variety**2, most)

    def _agreeing(self, outcomes: list[float]) -> int:
        """How many of these searches have ended at the best value."""
        optima = self._context.optima
        if optima.best is None:
            return 0
        best = optima.best.row[0]
        return sum(abs(value - best) <= optima.gap(best) for value in outcomes)

    def _local_enough(self, local: Tally, variety: float, patience: float, confirmed: bool) -> bool:
        solves = len(local.outcomes)
        if self._context.is_plane:
            return solves >= (2 if self._context.optima.best else 20)
        if solves < (12 if self._compiled and self._size < 50 else 5):
            return local.idle_work >= 20 * patience
        if local.idle_work >= patience or (variety == 1 and solves >= (5 if self._size >= 50 else 12)):
            return True
        if confirmed and self._compiled:
            return solves >= 10 + 2 * self._size
        return local.idle_searches >= min(10 * variety + 10, 100 + 10 * self._size)
