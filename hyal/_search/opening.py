"""The first evaluations: they show the functions' sizes, and whether their trace can be trusted."""

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation.compiled import Compiled
from hyal._evaluation.gate import Gate, Stop
from hyal._model.problem import Problem
from hyal._model.result import Status
from hyal._model.variables import Region
from hyal._tracing.trace import Untraceable

_PROBES = 4  # random points, besides the user's
_BATCH = 16


class Opening:
    """`note` says why the problem is not compiled."""

    def __init__(self, problem: Problem, gate: Gate, reason: str) -> None:
        self._problem, self._gate = problem, gate
        self.note = reason

    def run(self, region: Region, starts: Floats, rng: np.random.Generator) -> None:
        gate, compiled = self._gate, None
        if not self.note:
            try:
                compiled = Compiled(self._problem, gate.variables)
            except Untraceable as reason:
                self.give_up(str(reason))
        try:
            gate.probe(np.vstack([starts, region.sample(rng, _PROBES)]))
            # The real functions must give a usable point too, or the trace would go unchecked.
            for turn in range(
                (2000 + 200 * min(gate.variables.size, 100)) // _BATCH * (gate.variables.size > 0)
            ):
                if gate.ready or (compiled is not None and turn > 2):
                    break
                gate.probe(_look_further(region, starts, rng, turn))
        finally:
            if compiled is not None:
                self._adopt(compiled)
        if not gate.ready:
            raise Stop(Status.NO_USABLE_POINT)

    def _adopt(self, compiled: Compiled) -> None:
        gate = self._gate
        if not gate.ready:
            gate.black_box.layout = compiled.layout
            gate.use(None)
        if fault := compiled.fault(*gate.probed()):
            self.give_up(fault)
        else:
            gate.use(compiled)

    def give_up(self, reason: str) -> None:
        """Use the real functions, unless the user insists on the program."""
        if self._problem.compile is True:
            raise InputError(f"compile=True, but the problem cannot be compiled: {reason}") from None
        self.note = reason


def _look_further(region: Region, starts: Floats, rng: np.random.Generator, turn: int) -> Floats:
    """More points, when none has been usable: by turns anywhere, and at some distance around a start."""
    points = region.widened(10 ** (turn // 2 % 4)).sample(rng, _BATCH)
    if turn % 2 and len(starts):
        x = starts[turn // 2 % len(starts)]
        points = x + (points - x) * 10 ** rng.uniform(-4, 0, (_BATCH, 1))
    return points
