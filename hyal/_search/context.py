"""What the parts of one search share."""

from dataclasses import dataclass, field

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.gate import Gate
from hyal._lagrangian.loop import Loop, Method
from hyal._model.contracts import Inner
from hyal._model.variables import FAR, Region
from hyal._search.optima import Found, Optima
from hyal._search.record import Record


@dataclass(eq=False)
class Context:
    gate: Gate
    method: Method
    record: Record
    rng: np.random.Generator
    region: Region
    starts: Floats  # the user's, one a row; there may be none
    keep_searching: bool
    optima: Optima = field(init=False)
    loop: Loop | None = None  # the latest

    def __post_init__(self) -> None:
        self.optima = Optima(self.gate, self.method.config.tol if self.method.config.scaling else 0.0)

    @property
    def has_local(self) -> bool:
        """Whether there are local solves: a solver for them, and a continuous variable."""
        return self.method.local is not None and not self.gate.variables.integer.all()

    @property
    def is_plane(self) -> bool:
        """Whether the problem is compiled and has at most two variables, so that populations are cheapest."""
        return self.gate.compiled is not None and self.gate.variables.size <= 2

    def new_loop(self, inner: Inner, region: Region, population: int, x: Floats, scales: Floats) -> Loop:
        """An Augmented Lagrangian run, which uses `scales` if the configuration scales at all."""
        scales = scales if self.method.config.scaling else np.ones_like(scales)
        return Loop(self.gate, self.method, inner, region, population, x, scales, self.rng)

    def settle(self, loop: Loop) -> Found | None:
        """Keep a run's iterate as an optimum, if the run has converged."""
        if not loop.converged:
            return None
        found = Found(self.gate.variables.project(loop.x), loop.row, loop.multipliers, None, final=True)
        return self.optima.add(found, loop.region.width)

    def iterate(self, loop: Loop) -> None:
        """One outer iteration, on the record."""
        self.record.permit()
        self.loop = loop
        loop.step()
        self.record.add(loop.x, loop.row, loop.multipliers, loop.penalties)

    def ran_away(self, x: Floats, row: Floats) -> bool:
        """Whether a point lies at infinity, with an objective far below those of the first points."""
        gate = self.gate
        if not self.region.is_open:
            return False
        bound = np.where(x < 0, gate.variables.lower, gate.variables.upper)
        if not ((np.abs(x) > 1e-3 * FAR) & (np.abs(bound) >= FAR)).any():
            return False
        return bool(row[0] < np.fmin.reduce(gate.probed()[1][:4, 0], initial=np.inf) - 10 * gate.scales[0])

    def explored(self, turn: int) -> Region:
        """The region for a restart. Open sides take turns at distances up to a thousand times further."""
        if self.region.is_open and (best := self.gate.best) is not None:
            self.region = self.region.around(best[0])
        return self.region.widened((1, 1, 10, 1, 100, 1, 1000)[turn % 7])
