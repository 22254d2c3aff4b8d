"""The Augmented Lagrangian loop (the paper's Algorithm 1), one outer iteration at a time."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation.gate import Gate
from hyal._evaluation.scales import resolution
from hyal._inner.runs import InnerRule, InnerRun, start_run
from hyal._kernels.coordinates import survey
from hyal._lagrangian.forms import merit_of
from hyal._model.contracts import Box, Inner, Lagrangian, Local, LoopState, Multiplier, Penalty, violation
from hyal._model.variables import Region
from hyal._registry.config import Config


@dataclass(frozen=True)
class Method:
    """A configuration with its parts made."""

    config: Config
    inners: tuple[Inner, ...]  # they share the evolutionary work
    lagrangian: Lagrangian
    penalty: Penalty
    multiplier: Multiplier
    local: Local | None


class Loop:
    """One run from the warm start `x`. After each `step`, `x` and `row` are the iterate."""

    def __init__(
        self,
        gate: Gate,
        method: Method,
        inner: Inner,
        region: Region,
        population: int,
        x: Floats,
        scales: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._gate, self._method, self._inner, self._rng = gate, method, inner, rng
        self._population = population
        self._run: InnerRun | None = None
        self._calm = self._unmoved = 0  # outer iterations in a row
        count = len(gate.equality)
        self.region, self.x, self.row = region, x, np.full(1 + count, np.nan)
        self.scales = scales  # of f, h and g: the strategies see each divided by its own
        self.populations = 0  # started so far, of those that live on
        self.extent = np.full(len(x), np.inf)  # of the population's better half, in each variable
        self.share = math.inf  # the largest extent, as a share of the region
        self.collapsed = False  # the population has nothing left to tell apart
        zeros, penalties = np.zeros(count), np.full(count, float(method.penalty.initial))
        self.state = LoopState(0, gate.equality, zeros, penalties, zeros, zeros, zeros)

    @property
    def converged(self) -> bool:
        """Whether the iterate has been feasible and at rest for the configuration's patience."""
        return self._calm >= self._method.config.patience

    @property
    def multipliers(self) -> Floats:
        """In the user's units."""
        return self.state.multipliers * self.scales[0] / self.scales[1:]

    @property
    def penalties(self) -> Floats:
        """In the user's units."""
        return self.state.penalties * self.scales[0] / self.scales[1:] ** 2

    def step(self) -> None:
        """Minimize the Lagrangian, then update its multipliers and penalties."""
        config, gate = self._method.config, self._gate
        merit = merit_of(self._method.lagrangian, self.state, self.scales)
        fresh = self._run is None or not self._run.lives_on
        if self._run is None or fresh:
            self._run = None  # so that two populations are never in memory together
            box = Box(self.region.lower, self.region.upper, self._population)
            start = np.clip(self.x, box.lower, box.upper)
            self._run = start_run(self._inner, gate, box, start, self._rng, config.keep_population)
            self.populations += self._run.lives_on
        x, row = self._run.minimize(merit, self._inner_rule(self._run.lives_on))
        if fresh:  # a search that ignores its warm start may not lose it
            new, old = merit(np.array([row, self.row]))
            x, row = (self.x, self.row) if old < new else (x, row)
        if not np.isfinite(row).all():
            self._calm = 0
            self.state = replace(self.state, iteration=self.state.iteration + 1)
            return
        spread = self._survey(self._run, row)
        self._calm = self._calm + 1 if self._at_rest(x, row) else 0
        self._unmoved = self._unmoved + 1 if row[0] == self.row[0] else 0
        self.x, self.row = x, row
        self._update(row[1:] / self.scales[1:], spread)
        if (region := self.region.around(x)) is not self.region:
            self.region, self._run, self._calm = region, None, 0
        elif self._run.lives_on and self._stranded():
            # Multipliers learned this far from a constraint would only push the next population past it.
            kept = np.where(self.state.violation > 1e-3, 0.0, self.state.multipliers)
            self._run, self.state = None, replace(self.state, multipliers=kept)

    def _stranded(self) -> bool:
        """Whether the population has shrunk too far to reach a constraint that it still breaks."""
        if not self._method.config.scaling or self._calm:
            return False
        state = self.state
        broken = (violation := state.violation) * self.scales[1:] > self._gate.tolerances
        widths = 3 if self._unmoved > 2 else 300
        stuck = (violation > widths * state.spread) & (violation > 0.7 * np.abs(state.previous))
        return bool((broken & (stuck | self.collapsed)).any())

    def _inner_rule(self, lives_on: bool) -> InnerRule:
        config = self._method.config
        # A population that lives on gets new multipliers early and often; a new one needs time.
        short = (20 if self._gate.compiled else 10) + min(len(self.x), 30)
        generations = config.max_generations or (short if lives_on else 10 * short)
        return InnerRule(generations, config.inner_patience, config.inner_tol)

    def _survey(self, run: InnerRun, row: Floats) -> Floats:
        """Measure a population that lives on, and return the spread of its scaled constraints."""
        if not (run.lives_on and self._method.config.scaling):
            self.collapsed = True
            return np.zeros(len(row) - 1)
        points, rows, values = run.members()
        ordered = np.sort(values)
        least, middle = float(ordered[0]), float(ordered[len(values) // 2])
        if middle == math.inf:
            self.collapsed = False
            return np.ones(len(row) - 1)
        self.extent, spread = survey(points, rows, values, middle)
        self.share = float((self.extent / self.region.width).max())
        close = float(ordered[min(max(5, len(values) // 8), len(values) // 2)]) - least
        self.collapsed = close * self.scales[0] <= self._resolution(row[0])
        if not self.collapsed and self.share < 1e-6:  # noise keeps the values apart, but not the points
            rounding = 1e-13 * np.abs(points[0]) + 1e-16 * np.minimum(self.region.width, 1)
            self.collapsed = bool((self.extent <= rounding).all())
        return spread[1:] / self.scales[1:]

    def _resolution(self, f: float) -> float:
        """A change in f that counts as none: `tol`, which with scaling is relative."""
        config = self._method.config
        return resolution(f, self._gate.scales[0], config.tol) if config.scaling else config.tol

    def _at_rest(self, x: Floats, row: Floats) -> bool:
        config = self._method.config
        if config.converge_on == "x":
            units = self.region.width if config.scaling else 1.0
            still = np.linalg.norm((x - self.x) / units) <= config.tol
        else:
            still = abs(row[0] - self.row[0]) <= self._resolution(row[0])
        if not (still and self.collapsed):
            return False
        return bool(np.linalg.norm(violation(row[1:], self._gate.equality) / self._gate.tolerances) <= 1)

    def _update(self, constraints: Floats, spread: Floats) -> None:
        old, method = self.state, self._method
        previous = old.constraints if old.iteration else constraints
        seen = LoopState(
            old.iteration, old.equality, old.multipliers, old.penalties, constraints, previous, spread
        )
        multipliers = _checked(method.multiplier, seen, -math.inf)
        penalties = _checked(method.penalty, seen, 0.0)
        self.state = replace(seen, iteration=old.iteration + 1, multipliers=multipliers, penalties=penalties)


def _checked(strategy: Any, state: LoopState, floor: float) -> Floats:
    values = np.array(strategy.update(state), dtype=float)
    if values.shape != state.penalties.shape or not (values > floor).all():
        wanted = "positive numbers" if floor == 0 else "numbers"
        raise InputError(
            f"{type(strategy).__name__}.update must give {len(state.penalties)} {wanted}, not {values}"
        )
    return np.minimum(values, 1e150)
