"""The inner loop (the paper's Algorithm 2), for searches in the kernels and for searches in Python."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation.gate import Gate
from hyal._inner.native import Native
from hyal._kernels.dispatch import kernels
from hyal._model.contracts import Box, Inner

# From rows [f, h, g] to the values that a search minimizes, inf where a row is unusable.
Merit = Callable[[Floats], Floats]


@dataclass(frozen=True)
class InnerRule:
    """Stop after `generations`, or once `patience` of them in a row each gain at most `tol`."""

    generations: int
    patience: int
    tol: float


class InnerRun(Protocol):
    lives_on: bool  # whether it can be ranked again and continued

    def minimize(self, merit: Merit, rule: InnerRule) -> tuple[Floats, Floats]:
        """Go on under this merit, and return the best point and its row."""

    def members(self) -> tuple[Floats, Floats, Floats]:
        """The population's points, rows and values."""


def start_run(
    inner: Inner, gate: Gate, box: Box, x: Floats, rng: np.random.Generator, keep: bool
) -> InnerRun:
    """Begin a search. With `keep`, the rows of its population are kept."""
    if isinstance(inner, Native) and type(inner).start is Native.start:
        return KernelRun(inner._begin(box, x, rng, (1 + len(gate.equality)) * keep), gate, keep)
    own_box = Box(box.lower.copy(), box.upper.copy(), box.population)
    return PythonRun(inner.start(own_box, x.copy(), rng), gate, box, keep)


class KernelRun:
    def __init__(self, population: Any, gate: Gate, keep: bool) -> None:
        self._population, self._gate, self.lives_on = population, gate, keep

    def minimize(self, merit: Merit, rule: InnerRule) -> tuple[Floats, Floats]:
        population, gate = self._population, self._gate
        if population.generation:
            population.revalue(merit(population.member_rows))
        population.tolerance = rule.tol
        last = population.generation + rule.generations
        if gate.compiled is not None and isinstance(merit, kernels.Merit):
            gate.evolve(population, merit, rule.generations, rule.patience, judged=self.lives_on)
        while population.generation < last and population.stagnant < rule.patience:
            rows = gate.evaluate(population.ask())
            population.tell(merit(rows), rows)
        x, row = population.best
        return x, row if self.lives_on else gate.recall(x)

    def members(self) -> tuple[Floats, Floats, Floats]:
        return self._population.member_points, self._population.member_rows, self._population.member_values


class PythonRun:
    def __init__(self, search: Any, gate: Gate, box: Box, keep: bool) -> None:
        self._search, self._gate, self._box = search, gate, box
        self.lives_on = keep and hasattr(search, "rerank")
        self._best: tuple[Floats, Floats] | None = None
        self._told: dict[bytes, Floats] = {}  # rows by point, since the last ranking
        self._ranked: dict[bytes, Floats] = {}  # those that the last ranking asked for

    def minimize(self, merit: Merit, rule: InnerRule) -> tuple[Floats, Floats]:
        self._value, self._best = math.inf, None
        if self._told:
            known, self._told, self._ranked = self._ranked | self._told, {}, {}
            self._search.rerank(lambda points: self._rank(points, known, merit))
        stagnant = 0
        for _ in range(rule.generations):
            points = self._read(self._search.ask(), "ask()")
            rows = self._gate.evaluate(points)
            if self.lives_on:
                self._told.update(zip(map(np.ndarray.tobytes, points), rows, strict=True))
            before = self._value
            self._search.tell(self._note(points, rows, merit))
            stagnant = 0 if before - self._value > rule.tol else stagnant + 1
            if stagnant >= rule.patience:
                break
        assert self._best is not None
        return self._best

    def members(self) -> tuple[Floats, Floats, Floats]:
        return self._latest

    def _rank(self, asked: Any, known: dict[bytes, Floats], merit: Merit) -> Floats:
        points = self._read(asked, "rerank()")
        keys = [point.tobytes() for point in points]
        if missing := [i for i, key in enumerate(keys) if key not in known]:
            known.update(zip((keys[i] for i in missing), self._gate.evaluate(points[missing]), strict=True))
        self._ranked.update((key, known[key]) for key in keys)
        return self._note(points, np.array([known[key] for key in keys]), merit)

    def _note(self, points: Floats, rows: Floats, merit: Merit) -> Floats:
        """The points' values. Keeps the best, and these as the latest members."""
        projected, values = self._gate.variables.project(points), merit(rows)
        best = int(values.argmin())
        if self._best is None or values[best] < self._value:
            self._value, self._best = float(values[best]), (projected[best], rows[best])
        self._latest = projected, rows, values
        return values.copy()

    def _read(self, asked: Any, source: str) -> Floats:
        size = len(self._box.lower)
        try:
            points = np.array(asked, dtype=float, order="C")
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.ndim != 2 or points.shape[1] != size or not len(points) or not np.isfinite(points).all():
            raise InputError(
                f"{type(self._search).__name__}.{source} must give finite points as rows of {size} numbers, "
                f"but gave shape {points.shape}" + ("" if np.isfinite(points).all() else " with NaN or inf")
            )
        return points
