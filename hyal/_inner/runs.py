"""The inner loop (the paper's Algorithm 2), for searches in the kernels and for searches in Python."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._evaluation.steps import Evaluate, Steps, blocking
from hyal._evaluation.view import ProblemView
from hyal._inner.native import Native
from hyal._kernels.dispatch import kernels
from hyal._model.contracts import Box, Inner

# From rows [f, h, g] to the values that a search minimizes, inf where a row is unusable.
Merit = Callable[[Floats], Floats]
JobKind = TypeVar("JobKind", bound=kernels.InnerRun)


@dataclass(frozen=True)
class InnerRule:
    """Stop after `generations`, or once `patience` of them in a row each gain at most `tol`."""

    generations: int
    patience: int
    tol: float


class InnerRun(Protocol):
    """One population, from its first generation on."""

    lives_on: bool  # whether it can be ranked again and continued

    def minimize(self, merit: Merit, rule: InnerRule) -> Steps[tuple[Floats, Floats]]:
        """Go on under this merit, and return the best point and its row."""

    def members(self) -> tuple[Floats, Floats, Floats]:
        """The population's points, rows and values."""


def start_run(
    inner: Inner, view: ProblemView, box: Box, x: Floats, rng: np.random.Generator, keep: bool
) -> InnerRun:
    """Begin a search. With `keep`, the rows of its population are kept."""
    if isinstance(inner, Native) and type(inner).start is Native.start:
        return KernelRun(inner._begin(box, x, rng, (1 + len(view.equality)) * keep), view, keep)
    own_box = Box(box.lower.copy(), box.upper.copy(), box.population)
    return PythonRun(inner.start(own_box, x.copy(), rng), view, box, keep)


class KernelRun:
    """A built-in search. On a compiled problem under a built-in merit, an inner run is one kernel job."""

    def __init__(self, population: kernels.Population, view: ProblemView, keep: bool) -> None:
        self.population, self._view, self.lives_on = population, view, keep
        self._program = None if view.compiled is None else view.compiled.program.twin()
        self._pace = kernels.Pace(view.threads)

    def job(self, kind: type[JobKind], merit: kernels.Merit, rule: InnerRule) -> JobKind:
        """A kernel job that runs this population by the rule."""
        view = self._view
        assert view.compiled is not None and self._program is not None
        self.population.tolerance = rule.tol
        parts = self.population, self._program, merit, view.referee, self._pace
        return kind(*parts, rule.generations, rule.patience, view.compiled.cost)

    def minimize(self, merit: Merit, rule: InnerRule) -> Steps[tuple[Floats, Floats]]:
        population = self.population
        if population.generation:
            population.revalue(merit(population.member_rows))
        if self._program is not None and isinstance(merit, kernels.Merit):
            yield self.job(kernels.InnerRun, merit, rule)
            x, row = population.best
            return x, row if self.lives_on else self._program.evaluate(x[None])[0]
        population.tolerance, best_row = rule.tol, np.full(1 + len(self._view.equality), np.nan)
        last = population.generation + rule.generations
        while population.generation < last and population.stagnant < rule.patience:
            rows = yield population.ask()
            values, before = merit(rows), population.leader_value
            population.tell(values, rows)
            if not self.lives_on and population.leader_value < before:
                best_row = rows[values.argmin()].copy()
        x, row = population.best
        return x, row if self.lives_on else best_row

    def members(self) -> tuple[Floats, Floats, Floats]:
        return self.population.member_points, self.population.member_rows, self.population.member_values


class PythonRun:
    """A user's search, through its `ask`, `tell` and `rerank`."""

    def __init__(self, search: Any, view: ProblemView, box: Box, keep: bool) -> None:
        self._search, self._view, self._box = search, view, box
        self.lives_on = keep and hasattr(search, "rerank")
        self._best: tuple[Floats, Floats] | None = None
        self._told: dict[bytes, Floats] = {}  # rows by point, since the last ranking
        self._ranked: dict[bytes, Floats] = {}  # those that the last ranking asked for

    def minimize(self, merit: Merit, rule: InnerRule) -> Steps[tuple[Floats, Floats]]:
        self._value, self._best = math.inf, None
        if self._told:
            known, self._told, self._ranked = self._ranked | self._told, {}, {}

            def rerank(evaluate: Evaluate) -> None:
                self._search.rerank(lambda points: self._rank(points, known, merit, evaluate))

            yield from blocking(rerank, self._view.evaluate)
        stagnant = 0
        for _ in range(rule.generations):
            points = self._read(self._search.ask(), "ask()")
            rows = yield points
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

    def _rank(self, asked: Any, known: dict[bytes, Floats], merit: Merit, evaluate: Evaluate) -> Floats:
        points = self._read(asked, "rerank()")
        keys = [point.tobytes() for point in points]
        if missing := [i for i, key in enumerate(keys) if key not in known]:
            known.update(zip((keys[i] for i in missing), evaluate(points[missing]), strict=True))
        self._ranked.update((key, known[key]) for key in keys)
        return self._note(points, np.array([known[key] for key in keys]), merit)

    def _note(self, points: Floats, rows: Floats, merit: Merit) -> Floats:
        """The points' values. Keeps the best, and these as the latest members."""
        projected, values = self._view.variables.project(points), merit(rows)
        best = int(values.argmin())
        if self._best is None or values[best] < self._value:
            self._value, self._best = float(values[best]), (projected[best].copy(), rows[best].copy())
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
