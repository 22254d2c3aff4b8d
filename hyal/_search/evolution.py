"""Restarted evolutionary runs, each advanced one outer iteration at a time."""

import math
from collections.abc import Iterator

import numpy as np

from hyal._inner.adaptive import CMAES
from hyal._lagrangian.loop import Loop
from hyal._model.contracts import violation
from hyal._search.context import Context
from hyal._search.local_solves import LocalSolves
from hyal._search.optima import Found

# Past this many variables, CMA-ES gives up its turn to any other search: its cost grows as n^2 a point.
_CMAES_VARIABLES = 200
# The doubles that a population chosen here may hold, about.
_POPULATION_NUMBERS = 4_000_000


class Evolution:
    def __init__(self, context: Context, local: LocalSolves | None) -> None:
        self._context, self._gate, self._local = context, context.gate, local
        inners = context.method.inners
        if self._gate.variables.size > _CMAES_VARIABLES:
            inners = tuple(inner for inner in inners if not isinstance(inner, CMAES)) or inners
        self._inners = inners
        self.outcomes: list[float] = []  # of each finished run: its optimum's f, or NaN
        self._steps = self._runs()

    def advance(self) -> None:
        """One outer iteration, and any local solve from its iterate."""
        next(self._steps)

    def _runs(self) -> Iterator[None]:
        context = self._context
        while True:
            turn = len(self.outcomes)
            region = context.explored(turn)
            x = context.starts[turn] if turn < len(context.starts) else region.sample(context.rng, 1)[0]
            inner = self._inners[turn % len(self._inners)]
            loop = Loop(self._gate, context.method, inner, region, self._population(turn), x, context.rng)
            yield from self._run(loop)
            yield

    def _population(self, turn: int) -> int:
        """It grows with each restart. A compiled problem affords more, and more so with few variables."""
        size = self._gate.variables.size
        if self._gate.compiled is None:
            wanted = max(20, min(4 * size, 60)) * 1.5 ** min(turn, 12)
            return 8 * round(wanted / 8)
        wanted = 64 * (4 if size <= 2 else 1.5) ** min(turn, 12)
        limit = min(4096, _POPULATION_NUMBERS / (4 * size + 3 * len(self._gate.equality)))
        return 64 * max(1, round(min(wanted, limit) / 64))

    def _run(self, loop: Loop) -> Iterator[None]:
        """Yields after every outer iteration but the last."""
        context = self._context
        polished_at, polished_extent = 0, 1.0
        watch = _Watch(loop, len(loop.x))
        found = None
        while True:
            context.iterate(loop)
            iteration, extent = loop.state.iteration, float((loop.extent / loop.region.width).max())
            stalled = watch.stalled()
            if (found := self._joined(loop)) is not None:
                found.count += 1
                break
            ending = loop.converged or stalled
            due = iteration >= 2 * polished_at or extent < 0.01 * polished_extent
            if self._local and (ending or due) and np.isfinite(loop.row).all() and not self._explained(loop):
                polished_at, polished_extent = iteration, extent
                found = self._local.start_at(loop.x, min(max(extent, 1e-4), 0.03), loop.region.width)
            if ending:
                if loop.converged:
                    x = self._gate.variables.project(loop.x)
                    found = context.optima.add(Found(x, loop.row, loop.multipliers, None, True), loop.region.width)
                break
            yield
        self.outcomes.append(math.nan if found is None else found.row[0])

    def _explained(self, loop: Loop) -> bool:
        """Whether a local solve from the iterate would only repeat one that is known."""
        return self._known(loop, np.minimum(loop.extent, 3e-3 * loop.region.width)) is not None

    def _joined(self, loop: Loop) -> Found | None:
        """The KKT point that the population has closed in on, which leaves it nothing to find."""
        if (loop.extent <= 1e-4 * np.minimum(loop.region.width, np.maximum(np.abs(loop.x), 1.0)))[
            ~self._gate.variables.integer
        ].all() and loop.extent.max() < np.inf and (loop.extent[self._gate.variables.integer] < 1).all():
            return self._known(loop, np.maximum(10 * loop.extent, 1e-4 * loop.region.width))
        return None

    def _known(self, loop: Loop, reach: np.ndarray) -> Found | None:
        optima = self._context.optima
        score = optima.score(loop.row)
        for found in optima.near(self._gate.variables.project(loop.x), reach):
            if found.residuals is not None and score >= found.row[0] - optima.margin(found.row[0]):
                return found
        return None


class _Watch:
    """Tells when a run has long stopped gaining in objective, violation and extent alike."""

    def __init__(self, loop: Loop, variables: int) -> None:
        self._loop = loop
        self._patience = 12 + min(variables, 30)
        self._least_violation = self._least_extent = self._least_value = math.inf
        self._idle = 0

    def stalled(self) -> bool:
        loop = self._loop
        scaled = loop.row / loop.scales
        excess = float(violation(scaled[1:], loop.state.equality).sum())
        value = scaled[0] + (1 + 2 * np.abs(loop.state.multipliers).max(initial=0.0)) * excess
        extent = float((loop.extent / loop.region.width).max())
        self._idle += 1
        if excess < 0.5 * self._least_violation:
            self._least_violation, self._idle = excess, 0
        if extent < 0.5 * self._least_extent:
            self._least_extent, self._idle = extent, 0
        if value < self._least_value - 1e-4 * abs(value):
            self._least_value, self._idle = value, 0
        return self._idle >= self._patience
