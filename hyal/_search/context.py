"""What the parts of one search share."""

from dataclasses import dataclass, field

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.gate import Gate
from hyal._lagrangian.loop import Loop, Method
from hyal._model.variables import Region
from hyal._search.optima import Optima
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
        self.optima = Optima(self.gate)

    def iterate(self, loop: Loop) -> None:
        """One outer iteration, on the record."""
        self.record.permit()
        self.loop = loop
        loop.step()
        self.record.add(loop.x, loop.row, loop.multipliers, loop.penalties)

    def explored(self, turn: int) -> Region:
        """The region for a restart. Open sides take turns at distances up to a thousand times further."""
        if self.region.is_open and (best := self.gate.best) is not None:
            self.region = self.region.around(best[0])
        return self.region.widened((1, 1, 10, 1, 100, 1, 1000)[turn % 7])
